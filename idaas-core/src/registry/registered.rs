//! A provider that has been given an id and addresses.

use std::sync::Arc;

use url::Url;

use crate::base::clock::{after, unix};
use crate::base::error::{ConfigError, Error, refuse};
use crate::base::metrics;
use crate::base::once::WarnOnce;
use crate::base::settings;
use crate::protocols::account_events::EventVerifier;
use crate::provider::{Context, Provider, RecheckTimes, STATE_ID_LEN, Setup};
use crate::user::{Identity, Membership, NextRecheck};
use crate::web::site::{Site, is_plain_name};

/// A longer state would leave too little room in a response head.
const MAX_STATE_LEN: usize = 1500;

/// A [`Provider`] under its id, with its [`Options`](crate::provider::Options) checked and their
/// defaults filled in.
pub(crate) struct RegisteredProvider {
    pub(crate) protocol: Arc<dyn Provider>,
    /// The first argument of the protocol's methods.
    pub(crate) cx: Context,
    /// The callback URL, parsed. The one in `cx` is spelled as the IdP knows it.
    pub(crate) callback: Url,
    pub(crate) label: String,
    pub(crate) hidden: bool,
    pub(crate) idp_logout: bool,
    /// Whether the IdP's logout may not work once our session, and what it kept, is gone.
    pub(crate) logout_needs_session: bool,
    pub(crate) keep_tokens: bool,
    pub(crate) recheck: Option<RecheckTimes>,
    pub(crate) passwords: bool,
    /// Whether a password check that fails with `internal` counts as a wrong password.
    pub(crate) faults_are_guesses: bool,
    pub(crate) max_state_length: usize,
    /// Set if it takes account events.
    pub(crate) events: Option<Box<EventVerifier>>,
    /// What an operator can do if the IdP does not say when the user authenticated.
    pub(crate) reauth_advice: String,
    /// Set if this is a connection.
    pub(crate) customer: Option<Arc<Customer>>,
    scope: Arc<str>,
}

/// Whom a connection speaks for.
pub(crate) struct Customer {
    pub(crate) organization: Arc<str>,
    /// See [`Membership::stamp`].
    pub(crate) stamp: Arc<str>,
    /// Normalized.
    pub(crate) domains: Vec<String>,
}

impl Customer {
    /// The membership of a user whose verified email address, if any, is in this domain.
    pub(crate) fn member(&self, domain: Option<String>) -> Box<Membership> {
        let (organization, stamp) = (self.organization.clone(), self.stamp.clone());
        Box::new(Membership {
            organization,
            stamp,
            domain: domain.map(Box::from),
            last_check: Default::default(),
        })
    }

    /// Whether someone who signed in earlier is still this customer's user.
    pub(crate) fn vouches_for(&self, member: &Membership) -> bool {
        self.stamp == member.stamp
            && member
                .domain
                .as_deref()
                .is_none_or(|own| self.domains.iter().any(|domain| domain == own))
    }
}

impl RegisteredProvider {
    pub(crate) fn new(
        id: &str,
        protocol: Box<dyn Provider>,
        site: &Site,
        setup: &Setup,
    ) -> Result<Self, ConfigError> {
        if !is_plain_name(id) {
            return Err(ConfigError::new(
                "",
                "a provider's id may hold only letters, digits, `-` and `_`",
            ));
        }
        let (options, root_url) = (protocol.options(), format!("{}/{id}", site.sso_url));
        let given = options.callback_url.unwrap_or_else(|| format!("{root_url}/callback"));
        let callback = site.setting_url("callback_url", &given)?;
        if callback.origin().ascii_serialization() != site.origin {
            tracing::warn!(
                provider = id,
                "`callback_url` is on another origin than `base_url`, so cookies may not reach it"
            );
        }
        // IdPs compare the URL letter by letter, so an absolute one stays as it was written.
        let callback_url = match given.trim() {
            path if path.starts_with('/') => callback.to_string(),
            absolute => absolute.to_owned(),
        };
        let left = options.max_callback_with_state.unwrap_or(0).saturating_sub(callback_url.len());
        let max_state_length = options.max_state_length.unwrap_or(left.max(STATE_ID_LEN));
        if !(STATE_ID_LEN..=MAX_STATE_LEN).contains(&max_state_length) {
            let problem = format!("must be from {STATE_ID_LEN} to {MAX_STATE_LEN}");
            return Err(ConfigError::new("max_state_length", problem));
        }
        let events = options.account_events.map_or(Ok(None), |table| {
            table.settings.and_then(|settings| EventVerifier::new(settings, setup))
        });
        Ok(Self {
            max_state_length,
            events: events.map_err(|error| error.within("account_events"))?.map(Box::new),
            customer: None,
            scope: id.into(),
            protocol: protocol.into(),
            cx: Context {
                id: id.into(),
                root_url,
                callback_url,
                idp_initiated: options.idp_initiated.unwrap_or(false),
                clock: setup.clock.clone(),
                fetcher: setup.fetcher.clone(),
                limits: setup.limits,
                warnings: Arc::new(WarnOnce::new(id)),
            },
            callback,
            label: settings::text("label", options.label)?.unwrap_or_else(|| id.to_owned()),
            hidden: options.hidden.unwrap_or(false),
            idp_logout: options.idp_logout.unwrap_or(true),
            logout_needs_session: options.logout_needs_session.unwrap_or(false),
            keep_tokens: options.keep_tokens.unwrap_or(false),
            recheck: options.recheck,
            passwords: options.passwords.unwrap_or(false),
            faults_are_guesses: options.faults_are_guesses.unwrap_or(false),
            reauth_advice: options.reauth_advice.unwrap_or("have it send that time".to_owned()),
        })
    }

    /// Makes it this customer's connection.
    pub(crate) fn of_customer(self, customer: Arc<Customer>) -> Self {
        let scope = format!("{}/{}", self.id(), customer.stamp).into();
        Self { customer: Some(customer), scope, ..self }
    }

    pub(crate) fn id(&self) -> &str {
        self.cx.id()
    }

    /// The id, if this is a connection.
    pub(crate) fn connection_id(&self) -> Option<&str> {
        self.customer.as_ref().map(|_| self.id())
    }

    /// When to ask the IdP again about a user whom it has just vouched for, if `recheck` is set.
    pub(crate) fn next_recheck(&self) -> Option<NextRecheck> {
        let (every, now) = (self.recheck?.every, self.cx.now());
        Some(NextRecheck::at(after(now, self.cx.budget().calls.spread(every, now))))
    }

    /// What a login that is under way is tied to. It is the id and, for a connection, its stamp. So
    /// a login cannot finish with another issuer or organization than it began with.
    pub(crate) fn scope(&self) -> &str {
        &self.scope
    }

    /// Tries the settings against the IdP, and returns labelled findings.
    pub(crate) async fn check(&self) -> Result<Vec<(String, String)>, Error> {
        let mut findings = self.protocol.check(&self.cx).await?;
        if let Some(events) = &self.events {
            findings.extend(events.check(&self.cx).await?);
        }
        Ok(findings)
    }

    /// Updates the metric of days until a fixed provider's certificates and metadata expire.
    pub(crate) fn record_expiries(&self) {
        if cfg!(feature = "metrics") && self.customer.is_none() {
            for (what, end) in self.protocol.expiries() {
                let days = (unix(end) as f64 - unix(self.cx.now()) as f64) / 86_400.0;
                metrics::set_expiry(&self.cx.fetcher.label, what, days);
            }
        }
    }

    /// Refuses a login that did not begin here, unless `idp_initiated` allows it.
    pub(crate) fn check_idp_initiated(&self) -> Result<(), Error> {
        if !self.cx.idp_initiated {
            refuse!(
                Unsolicited,
                "the message answers no request of ours; to allow that, set `idp_initiated = true`"
            );
        }
        Ok(())
    }

    /// Treats a time of authentication in the future as unknown. It says nothing about how recent
    /// the authentication was: the IdP may be writing its local time as UTC.
    pub(crate) fn forget_future_authentication(&self, identity: &mut Identity) {
        let latest = unix(after(self.cx.now(), self.cx.skew()));
        identity.authenticated_at.take_if(|time| *time > latest);
    }
}
