//! Pending logins: those that have been sent to the IdP and have not come back yet.
//!
//! The server stores nothing for them, and the browser's cookies have a fixed upper size however
//! many logins begin at once. A pending login is kept in up to three places:
//!
//! | Place | Holds | File |
//! | --- | --- | --- |
//! | The state, which goes to the IdP and back | When it began, and as much of the wanted page as fits | `state.rs` |
//! | A browser key, in a cookie that later logins reuse | The proof that this browser began it | `session/browser_keys.rs` |
//! | Page cookies | A wanted page that does not fit in the state | `page_cookies.rs` |
//!
//! Without the browser key, a state signs nobody in. It still tells where its visitor wanted to go,
//! so that the login can start again.

mod format_1;
mod login;
mod logins;
mod page_cookies;
mod state;

pub(super) use self::login::PendingLogin;
pub(crate) use self::logins::PendingCookies;
pub(super) use self::logins::{Hint, PendingLogins};
pub(super) use self::state::restarts_before;
