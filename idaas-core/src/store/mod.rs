//! Where the server keeps what must last between requests.
//!
//! A [`Store`] holds four kinds of thing, each under a [`Key`] and for a limited time:
//!
//! | Kind | What it is |
//! | --- | --- |
//! | Session | A signed-in user. |
//! | Tag | A name shared by several sessions, such as all of one user's, to end them together. |
//! | Mark | A small value, such as a replay record, a lock or a parked login. |
//! | Counter | A number, such as the failed password attempts for one account. |
//!
//! The default is a [`MemoryStore`]. Several instances of an application must share a store.

mod contract;
mod error;
#[cfg(any(feature = "redis", feature = "tower-sessions"))]
mod large;
mod memory;
#[cfg(feature = "redis")]
mod redis;
mod session;
mod shared;
#[cfg(feature = "tower-sessions")]
mod tower_sessions;

pub use self::contract::Store;
pub use self::error::StoreError;
pub use self::memory::MemoryStore;
pub(crate) use self::memory::bytes_in_memory;
#[cfg(feature = "redis")]
pub use self::redis::RedisStore;
pub use self::session::Session;
#[cfg(feature = "tower-sessions")]
pub use self::tower_sessions::TowerSessionsStore;
pub use crate::base::store_key::Key;
