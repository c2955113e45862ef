//! Checks a connection for its customer, before anyone signs in with it.

use std::sync::Arc;

use serde::Serialize;

use super::connection::Connection;
use super::maker::{Maker, Purpose, protocol_name};
use super::slot::Demand;

use crate::base::error::Error;
use crate::base::urls::web_url;
use crate::provider::Login;
use crate::registry::registered::RegisteredProvider;
use crate::web::site::Site;

/// The settings with an address that we call ourselves.
const CALLED_URLS: [&str; 8] = [
    "discovery_url",
    "idp_url",
    "jwks_url",
    "metadata_url",
    "server_url",
    "token_url",
    "user_info_url",
    "validate_url",
];

/// The switches that weaken a check, with what each risks.
const RISKY_SWITCHES: [(&str, &str); 4] = [
    ("legacy_crypto", "is on, so SHA-1 and 1024-bit RSA keys are accepted, and both can be broken"),
    (
        "trust_email",
        "is on, so a user who can type a colleague's address into their profile at the IdP gets \
         that address here",
    ),
    (
        "idp_initiated",
        "is on, so an attacker's link can sign a visitor in to the attacker's account; switch it \
         off unless users start from the IdP's list of applications",
    ),
    (
        "assume_reauth",
        "is on, so someone at a signed-in browser can skip a request to authenticate again",
    ),
];

/// What [`Sso::check_connection`](crate::Sso::check_connection) has found. It holds no secret and
/// nothing about other customers, so you can show all of it to the customer. Escape it in HTML.
#[derive(Clone, Debug, Serialize)]
pub struct ConnectionReport {
    issuer: Option<String>,
    for_idp: Vec<(String, String)>,
    details: Vec<(String, String)>,
    findings: Vec<Finding>,
}

/// Something about a connection that stops logins, or that needs attention.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    is_error: bool,
    setting: Option<String>,
    message: String,
}

impl ConnectionReport {
    /// Whether no finding is an error. Only a [test login](crate::Sso::test_login_url) shows that
    /// the IdP is set up right too.
    pub fn is_ok(&self) -> bool {
        !self.findings.iter().any(Finding::is_error)
    }

    /// What tells this IdP from others, unless the settings are invalid. It is the issuer or entity
    /// id, or the addresses that stand for one. When it changes, the connection's sessions end, and
    /// its subjects may mean other people.
    pub fn issuer(&self) -> Option<&str> {
        self.issuer.as_deref()
    }

    /// The labelled values to enter at the IdP, beginning with the callback URL. They are there
    /// even if the settings are incomplete.
    pub fn for_idp(&self) -> impl Iterator<Item = (&str, &str)> {
        self.for_idp.iter().map(|(label, value)| (label.as_str(), value.as_str()))
    }

    /// Labelled facts about the IdP, such as its login URL and its certificates' fingerprints.
    pub fn details(&self) -> impl Iterator<Item = (&str, &str)> {
        self.details.iter().map(|(label, value)| (label.as_str(), value.as_str()))
    }

    /// The errors, and then the warnings.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    pub(super) async fn of(maker: &Arc<Maker>, connection: &Connection) -> Result<Self, Error> {
        let for_idp = for_idp(&maker.site, connection);
        let mut report = Self { issuer: None, for_idp, details: Vec::new(), findings: Vec::new() };
        report.check_urls(maker, connection);
        match maker.make(connection, Purpose::Test).await? {
            Ok(provider) if report.is_ok() => report.try_idp(&provider).await,
            Ok(_) => {}
            Err(problem) => report.add(true, problem.key(), problem.problem()),
        }
        if connection.setting("metadata_url").is_some() && connection.setting("issuer").is_none() {
            let message = "is not set, so another IdP at `metadata_url` would inherit the sessions; \
                           set it to the IdP's entity id";
            report.add(false, "issuer", message);
        }
        report.check_domains(maker, connection).await?;
        for (key, risk) in RISKY_SWITCHES {
            if connection.setting(key).is_some_and(|value| value == true) {
                report.add(false, key, risk);
            }
        }
        report.findings.sort_by_key(|finding| !finding.is_error);
        Ok(report)
    }

    /// Some of these are first called in the middle of a login.
    fn check_urls(&mut self, maker: &Maker, connection: &Connection) {
        for key in CALLED_URLS {
            let url = connection.setting(key).and_then(|url| web_url(url.as_str()?.trim()));
            if let Some(Err(problem)) = url.map(|url| maker.client.check(&url)) {
                self.add(true, key, problem);
            }
        }
    }

    async fn try_idp(&mut self, provider: &RegisteredProvider) {
        let RegisteredProvider { protocol, cx, .. } = provider;
        self.issuer = protocol.options().issuer.map(|issuer| issuer.trim_end().to_owned());
        let found = match provider.check().await {
            Ok(found) => found,
            Err(error) => return self.add(true, "", error.detail()),
        };
        // Nobody is sent to this login. It shows whether one can begin.
        if let Err(error) = protocol.start(cx, &Login::placeholder(cx.callback_url())).await {
            return self.add(true, "", error.detail());
        }
        for (label, text) in found {
            if label == "Warning" {
                self.add(false, "", &text);
            } else if self.for_idp().all(|(known, _)| known != label) {
                self.details.push((label, text));
            }
        }
        protocol.warnings(cx).await.iter().for_each(|warning| self.add(false, "", warning));
    }

    async fn check_domains(&mut self, maker: &Maker, connection: &Connection) -> Result<(), Error> {
        if connection.domains().len() == 0 {
            let message = "there are none, so nobody finds the connection by their email address, and \
                           every user with an address is a guest";
            self.add(false, "domains", message);
        }
        for domain in connection.valid_domains() {
            let holder = maker.domains.holder(&domain, Demand::Fresh).await?;
            if holder.is_some_and(|holder| *holder != *connection.id()) {
                self.add(true, "domains", &format!("{domain} belongs to another connection"));
            }
        }
        Ok(())
    }

    fn add(&mut self, is_error: bool, setting: &str, message: &str) {
        let setting = Some(setting.to_owned()).filter(|setting| !setting.is_empty());
        self.findings.push(Finding { is_error, setting, message: message.to_owned() });
    }
}

impl Finding {
    /// Whether it stops logins. Otherwise it is a warning.
    pub fn is_error(&self) -> bool {
        self.is_error
    }

    /// The setting at fault, if it is one in particular.
    pub fn setting(&self) -> Option<&str> {
        self.setting.as_deref()
    }

    /// What is wrong, in English. `Display` puts the setting's name before it.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl std::fmt::Display for Finding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.setting {
            Some(setting) => write!(f, "setting `{setting}`: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

fn for_idp(site: &Site, connection: &Connection) -> Vec<(String, String)> {
    let of_protocol: &[(&str, &str)] = match protocol_name(connection).as_str() {
        "saml" => {
            &[("Entity id", "metadata"), ("Metadata URL", "metadata"), ("Single logout URL", "slo")]
        }
        "oidc" => &[("Back-channel logout URL", "slo"), ("Front-channel logout URL", "slo")],
        _ => &[],
    };
    let events = connection.setting("account_events").map(|_| ("Account events URL", "events"));
    let endpoints = [
        &[("Callback URL", "callback")],
        of_protocol,
        events.as_slice(),
        &[("Login start URL", "login")],
    ];
    let url = |endpoint: &str| format!("{}/{}/{endpoint}", site.sso_url, connection.id());
    let urls =
        endpoints.concat().into_iter().map(|(label, endpoint)| (label.to_owned(), url(endpoint)));
    urls.chain([("URL after logout".to_owned(), site.after_idp_logout().to_owned())]).collect()
}
