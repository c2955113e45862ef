//! A *test login* tries a connection, enabled or not, and shows the result to the browser that began
//! it. It makes no session, and the login hook does not run.
//!
//! 1. The application makes a *link* for a customer's administrator. It works once.
//! 2. The link leads to the IdP, with a state that is marked as a test's. A cookie holds the same
//!    state, and so ties the test to this browser.
//! 3. The callback hands any message with such a state to this module, and never to a real login.
//!    A POST has no cookies, so it is put aside in the store and fetched by a GET.

mod flow;
pub(super) mod sealed;

pub(crate) use self::flow::TestLogin;
