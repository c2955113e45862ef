//! Single logout (Profiles 4.4).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Exchange;
use super::assertion::NameId;
use super::binding::Inbound;
use super::response::check_arrangement;
use super::schema::{self, ASSERTION, PROTOCOL, RESPONDER, SUCCESS};
use crate::base::clock::{after, unix};
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
use crate::provider::{LogoutNotice, Reply, Verified};
use crate::xml::{Document, Element, Signed};

pub(super) const KEPT: &str = "saml_session";
/// How long after its `IssueInstant` a logout request is good.
const REQUEST_LIFETIME: Duration = Duration::from_secs(300);

/// How the IdP knows a session. Kept in ours: part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct IdpSession {
    pub(super) name: NameId,
    pub(super) indexes: Vec<String>,
}

impl IdpSession {
    pub(super) fn attach(self, verified: Verified) -> Result<Verified, Error> {
        let mut handles = vec![self.handle(None)];
        handles.extend(self.indexes.iter().map(|index| self.handle(Some(index))));
        handles.extend(self.indexes.is_empty().then(|| self.handle(Some(""))));
        let kept = serde_json::to_string(&self)
            .map_err(|cause| error!(Internal, "cannot serialize: {cause}"))?;
        Ok(handles.into_iter().fold(verified.with_kept(KEPT, kept), Verified::with_logout_handle))
    }

    /// Without an index, a request is for all of the user's sessions (Core 3.7.3.2). With one, it is
    /// also for those that were given none.
    fn requested(&self) -> Vec<String> {
        match self.indexes.is_empty() {
            true => vec![self.handle(None)],
            false => self
                .indexes
                .iter()
                .map(String::as_str)
                .chain([""])
                .map(|index| self.handle(Some(index)))
                .collect(),
        }
    }

    /// XML cannot hold a NUL.
    fn handle(&self, index: Option<&str>) -> String {
        [self.name.value.trim()].into_iter().chain(index).collect::<Vec<_>>().join("\0")
    }
}

impl Exchange<'_> {
    pub(super) fn request_logout(
        &self,
        id: &str,
        session: &IdpSession,
    ) -> Result<Option<Reply>, Error> {
        let Some(to) = self.sp.pick(&self.idp.logout) else { return Ok(None) };
        let xml =
            self.sp.logout_request(self.cx, &to.location, id, &session.name, &session.indexes);
        to.binding.send(&to.location, "SAMLRequest", &xml, None, self.sp.keys.first()).map(Some)
    }

    /// A `LogoutRequest` or `LogoutResponse`, which must be signed in the query or in the XML.
    pub(super) fn logout_message(
        &self,
        inbound: &Inbound,
        xml: &str,
        name: &str,
    ) -> Result<LogoutNotice, Error> {
        let query_is_signed = inbound.verify_query(&self.idp.keys)?;
        let document = Document::parse(xml, self.cx.limits.xml_depth)?;
        let message = document.root()?;
        schema::expect(message, PROTOCOL, name)?;
        check_arrangement(message, message)?;
        if Signed::verify(message, &self.idp.keys)?.is_none() && !query_is_signed {
            refuse!(
                Unsigned,
                "the {name} is not signed; switch on the signing of logout messages at the IdP"
            );
        }
        schema::check_issuer(message.one(ASSERTION, "Issuer")?, &self.idp.entity_id)?;
        schema::check_destination(message, true, &self.cx.slo_url(), "base_url")?;
        if name == "LogoutRequest" {
            return self.logout_request(message, inbound.relay_state.as_deref());
        }
        if let Err(failure) = schema::check_status(message) {
            tracing::warn!(
                provider = self.cx.id(),
                detail = failure.detail(),
                "signed out here, but perhaps not at the IdP"
            );
        }
        Ok(LogoutNotice::answer(message.required("InResponseTo")?))
    }

    fn logout_request(
        &self,
        request: Element<'_>,
        relay_state: Option<&str>,
    ) -> Result<LogoutNotice, Error> {
        let issued_at = schema::required_time(request, "IssueInstant")?;
        let latest = after(issued_at, REQUEST_LIFETIME);
        let expires_at =
            schema::time(request, "NotOnOrAfter")?.map_or(latest, |end| end.min(latest));
        self.cx.check_lifetime(Some(issued_at), expires_at)?;
        let name = self
            .name_id(request)?
            .ok_or_else(|| error!(MissingSubject, "the LogoutRequest has no NameID"))?;
        let indexes =
            request.all(PROTOCOL, "SessionIndex").map(|index| index.text().trim().to_owned());
        let session =
            IdpSession { name, indexes: indexes.filter(|index| !index.is_empty()).collect() };

        let id = request.required("ID")?;
        let mut notice = LogoutNotice::end(session.requested())
            .with_message_id([&self.idp.entity_id, id].join("\n"), expires_at);
        notice.issued_at = Some(unix(issued_at));
        let Some(to) = self.sp.pick(&self.idp.logout) else { return Ok(notice) };
        let location = to.response_location.as_ref().unwrap_or(&to.location);
        let response_id = format!("id-{}", random_token()?);
        let answer = |status| {
            let xml = self.sp.logout_response(self.cx, location, &response_id, id, status);
            to.binding.send(location, "SAMLResponse", &xml, relay_state, self.sp.keys.first())
        };
        // With no answer, the IdP could not go on to the user's other applications (Core 3.7.2).
        notice.failure_reply = Some(answer(RESPONDER)?);
        Ok(notice.with_reply(answer(SUCCESS)?))
    }
}
