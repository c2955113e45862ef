//! Keeps one customer from replacing the session of another customer's user.
//!
//! A customer's IdP can answer any login at once, with an account of its choosing. So a link to its
//! login route would be enough to sign someone else's user out, and into that customer's
//! organization, where they might then save their work.

use crate::base::error::{Error, refuse};
use crate::base::log::Quoted;
use crate::registry::{RegisteredProvider, UserLookup};
use crate::web::request::Request;

/// Whether the user asked for this request on a page of the application. The header's value `none`
/// would not show that, because browsers also send it for a link in a mail program.
pub(super) fn is_deliberate(request: &Request) -> bool {
    request.header("sec-fetch-site") == Some("same-origin")
}

/// Refuses a connection's login if the browser is signed in to anything but that connection's
/// organization.
///
/// At the callback, `began_ms` is when the pending login began. It was checked then, so only a
/// session that was made after that time refuses it now.
pub(super) async fn check(
    users: &UserLookup,
    request: &Request,
    provider: &RegisteredProvider,
    began_ms: Option<u64>,
) -> Result<(), Error> {
    // Over HTTPS, every browser sends this header. Other clients follow no stranger's links.
    let is_browser = request.header("sec-fetch-site").is_some();
    let Some(customer) = provider.customer.as_ref().filter(|_| is_browser) else { return Ok(()) };
    let user = users.of_request_if_available(request, provider.cx.now()).await?;
    match user.filter(|user| began_ms.is_none_or(|began_ms| user.data.start_ms() > began_ms)) {
        Some(user) if user.organization() != Some(&customer.organization) => refuse!(
            OtherAccount,
            "the browser is signed in with {}, and its user did not begin this login here",
            Quoted(user.provider())
        ),
        _ => Ok(()),
    }
}
