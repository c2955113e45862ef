//! The JWT protocol: the IdP sends the browser to the callback with a signed token.

mod app_list;
mod provider;
mod settings;

pub use self::settings::Jwt;
