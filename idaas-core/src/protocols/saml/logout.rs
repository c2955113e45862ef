//! Single logout (Profiles 4.4).

use std::time::Duration;

use super::binding::Inbound;
use super::exchange::Exchange;
use super::idp_session::IdpSession;
use super::name_id::NameId;
use super::schema::{self, ASSERTION, PARTIAL_LOGOUT, PROTOCOL, REQUESTER, RESPONDER, SUCCESS};
use super::wrapping::check_arrangement;
use super::write;
use crate::base::clock::{after, unix};
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
use crate::base::log;
use crate::provider::{LogoutNotice, Reply};
use crate::xml::{Document, Element, Signed};

/// How long after its `IssueInstant` a logout request is accepted.
const REQUEST_LIFETIME: Duration = Duration::from_secs(300);

pub(super) fn send_request(
    exchange: &Exchange<'_>,
    id: &str,
    session: &IdpSession,
) -> Result<Option<Reply>, Error> {
    let Some(to) = exchange.sp.pick(&exchange.idp.logout) else { return Ok(None) };
    let xml = write::logout_request(
        exchange.sp,
        exchange.cx,
        &to.location,
        id,
        &session.name,
        &session.indexes,
    );
    to.binding.send(&to.location.url, "SAMLRequest", &xml, None, exchange.sp.keys.first()).map(Some)
}

/// The IdP's answer to our request. It grants nothing, so it need not be signed or addressed.
pub(super) fn read_response(
    exchange: &Exchange<'_>,
    inbound: &Inbound,
    xml: &str,
) -> Result<LogoutNotice, Error> {
    let document = Document::parse(xml, exchange.cx.limits.xml_depth)?;
    let response = document.root()?;
    let is_signed = verify(exchange, inbound, response, "LogoutResponse")?;
    if let Some(issuer) = response.optional(ASSERTION, "Issuer")? {
        schema::check_issuer(issuer, &exchange.idp.entity_id)?;
    }
    schema::check_destination(response, false, &exchange.cx.slo_url(), "base_url")?;
    if !is_signed || response.attribute("Destination").is_none() {
        log::warn(
            exchange.cx.id(),
            "a LogoutResponse is unsigned or has no Destination; it is accepted, because it grants \
             nothing",
        );
    }
    schema::check_status(response)?;
    let is_partial = |code: Element<'_>| code.attribute("Value") == Some(PARTIAL_LOGOUT);
    if response.one(PROTOCOL, "Status")?.subtree().any(is_partial) {
        refuse!(IdpRefused, "the IdP reports PartialLogout: it could not end all of the sessions");
    }
    Ok(LogoutNotice::answer(response.required("InResponseTo")?))
}

/// The IdP's request to end sessions, which must be signed.
///
/// Once the request is known to be the IdP's, it gets a `LogoutResponse` whatever goes wrong
/// (Profiles 4.4.3.4). Without one, the IdP could not go on to the user's other applications.
pub(super) fn read_request(
    exchange: &Exchange<'_>,
    inbound: &Inbound,
    xml: &str,
) -> Result<LogoutNotice, Error> {
    let document = Document::parse(xml, exchange.cx.limits.xml_depth)?;
    let request = document.root()?;
    if !verify(exchange, inbound, request, "LogoutRequest")? {
        refuse!(
            Unsigned,
            "the LogoutRequest is not signed; switch on the signing of logout messages at the IdP"
        );
    }
    schema::check_issuer(request.one(ASSERTION, "Issuer")?, &exchange.idp.entity_id)?;
    // One that is addressed to another application must be discarded (Core 3.2.1).
    schema::check_destination(request, false, &exchange.cx.slo_url(), "base_url")?;
    let id = request.required("ID")?;

    let outcome = sessions_to_end(exchange, request, id);
    let Some(to) = exchange.sp.pick(&exchange.idp.logout) else { return outcome };
    let address = to.response_location.as_ref().unwrap_or(&to.location);
    let answer = |status| {
        let own_id = format!("id-{}", random_token()?);
        let xml = write::logout_response(exchange.sp, exchange.cx, address, &own_id, id, status);
        let (relay_state, key) = (inbound.relay_state.as_deref(), exchange.sp.keys.first());
        to.binding.send(&address.url, "SAMLResponse", &xml, relay_state, key)
    };
    let (mut notice, failure_status) = match outcome {
        Ok(notice) => (notice.with_reply(answer(SUCCESS)?), RESPONDER),
        Err(error) => (LogoutNotice::refused(error), REQUESTER),
    };
    notice.failure_reply = Some(answer(failure_status)?);
    notice.framed_by = exchange.idp.origins();
    Ok(notice)
}

/// Checks every signature that the message has, in the query or in the XML. Returns whether it has
/// one.
fn verify(
    exchange: &Exchange<'_>,
    inbound: &Inbound,
    message: Element<'_>,
    name: &str,
) -> Result<bool, Error> {
    let query_is_signed = inbound.verify_query(&exchange.idp.keys)?;
    schema::expect(message, PROTOCOL, name)?;
    check_arrangement(message, message)?;
    Ok(Signed::verify(message, &exchange.idp.keys)?.is_some() || query_is_signed)
}

fn sessions_to_end(
    exchange: &Exchange<'_>,
    request: Element<'_>,
    id: &str,
) -> Result<LogoutNotice, Error> {
    schema::check_destination(request, true, &exchange.cx.slo_url(), "base_url")?;
    let issued_at = schema::required_time(request, "IssueInstant")?;
    let latest = after(issued_at, REQUEST_LIFETIME);
    let expires_at = schema::time(request, "NotOnOrAfter")?.map_or(latest, |end| end.min(latest));
    exchange.cx.check_lifetime(Some(issued_at), expires_at)?;
    let name = NameId::read(exchange.logout_decryptor(), request)?
        .ok_or_else(|| error!(MissingSubject, "the LogoutRequest has no NameID"))?;
    let indexes = request.all(PROTOCOL, "SessionIndex").map(|index| index.text().trim().to_owned());
    let session = IdpSession::new(name, indexes.filter(|index| !index.is_empty()).collect())?;

    let mut notice = LogoutNotice::end(session.handles_to_end())
        .with_message_id([&exchange.idp.entity_id, id].join("\n"), expires_at);
    notice.issued_at = Some(unix(issued_at));
    Ok(notice)
}
