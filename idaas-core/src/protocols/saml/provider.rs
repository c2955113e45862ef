//! SAML as a [`Provider`]: gets the IdP's current metadata, and picks the thread for each message.

use std::sync::Arc;
use std::time::SystemTime;

use async_trait::async_trait;

use super::binding::{Binding, Inbound};
use super::exchange::Exchange;
use super::idp::Idp;
use super::idp_session::IdpSession;
use super::source::IdpSource;
use super::sp::Sp;
use super::{logout, response, write};
use crate::base::budget::INLINE_BYTES;
use crate::base::clock::show;
use crate::base::code::ErrorCode;
use crate::base::crypto::base64;
use crate::base::error::{Error, error, refuse};
use crate::base::movable::step_aside;
use crate::base::urls::with_params;
use crate::keys::INLINE_COST;
use crate::provider::{
    Context, Login, Logout, LogoutNotice, Message, Options, PageCarrier, Provider, Reply, Verified,
    state_id,
};

/// Reads one kind of message from its XML.
type Reader<T> = fn(&Exchange<'_>, &Inbound, &str) -> Result<T, Error>;

pub(super) struct SamlProvider {
    pub(super) sp: Arc<Sp>,
    pub(super) source: IdpSource,
    /// The second check takes about a millisecond, so with it every message goes to a worker.
    pub(super) cross_check: bool,

    pub(super) options: Options,
}

#[async_trait]
impl Provider for SamlProvider {
    fn options(&self) -> Options {
        self.options.clone()
    }

    async fn start(&self, cx: &Context, login: &Login) -> Result<Reply, Error> {
        let (idp, login) = (self.source.current(cx).await?, login.clone());
        self.write(
            cx,
            &idp,
            self.sp.request_key().is_some(),
            move |Exchange { cx, sp, idp, .. }| {
                let to = sp.pick(&idp.login).ok_or_else(|| {
                    error!(
                        IdpBadReply,
                        "the IdP's metadata has no login address for the Redirect or POST binding"
                    )
                })?;
                // Microsoft Entra takes the hint in the query, and refuses a request with a `Subject`. A
                // posted request goes to the exact address, which the IdP may compare with its own.
                let url = match login.hint().filter(|_| to.binding == Binding::Redirect) {
                    Some(hint) => with_params(&to.location.url, &[("login_hint", hint)]),
                    None => to.location.url.clone(),
                };
                // A RelayState may have 80 bytes (Bindings 3.4.3), so only the request's ID has the page.
                let reply = to.binding.send(
                    &url,
                    "SAMLRequest",
                    &write::authn_request(sp, cx, &to.location, &login),
                    Some(state_id(login.state())),
                    sp.request_key(),
                )?;
                // With `idp_initiated`, a response may name its login by the RelayState alone.
                Ok(if cx.idp_initiated { reply.with_page_in(PageCarrier::Cookie) } else { reply })
            },
        )
        .await
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        _: Option<&Login>,
    ) -> Result<Verified, Error> {
        self.receive(cx, Inbound::read(message, "SAMLResponse")?, response::read).await
    }

    async fn logout(&self, cx: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        let (idp, id) = (self.source.current(cx).await?, logout.id().to_owned());
        if idp.logout.is_empty() {
            return Ok(None);
        }
        let Some(session) = logout.session().and_then(IdpSession::of) else {
            refuse!(
                MissingSubject,
                "a LogoutRequest needs the login's NameID, and the session has timed out or had none"
            );
        };
        self.write(cx, &idp, !self.sp.keys.is_empty(), move |exchange| {
            logout::send_request(&exchange, &id, &session)
        })
        .await
    }

    async fn logout_message(&self, cx: &Context, message: &Message) -> Result<LogoutNotice, Error> {
        if message.get("SAMLResponse")?.is_none() {
            return self
                .receive(cx, Inbound::read(message, "SAMLRequest")?, logout::read_request)
                .await;
        }
        // Our session has already ended, so a bad answer only leaves the IdP's in doubt.
        let read = async {
            self.receive(cx, Inbound::read(message, "SAMLResponse")?, logout::read_response).await
        };
        Ok(read.await.unwrap_or_else(LogoutNotice::failed_answer))
    }

    async fn metadata(&self, cx: &Context) -> Result<Reply, Error> {
        Ok(Reply::document("application/samlmetadata+xml", write::metadata(&self.sp, cx)))
    }

    async fn check(&self, cx: &Context) -> Result<Vec<(String, String)>, Error> {
        let mut findings = Vec::new();
        let mut add = |label: &str, value: Option<String>| {
            findings.extend(value.map(|value| (label.to_owned(), value)))
        };
        add("Entity id", Some(self.sp.entity_id(cx).into_owned()));
        add("Metadata URL", Some(format!("{}/metadata", cx.root_url)));
        add("Single logout URL", Some(cx.slo_url()));
        if matches!(self.source, IdpSource::Missing) {
            add("IdP entity id", Some("none is configured yet, so nobody can sign in".to_owned()));
            return Ok(findings);
        }
        let idp = self.source.current(cx).await?;
        add("IdP entity id", Some(idp.entity_id.clone()));
        add("IdP login URL", self.sp.pick(&idp.login).map(|to| to.location.written.clone()));
        add("IdP logout URL", self.sp.pick(&idp.logout).map(|to| to.location.written.clone()));
        add("Warning", self.sp.key_warning(Some(&idp)).map(str::to_owned));
        add("Metadata valid until", idp.valid_until.map(show));
        add("Trusted keys", Some(idp.keys.iter().count().to_string()));
        for (index, key) in idp.keys.iter().enumerate() {
            add(&format!("Certificate {} SHA-256", index + 1), key.fingerprint.map(hex::encode));
        }
        Ok(findings)
    }

    async fn load_documents(&self, cx: &Context) -> Result<(), Error> {
        self.source.current(cx).await.map(drop)
    }

    fn expiries(&self) -> Vec<(&'static str, SystemTime)> {
        let idp = self.source.last_known();
        // While an IdP changes its key, it lists the old certificate beside the new one.
        let newest = |idp: &Idp| idp.keys.iter().filter_map(|key| key.not_after).max();
        let ends = [
            ("idp_certificate", idp.as_deref().and_then(newest)),
            ("metadata", idp.and_then(|idp| idp.valid_until)),
            ("sp_certificate", self.sp.keys.first().and_then(|key| key.not_after)),
        ];
        ends.into_iter().filter_map(|(what, end)| Some((what, end?))).collect()
    }

    async fn warnings(&self, cx: &Context) -> Vec<String> {
        match self.source.current(cx).await {
            Ok(idp) => idp.warnings(cx.now(), matches!(self.source, IdpSource::Settings(_))),
            Err(_) => Vec::new(),
        }
    }

    fn read_capture(&self, capture: &str) -> Result<Message, Error> {
        Ok(match capture {
            // The text is UTF-8 by now. The byte-order mark says so, whatever the XML declares.
            xml if xml.starts_with('<') => {
                Message::single("SAMLResponse", base64(format!("\u{FEFF}{xml}").as_bytes()))
            }
            form if form.contains("SAMLResponse=") => Message::from_capture(form),
            escaped if escaped.contains('%') => {
                Message::new(&format!("SAMLResponse={escaped}"), &[])
            }
            encoded => Message::single("SAMLResponse", encoded.trim_matches('"').to_owned()),
        })
    }
}

impl SamlProvider {
    /// Decodes and reads a message. If its signature fails and the IdP turns out to have new keys,
    /// it is read once more.
    async fn receive<T>(
        &self,
        cx: &Context,
        inbound: Inbound,
        read: Reader<T>,
    ) -> Result<T, Error> {
        let idp = self.source.current(cx).await?;
        let error = match self.read_with(cx, &idp, &inbound, read).await {
            Err(error)
                if matches!(
                    error.code(),
                    ErrorCode::BadSignature | ErrorCode::DecryptionFailed
                ) =>
            {
                error
            }
            outcome => return outcome,
        };
        let newer = self.source.newer(cx, &idp).await.ok_or(error)?;
        self.read_with(cx, &newer, &inbound, read).await
    }

    /// Reads a message, on a worker unless it is small and its keys are quick to try. Anyone can
    /// send one, so it must not hold up the async threads.
    async fn read_with<T>(
        &self,
        cx: &Context,
        idp: &Idp,
        inbound: &Inbound,
        read: Reader<T>,
    ) -> Result<T, Error> {
        let limit = cx.limits.message_bytes;
        let may_be_quick = !self.cross_check
            && idp.keys.cost() <= INLINE_COST
            && inbound.encoded_len() <= 2 * INLINE_BYTES;
        let small = if may_be_quick { inbound.xml(INLINE_BYTES.min(limit))? } else { None };
        let xml = match small.filter(|xml| self.sp.keys.is_empty() || !xml.contains("EncryptedKey"))
        {
            Some(xml) => xml,
            None => {
                step_aside(&cx.budget().turns).await;
                inbound.xml(limit)?.ok_or_else(|| {
                    error!(TooLarge, "the message is over {limit} bytes (`limits.message_bytes`)")
                })?
            }
        };
        read(&Exchange::new(cx, &self.sp, idp), inbound, &xml)
    }

    /// Writes a message of ours, on a worker if it `is_signed`. Any visitor can cause that, so it must
    /// not hold up the async threads.
    async fn write<T: Send + 'static>(
        &self,
        cx: &Context,
        idp: &Arc<Idp>,
        is_signed: bool,
        work: impl FnOnce(Exchange<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        if !is_signed {
            return work(Exchange::new(cx, &self.sp, idp));
        }
        let (own_cx, sp, idp) = (cx.clone(), self.sp.clone(), idp.clone());
        cx.budget().turns.run(move || work(Exchange::new(&own_cx, &sp, &idp))).await?
    }
}
