//! Decides whether a request may reach the application's handler.
//!
//! 1. The user is the one that an outer guard found, or else the session cookie's. If the guard
//!    takes bearer tokens, a token in the request counts before any session.
//! 2. Without a user, an optional guard lets the request pass. Any other guard sends a person to
//!    sign in, and gives a script a 401.
//! 3. A user who fails a rule gets a 403. A user whose authentication is too old is sent to sign in
//!    again.
//! 4. If the store fails, the answer is a 503.

mod bearer;
mod gatekeeper;
mod pass;
mod require;

pub(crate) use self::bearer::BearerAuth;
pub(crate) use self::gatekeeper::Gatekeeper;
pub use self::pass::{Pass, no_user};
pub use self::require::Require;
