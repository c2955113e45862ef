//! Connections: customers' IdPs, which are added while the application runs.
//!
//! A connection's settings, and all that its IdP asserts, come from a stranger who may be hostile
//! to the other customers. Only its id, organization, domains and switches are the application's.
//!
//! | File | Job |
//! | --- | --- |
//! | `connection.rs`, `contract.rs`, `settings.rs`, `wiring.rs` | Take what the application gives us |
//! | `source.rs`, `folder.rs`, `folder_index.rs`, `files.rs` | Read connections from the application, or from files |
//! | `cache.rs`, `slot.rs`, `lookups.rs`, `changes.rs` | Decide when to read them again |
//! | `maker.rs`, `sizes.rs`, `confined.rs` | Turn one into a provider that can only speak for its own customer |
//! | `directory.rs`, `entry.rs`, `stamps.rs`, `domains.rs` | Find one by id or by domain, and end its sessions when it goes |
//! | `report.rs`, `messages.rs` | Tell a customer what is wrong with theirs |

mod cache;
mod changes;
mod confined;
mod connection;
mod contract;
mod directory;
mod domains;
mod entry;
mod files;
mod folder;
mod folder_index;
mod lookups;
mod maker;
mod messages;
mod report;
mod settings;
mod sizes;
mod slot;
mod source;
mod stamps;
mod wiring;

pub use self::connection::Connection;
pub(crate) use self::connection::is_connection_id;
pub use self::contract::Connections;
pub(crate) use self::directory::Directory;
pub use self::report::{ConnectionReport, Finding};
pub use self::settings::ConnectionSettings;
pub(crate) use self::wiring::{ConnectionInputs, Surroundings};
