//! Step 1: tells what kind of request has arrived. Nothing in it is verified yet.

use super::visit::Visit;
use crate::base::error::{Error, refuse};
use crate::login::admit::COOKIE_CHECK_PARAM;
use crate::login::pending::PendingLogin;
use crate::provider::{CallbackKind, Message};
use crate::web::sender::Sender;

pub(crate) const TICKET_PARAM: &str = "sso_ticket";
pub(super) const REFUSAL_PARAM: &str = "sso_stale";
pub(super) const STATE_PARAM: &str = "sso_state";
pub(crate) const PAGE_PARAM: &str = "sso_page";

pub(super) enum Arrival<'a> {
    /// A message that can be verified by itself, such as a JWT, by GET.
    SelfContained,
    /// The same by POST, and so without cookies.
    SelfContainedPost,
    /// A message that is verified with the help of this pending login, such as an OAuth code.
    Answer(PendingLogin),
    /// A message like that, with this state, for which this browser has no pending login.
    Stray(String),
    /// An [`Answer`](Self::Answer) by POST. Nothing can be verified until the cookies are here.
    AnswerPost,
    /// A message that names no login and matches none, such as a CAS ticket without a state.
    Stateless,
    /// A message that is never safe to accept, such as an OAuth code without a state.
    StartOver,
    /// A logout message. CAS servers send those to the callback.
    Logout,

    /// Our own redirect after a verified POST, with the ticket of the parked login.
    Ticket(&'a str),
    /// Our own redirect after a refusal that may have missed the session cookie, with that refusal.
    Refused(&'a str),
    /// Our own redirect after a login, with the page to go on to.
    CookieCheck(&'a str),
}

pub(super) fn classify<'a>(visit: &Visit<'a>) -> Result<Arrival<'a>, Error> {
    let is_post = visit.request.is_post();
    let arrival = match is_post {
        true => from_idp(visit)?,
        false => own_redirect(visit.message)?.map_or_else(|| from_idp(visit), Ok)?,
    };
    // An IdP's page may send a logout message by a script or an image.
    if !is_post && visit.request.sender() == Sender::Script && !matches!(arrival, Arrival::Logout) {
        refuse!(BackgroundRequest, "a script must navigate to the callback, or POST to it");
    }
    Ok(arrival)
}

fn from_idp<'a>(visit: &Visit<'a>) -> Result<Arrival<'a>, Error> {
    let (provider, is_post) = (visit.provider, visit.request.is_post());
    Ok(match provider.protocol.classify(&provider.cx, visit.message)? {
        CallbackKind::Logout => Arrival::Logout,
        CallbackKind::Signed if is_post => Arrival::SelfContainedPost,
        CallbackKind::Signed => Arrival::SelfContained,
        _ if is_post => Arrival::AnswerPost,
        CallbackKind::ForState(state) => {
            visit.pending_login(&state).map_or(Arrival::Stray(state), Arrival::Answer)
        }
        CallbackKind::ForNewestLogin => {
            visit.pending.newest(provider.scope()).map_or(Arrival::Stateless, Arrival::Answer)
        }
        CallbackKind::Unsolicited => {
            // Refusing here, and not in a later step, keeps this from being taken for a repeat:
            // without `idp_initiated`, such a message can never have succeeded.
            provider.check_idp_initiated()?;
            Arrival::Stateless
        }
        CallbackKind::StartOver => Arrival::StartOver,
    })
}

fn own_redirect(message: &Message) -> Result<Option<Arrival<'_>>, Error> {
    if let Some(ticket) = message.get(TICKET_PARAM)? {
        return Ok(Some(Arrival::Ticket(ticket)));
    }
    if let Some(sealed) = message.get(REFUSAL_PARAM)? {
        return Ok(Some(Arrival::Refused(sealed)));
    }
    Ok(message.get(COOKIE_CHECK_PARAM)?.map(Arrival::CookieCheck))
}
