//! Wraps a connection's protocol, so that it can speak only for its own customer.
//!
//! - Each user gets the connection's organization, and must have an address in its domains.
//! - Message ids are kept apart from everyone else's, so that it cannot use theirs up.
//! - It cannot send a browser to the application's own pages. We would submit its form there from
//!   our own origin, with the user's cookies, and no CSRF check could tell.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use super::domains::Domains;
use super::messages::{reword, reword_error};
use crate::base::clock::{after, show};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::base::urls::web_url;
use crate::provider::{
    Action, CallbackKind, Context, Login, Logout, LogoutNotice, Message, MessageId, Options,
    Provider, Renewed, Reply, SignedIn, Tokens, Verified,
};
use crate::registry::registered::Customer;
use crate::user::{Application, Identity, domain};
use crate::web::site::Site;

/// A message's replay record lasts as long as the message is valid.
const MAX_MESSAGE_LIFETIME: Duration = Duration::from_secs(48 * 3600);
/// A refusal names at most this many of the connection's domains.
const MAX_DOMAINS_SHOWN: usize = 20;

pub(super) struct Confined {
    pub(super) protocol: Box<dyn Provider>,
    pub(super) customer: Arc<Customer>,
    pub(super) allow_guests: bool,
    /// `None` in a test login, which comes before the connection holds its domains.
    pub(super) domains: Option<Arc<Domains>>,
    pub(super) site: Arc<Site>,
}

impl Confined {
    /// Checks the user's address, and makes them a member of the organization.
    async fn admit(&self, cx: &Context, mut identity: Identity) -> Result<Identity, Error> {
        // Text without an `@`, such as "n/a", is nobody's address.
        identity.email.take_if(|email| !email.contains('@'));
        let mut verified_domain = None;
        if let Some(address) = identity.email.take() {
            verified_domain = self.own_domain(cx, &mut identity, &address).await?;
            identity.email =
                verified_domain.as_ref().map(|domain| domain::as_checked(&address, domain));
        } else {
            // Without a verified address, an application may fall back on the subject.
            let others = [identity.unverified_email.clone(), Some(identity.subject.clone())];
            for address in others.into_iter().flatten().filter(|text| text.contains('@')) {
                self.own_domain(cx, &mut identity, &address).await?;
            }
        }
        identity.membership = Some(self.customer.member(verified_domain));
        Ok(identity)
    }

    /// The domain of one of the user's addresses, or `None` if that makes them a guest.
    async fn own_domain(
        &self,
        cx: &Context,
        identity: &mut Identity,
        address: &str,
    ) -> Result<Option<String>, Error> {
        match self.check_address(cx, address).await {
            Ok(domain) => Ok(Some(domain)),
            Err(error) if self.allow_guests && error.code() == ErrorCode::WrongDomain => {
                mark_unverified(identity);
                Ok(None)
            }
            Err(error) => Err(error.about(Some(&identity.subject))),
        }
    }

    /// Returns the address's domain, if the connection holds it.
    async fn check_address(&self, cx: &Context, address: &str) -> Result<String, Error> {
        let listed = &self.customer.domains;
        let Some(domain) = domain::of_address(address).filter(|domain| listed.contains(domain))
        else {
            let more = if listed.len() > MAX_DOMAINS_SHOWN { " and more" } else { "" };
            let listed: Vec<_> = listed.iter().take(MAX_DOMAINS_SHOWN).collect();
            refuse!(
                WrongDomain,
                "the IdP sent the address {}, and the connection's `domains` are {listed:?}{more}; add \
                 its domain, set `email_claim`, or ask for `allow_guests`",
                Quoted(address)
            );
        };
        if let Some(domains) = &self.domains
            && !domains.is_held_by(&domain, cx.id()).await?
        {
            refuse!(
                WrongDomain,
                "the connection lists the domain {domain}, but does not hold it; another one lists \
                 it too, or `Connections::by_domain` does not return this one"
            );
        }
        Ok(domain)
    }

    fn check_reply(&self, reply: Reply) -> Result<Reply, Error> {
        if let Action::Redirect(url) | Action::Post { url, .. } = &reply.action
            && web_url(url).is_none_or(|url| self.site.is_trusted(&url.origin()))
        {
            refuse!(
                IdpBadReply,
                "an address of the IdP is not a web URL, or is the application's own"
            );
        }
        Ok(reply)
    }

    fn check_optional(&self, reply: Option<Reply>) -> Result<Option<Reply>, Error> {
        reply.map(|reply| self.check_reply(reply)).transpose()
    }
}

/// Every method that a connection's protocols implement is passed on.
#[async_trait]
impl Provider for Confined {
    fn options(&self) -> Options {
        self.protocol.options()
    }

    async fn start(&self, cx: &Context, login: &Login) -> Result<Reply, Error> {
        self.check_reply(self.protocol.start(cx, login).await.map_err(reword_error)?)
    }

    fn classify(&self, cx: &Context, message: &Message) -> Result<CallbackKind, Error> {
        self.protocol.classify(cx, message)
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        login: Option<&Login>,
    ) -> Result<Verified, Error> {
        let mut verified = self.protocol.finish(cx, message, login).await.map_err(reword_error)?;
        check_handles(cx, &verified.logout_handles)?;
        verified.message_id =
            verified.message_id.map(|message| set_apart(cx, message)).transpose()?;
        verified.identity = self.admit(cx, verified.identity).await?;
        Ok(verified)
    }

    async fn bearer(&self, cx: &Context, token: &str) -> Result<Option<Identity>, Error> {
        match self.protocol.bearer(cx, token).await? {
            Some(identity) => self.admit(cx, identity).await.map(Some),
            None => Ok(None),
        }
    }

    async fn logout(&self, cx: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        self.check_optional(self.protocol.logout(cx, logout).await.map_err(reword_error)?)
    }

    async fn logout_message(&self, cx: &Context, message: &Message) -> Result<LogoutNotice, Error> {
        let notice = self.protocol.logout_message(cx, message).await.map_err(reword_error)?;
        check_handles(cx, &notice.handles)?;
        Ok(LogoutNotice {
            message_id: notice.message_id.map(|message| set_apart(cx, message)).transpose()?,
            reply: self.check_optional(notice.reply)?,
            failure_reply: self.check_optional(notice.failure_reply)?,
            ..notice
        })
    }

    async fn metadata(&self, cx: &Context) -> Result<Reply, Error> {
        self.protocol.metadata(cx).await
    }

    async fn applications(
        &self,
        cx: &Context,
        session: &SignedIn,
    ) -> Result<Vec<Application>, Error> {
        self.protocol.applications(cx, session).await
    }

    async fn launch(&self, cx: &Context, session: &SignedIn, id: &str) -> Result<Reply, Error> {
        self.check_reply(self.protocol.launch(cx, session, id).await?)
    }

    async fn refresh(&self, cx: &Context, session: &SignedIn) -> Result<Tokens, Error> {
        self.protocol.refresh(cx, session).await.map_err(reword_error)
    }

    async fn recheck(&self, cx: &Context, session: &SignedIn) -> Result<Renewed, Error> {
        let Renewed { tokens, identity } =
            self.protocol.recheck(cx, session).await.map_err(reword_error)?;
        let identity = async { self.admit(cx, identity.map_err(reword_error)?).await };
        Ok(Renewed { tokens, identity: identity.await })
    }

    async fn check(&self, cx: &Context) -> Result<Vec<(String, String)>, Error> {
        let findings = self.protocol.check(cx).await.map_err(reword_error)?;
        Ok(findings.into_iter().map(|(label, text)| (label, reword(&text))).collect())
    }

    async fn warnings(&self, cx: &Context) -> Vec<String> {
        self.protocol.warnings(cx).await
    }

    fn read_capture(&self, capture: &str) -> Result<Message, Error> {
        self.protocol.read_capture(capture)
    }
}

/// A guest's address stays among the claims, where it must not look verified either.
fn mark_unverified(identity: &mut Identity) {
    if let Some(flag) = identity.claims.get_mut("email_verified") {
        *flag = false.into();
    }
}

/// Each logout handle costs several calls to the store.
fn check_handles(cx: &Context, handles: &[String]) -> Result<(), Error> {
    let what = "the number of the IdP's sessions that the message names";
    let fits = cx.budget().bounds.logout_handles.check(what, handles.len());
    fits.map_err(|problem| error!(TooLarge, "{problem}"))
}

fn set_apart(cx: &Context, message: MessageId) -> Result<MessageId, Error> {
    if message.expires_at > after(cx.now(), MAX_MESSAGE_LIFETIME) {
        refuse!(
            MissingExpiry,
            "the message is valid until {}; at the IdP, shorten that to 48 hours or less",
            show(message.expires_at)
        );
    }
    Ok(MessageId { id: format!("connection {}\n{}", cx.id(), message.id), ..message })
}
