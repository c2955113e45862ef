//! Keeps one customer from replacing the session of another customer's user.
//!
//! A customer's IdP can answer any login at once, with an account of its choosing. So a link to its
//! login route would be enough to sign someone else's user out, and into that customer's
//! organization, where they might then save their work.

use crate::base::error::{Error, Quoted, refuse};
use crate::registry::{RegisteredProvider, UserLookup};
use crate::web::request::Request;

/// Whether the user asked for this request themselves: on a page of the application, by typing the
/// address, or with a bookmark.
pub(super) fn is_deliberate(request: &Request) -> bool {
    matches!(request.header("sec-fetch-site"), Some("same-origin" | "none"))
}

/// Call this for a login that the user may not have asked for. It is refused if it is a connection's,
/// and the browser is signed in to anything but that connection's organization.
pub(super) async fn check(
    users: &UserLookup,
    request: &Request,
    provider: &RegisteredProvider,
) -> Result<(), Error> {
    // Over HTTPS, every browser sends this header. Other clients follow no stranger's links.
    let is_browser = request.header("sec-fetch-site").is_some();
    let Some(customer) = provider.customer.as_ref().filter(|_| is_browser) else { return Ok(()) };
    match users.of_request_if_available(request, provider.cx.now()).await? {
        Some(user) if user.organization() != Some(&customer.organization) => refuse!(
            OtherAccount,
            "the browser is signed in with {}, and its user did not begin this login here",
            Quoted(user.provider())
        ),
        _ => Ok(()),
    }
}
