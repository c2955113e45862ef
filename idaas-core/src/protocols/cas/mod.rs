//! CAS 2 and 3: the callback brings a ticket, which the server validates.

mod provider;
mod settings;
mod validation;

pub use self::settings::Cas;
