//! The back-channel login of IDaaS (接口后置). The user types their password into our form, and IDaaS
//! checks it and lists their applications.

mod client;
mod launch;
mod provider;
mod refusal;
mod settings;

pub use self::client::{IdaasClient, IdaasLogin};
pub use self::settings::Password;
