//! Which providers exist. Everything else refers to a provider by its id, and looks it up here.

mod providers;
mod registered;
mod users;

pub(crate) use self::providers::Registry;
pub(crate) use self::registered::RegisteredProvider;
pub(crate) use self::users::UserLookup;
