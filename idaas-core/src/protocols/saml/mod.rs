//! A SAML 2.0 service provider: the Web Browser SSO and Single Logout profiles.
//!
//! A response goes through `binding` (decode), `response` (find the one signed assertion, with
//! `signature` and `encryption`) and `assertion` (check it and read the user).

mod assertion;
mod binding;
mod logout;
mod metadata;
mod response;
mod schema;
mod settings;
mod source;
mod write;

use std::borrow::Cow;
use std::sync::Arc;

use async_trait::async_trait;

#[cfg(feature = "__devkit")]
pub use self::binding::sign_xml;
use self::binding::{Binding, Inbound};
use self::metadata::{Endpoint, Idp};
pub use self::settings::Saml;
use self::source::Source;
use crate::base::clock::show;
use crate::base::code::ErrorCode;
use crate::base::crypto::base64;
use crate::base::error::{Error, error};
use crate::base::offload::Workers;
use crate::provider::{
    Context, Login, Logout, LogoutNotice, Message, Options, Provider, Reply, Verified,
};
use crate::user::mapping::ClaimMapping;
use crate::xml::{Decryptor, PrivateKey};

/// Up to this size, a message takes less time than a hand-over to another thread would.
const INLINE_BYTES: usize = 16 * 1024;

struct SamlProvider {
    sp: Arc<Sp>,
    source: Source,
    workers: Workers,
    options: Options,
}

/// Our side's settings.
struct Sp {
    entity_id: Option<String>,
    keys: Vec<PrivateKey>,
    sign_requests: bool,
    require_signed_response: bool,
    binding: Binding,
    name_id_format: Option<String>,
    authn_contexts: Vec<String>,
    mapping: ClaimMapping,
}

/// What handling one message needs. Nothing done with it waits.
struct Exchange<'a> {
    cx: &'a Context,
    sp: &'a Sp,
    idp: &'a Idp,
}

#[async_trait]
impl Provider for SamlProvider {
    fn options(&self) -> Options {
        self.options.clone()
    }

    async fn start(&self, cx: &Context, login: &Login) -> Result<Reply, Error> {
        let (idp, login) = (self.source.current(cx).await?, login.clone());
        self.run(cx, &idp, self.sp.request_key().is_some(), move |Exchange { cx, sp, idp }| {
            let to = sp.pick(&idp.login).ok_or_else(|| {
                error!(IdpBadReply, "the IdP's metadata has no Redirect or POST login address")
            })?;
            to.binding.send(
                &to.location,
                "SAMLRequest",
                &sp.authn_request(cx, &to.location, &login),
                Some(login.state()),
                sp.request_key(),
            )
        })
        .await
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        _: Option<&Login>,
    ) -> Result<Verified, Error> {
        self.receive(cx, Inbound::read(message, "SAMLResponse")?, |exchange, inbound, xml| {
            exchange.response(inbound, xml)
        })
        .await
    }

    async fn logout(&self, cx: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        let Some(Ok(session)) = logout
            .session()
            .and_then(|session| session.kept(logout::KEPT))
            .map(serde_json::from_str)
        else {
            return Ok(None);
        };
        let (idp, id) = (self.source.current(cx).await?, logout.id().to_owned());
        self.run(cx, &idp, !self.sp.keys.is_empty(), move |exchange| {
            exchange.request_logout(&id, &session)
        })
        .await
    }

    async fn logout_message(&self, cx: &Context, message: &Message) -> Result<LogoutNotice, Error> {
        let (param, name) = match message.get("SAMLResponse")? {
            Some(_) => ("SAMLResponse", "LogoutResponse"),
            None => ("SAMLRequest", "LogoutRequest"),
        };
        self.receive(cx, Inbound::read(message, param)?, move |exchange, inbound, xml| {
            exchange.logout_message(inbound, xml, name)
        })
        .await
    }

    async fn metadata(&self, cx: &Context) -> Result<Reply, Error> {
        Ok(Reply::document("application/samlmetadata+xml", self.sp.metadata(cx)))
    }

    async fn check(&self, cx: &Context) -> Result<Vec<(String, String)>, Error> {
        let mut findings = Vec::new();
        let mut add = |label: &str, value: Option<String>| {
            findings.extend(value.map(|value| (label.to_owned(), value)))
        };
        add("Entity id", Some(self.sp.entity_id(cx).into_owned()));
        add("Metadata URL", Some(format!("{}/metadata", cx.root_url)));
        add("Single logout URL", Some(cx.slo_url()));
        if matches!(self.source, Source::Missing) {
            add("IdP entity id", Some("none is configured yet, so nobody can sign in".to_owned()));
            return Ok(findings);
        }
        let idp = self.source.current(cx).await?;
        add("IdP entity id", Some(idp.entity_id.clone()));
        add("IdP login URL", self.sp.pick(&idp.login).map(|to| to.location.to_string()));
        add("IdP logout URL", self.sp.pick(&idp.logout).map(|to| to.location.to_string()));
        add("Metadata valid until", idp.valid_until.map(show));
        add("Trusted keys", Some(idp.keys.iter().count().to_string()));
        for (index, key) in idp.keys.iter().enumerate() {
            add(&format!("Certificate {} SHA-256", index + 1), key.fingerprint.map(hex::encode));
        }
        Ok(findings)
    }

    fn read_capture(&self, capture: &str) -> Result<Message, Error> {
        Ok(match capture {
            xml if xml.starts_with('<') => Message::single("SAMLResponse", base64(xml.as_bytes())),
            form if form.contains("SAMLResponse=") => Message::from_capture(form),
            escaped if escaped.contains('%') => {
                Message::new(&format!("SAMLResponse={escaped}"), &[])
            }
            encoded => Message::single("SAMLResponse", encoded.trim_matches('"').to_owned()),
        })
    }
}

impl SamlProvider {
    /// Decodes and reads a message, and once more if the IdP turns out to have new keys.
    async fn receive<T: Send + 'static>(
        &self,
        cx: &Context,
        inbound: Inbound,
        read: impl Fn(&Exchange<'_>, &Inbound, &str) -> Result<T, Error> + Copy + Send + Sync + 'static,
    ) -> Result<T, Error> {
        let (inbound, limit) = (Arc::new(inbound), cx.limits.message_bytes);
        let attempt = async |idp: &Arc<Idp>| {
            let small = if inbound.encoded_len() <= 2 * INLINE_BYTES {
                inbound.xml(INLINE_BYTES.min(limit))?
            } else {
                None
            };
            if let Some(xml) =
                small.filter(|xml| self.sp.keys.is_empty() || !xml.contains("EncryptedKey"))
            {
                return read(&Exchange { cx, sp: &self.sp, idp }, &inbound, &xml);
            }
            let inbound = inbound.clone();
            let too_large = move || {
                error!(TooLarge, "the message is over {limit} bytes (`limits.message_bytes`)")
            };
            self.run(cx, idp, true, move |exchange| {
                read(&exchange, &inbound, &inbound.xml(limit)?.ok_or_else(too_large)?)
            })
            .await
        };
        let idp = self.source.current(cx).await?;
        match attempt(&idp).await {
            Err(error)
                if matches!(
                    error.code(),
                    ErrorCode::BadSignature | ErrorCode::DecryptionFailed
                ) =>
            {
                attempt(&self.source.newer(cx, &idp).await.ok_or(error)?).await
            }
            outcome => outcome,
        }
    }

    /// Private-key operations and large messages leave the async threads, since anyone can cause them.
    async fn run<T: Send + 'static>(
        &self,
        cx: &Context,
        idp: &Arc<Idp>,
        heavy: bool,
        work: impl FnOnce(Exchange<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        if !heavy {
            return work(Exchange { cx, sp: &self.sp, idp });
        }
        let (cx, sp, idp) = (cx.clone(), self.sp.clone(), idp.clone());
        self.workers.run(move || work(Exchange { cx: &cx, sp: &sp, idp: &idp })).await?
    }
}

impl<'a> Exchange<'a> {
    fn decryptor(&self) -> Decryptor<'a> {
        Decryptor {
            keys: &self.sp.keys,
            configured_in: "`sp_key_file`",
            recipient: self.sp.entity_id(self.cx),
            max_depth: self.cx.limits.xml_depth,
        }
    }
}

impl Sp {
    fn entity_id(&self, cx: &Context) -> Cow<'_, str> {
        self.entity_id
            .as_deref()
            .map_or_else(|| format!("{}/metadata", cx.root_url).into(), Cow::from)
    }

    fn request_key(&self) -> Option<&PrivateKey> {
        self.keys.first().filter(|_| self.sign_requests)
    }

    /// The endpoint with our preferred binding, or else the first.
    fn pick<'a>(&self, endpoints: &'a [Endpoint]) -> Option<&'a Endpoint> {
        endpoints.iter().find(|endpoint| endpoint.binding == self.binding).or(endpoints.first())
    }
}
