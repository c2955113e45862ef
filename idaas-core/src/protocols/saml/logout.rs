//! Single logout (Profiles 4.4).

use std::time::Duration;

use super::binding::Inbound;
use super::exchange::Exchange;
use super::idp_session::IdpSession;
use super::name_id::NameId;
use super::schema::{self, ASSERTION, PROTOCOL, RESPONDER, SUCCESS};
use super::wrapping::check_arrangement;
use super::write;
use crate::base::clock::{after, unix};
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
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
    to.binding.send(&to.location, "SAMLRequest", &xml, None, exchange.sp.keys.first()).map(Some)
}

/// A `LogoutRequest` or `LogoutResponse`, which must be signed in the query or in the XML.
pub(super) fn read_message(
    exchange: &Exchange<'_>,
    inbound: &Inbound,
    xml: &str,
    name: &str,
) -> Result<LogoutNotice, Error> {
    let query_is_signed = inbound.verify_query(&exchange.idp.keys)?;
    let document = Document::parse(xml, exchange.cx.limits.xml_depth)?;
    let message = document.root()?;
    schema::expect(message, PROTOCOL, name)?;
    check_arrangement(message, message)?;
    if Signed::verify(message, &exchange.idp.keys)?.is_none() && !query_is_signed {
        refuse!(
            Unsigned,
            "the {name} is not signed; switch on the signing of logout messages at the IdP"
        );
    }
    schema::check_issuer(message.one(ASSERTION, "Issuer")?, &exchange.idp.entity_id)?;
    schema::check_destination(message, true, &exchange.cx.slo_url(), "base_url")?;
    if name == "LogoutRequest" {
        return read_request(exchange, message, inbound.relay_state.as_deref());
    }
    if let Err(failure) = schema::check_status(message) {
        tracing::warn!(
            provider = exchange.cx.id(),
            detail = failure.detail(),
            "signed out here, but perhaps not at the IdP"
        );
    }
    Ok(LogoutNotice::answer(message.required("InResponseTo")?))
}

fn read_request(
    exchange: &Exchange<'_>,
    request: Element<'_>,
    relay_state: Option<&str>,
) -> Result<LogoutNotice, Error> {
    let issued_at = schema::required_time(request, "IssueInstant")?;
    let latest = after(issued_at, REQUEST_LIFETIME);
    let expires_at = schema::time(request, "NotOnOrAfter")?.map_or(latest, |end| end.min(latest));
    exchange.cx.check_lifetime(Some(issued_at), expires_at)?;
    let name = NameId::read(exchange, request)?
        .ok_or_else(|| error!(MissingSubject, "the LogoutRequest has no NameID"))?;
    let indexes = request.all(PROTOCOL, "SessionIndex").map(|index| index.text().trim().to_owned());
    let session = IdpSession { name, indexes: indexes.filter(|index| !index.is_empty()).collect() };

    let id = request.required("ID")?;
    let mut notice = LogoutNotice::end(session.handles_to_end())
        .with_message_id([&exchange.idp.entity_id, id].join("\n"), expires_at);
    notice.issued_at = Some(unix(issued_at));
    let Some(to) = exchange.sp.pick(&exchange.idp.logout) else { return Ok(notice) };
    let location = to.response_location.as_ref().unwrap_or(&to.location);
    let response_id = format!("id-{}", random_token()?);
    let answer = |status| {
        let xml =
            write::logout_response(exchange.sp, exchange.cx, location, &response_id, id, status);
        to.binding.send(location, "SAMLResponse", &xml, relay_state, exchange.sp.keys.first())
    };
    // The IdP gets an answer even if our store fails. Without one, it could not go on to sign
    // the user out of their other applications (Core 3.7.2).
    notice.failure_reply = Some(answer(RESPONDER)?);
    Ok(notice.with_reply(answer(SUCCESS)?))
}
