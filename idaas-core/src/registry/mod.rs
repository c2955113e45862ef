//! Which providers exist. Everything else refers to a provider by its id, and looks it up here.

mod connections;
mod providers;

mod registered;
mod users;

pub use self::connections::{
    Connection, ConnectionReport, ConnectionSettings, Connections, Finding,
};
pub(crate) use self::connections::{ConnectionInputs, Directory, Surroundings, is_connection_id};
pub(crate) use self::providers::{Registry, no_connections};
pub(crate) use self::registered::RegisteredProvider;
pub(crate) use self::users::UserLookup;
