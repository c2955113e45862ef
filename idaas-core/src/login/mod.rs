//! Signing in. A login goes through three types:
//!
//! 1. [`LoginStart`] remembers the attempt in a cookie and sends the browser to the IdP.
//! 2. [`Callback`] has the provider verify the IdP's answer, and ties it to that cookie. For a
//!    provider that checks passwords, [`PasswordLogin`] takes its place.
//! 3. [`Admission`] runs the application's hook, makes the session and sends the user to their page.

mod admit;
mod callback;
mod hook;
mod password;
mod password_form;
mod pending;
mod start;
mod throttle;
mod urls;

pub(crate) use self::admit::Admission;
pub(crate) use self::callback::{Callback, Recovery};
pub(crate) use self::hook::LoginHook;
pub(crate) use self::password::PasswordLogin;
pub(crate) use self::pending::PendingCookies;
pub(crate) use self::start::LoginStart;
pub(crate) use self::throttle::Throttle;
pub(crate) use self::urls::LoginUrls;
