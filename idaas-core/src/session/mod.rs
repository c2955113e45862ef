//! Sessions, and the means by which anything else is remembered between requests.
//!
//! A session is a random id in a cookie, and a user in the store under the hash of that id. To
//! *seal* a value is to encrypt and authenticate it with the application's `secret`, so that a
//! browser or the store can hold it without reading or changing it.

pub(crate) mod aliases;
pub(crate) mod app_session;
pub(crate) mod browser_keys;
pub(crate) mod cache;
pub(crate) mod cookies;
pub(crate) mod creation;
pub(crate) mod endings;
pub(crate) mod info;
pub(crate) mod listing;
pub(crate) mod lock;
pub(crate) mod loop_counter;
mod older;
pub(crate) mod parking;
pub(crate) mod quota;
pub(crate) mod refresh;
pub(crate) mod related;
pub(crate) mod scoped_store;
pub(crate) mod seal;
pub(crate) mod sessions;
pub(crate) mod store_keys;
pub(crate) mod tokens;
pub(crate) mod touches;
