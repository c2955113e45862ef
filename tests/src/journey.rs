//! Whole logins by any protocol, with an IdP that answers at once. Each reply on the way must fit
//! through a stock nginx, and so must the browser's cookies.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use idaas_core::{Cas, SsoBuilder};
use serde_json::json;

use crate::app::{Plan, jwt};
use crate::keys::{self, OTHER_RSA};
use crate::mock_idp::BackChannel;
use crate::{Adapter, App, Browser, Reply, oidc, param, saml};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    /// With its default, `idp_initiated`, so the page goes to the IdP and no state does.
    Jwt,
    JwtWithState,
    /// With signed requests, and a cross-site POST as the answer.
    Saml,
    Oidc,
    Cas,
    /// With `exact_service`, so the answer has neither a state nor a page.
    ExactCas,
}

impl Protocol {
    pub const WITH_STATE: [Self; 4] = [Self::JwtWithState, Self::Saml, Self::Oidc, Self::Cas];
    pub const WITH_PAGE: [Self; 5] =
        [Self::Jwt, Self::JwtWithState, Self::Saml, Self::Oidc, Self::Cas];
}

/// A request that a tab is about to make.
#[derive(Clone, Debug)]
pub struct Step {
    pub url: String,
    /// The field that the IdP's page posts.
    saml_response: Option<String>,
}

/// An application with the provider `corp`, and its IdP.
pub struct World {
    pub app: App,
    pub protocol: Protocol,
    back_channel: BackChannel,
    idp_visits: AtomicUsize,
}

impl Step {
    pub fn get(url: impl Into<String>) -> Self {
        Self { url: url.into(), saml_response: None }
    }

    pub fn is_post(&self) -> bool {
        self.saml_response.is_some()
    }

    /// See [`Browser::hang_up_at`].
    pub async fn hang_up_at(&self, nth: usize, app: &App, browser: &Browser) -> bool {
        let Some(xml) = &self.saml_response else {
            return browser.hang_up_at(nth, app, &self.url, None).await;
        };
        browser.cross_site().hang_up_at(nth, app, &self.url, Some(&[("SAMLResponse", xml)])).await
    }

    pub async fn send(&self, browser: &Browser) -> Reply {
        assert!(self.url.len() < 8100, "nginx refuses a request line of {}", self.url.len());
        let reply = match &self.saml_response {
            Some(xml) => browser.cross_site().post(&self.url, &[("SAMLResponse", xml)]).await,
            None => browser.get(&self.url).await,
        };
        assert!(reply.head_bytes() < 4096, "a head of {} bytes: {reply:?}", reply.head_bytes());
        assert_cookies_fit(browser);
        reply
    }
}

#[track_caller]
pub fn assert_cookies_fit(browser: &Browser) {
    assert!(browser.cookie_header().len() < 4096, "{}", browser.cookie_header());
}

impl World {
    /// On `https://app.test`, where cookies have their longest names.
    pub fn new(on: Adapter, protocol: Protocol) -> Self {
        Self::start(on.plan().at("https://app.test"), protocol, |sso| sso)
    }

    pub fn start(
        plan: Plan,
        protocol: Protocol,
        more: impl FnOnce(SsoBuilder) -> SsoBuilder,
    ) -> Self {
        println!("{protocol:?}");
        let (back_channel, cas) = (BackChannel::new(), Cas::new("https://idp.test/cas"));
        let app = plan.start(|sso| {
            let sso = sso.http_client(back_channel.clone());
            more(match protocol {
                Protocol::Jwt => sso.provider("corp", jwt()),
                Protocol::JwtWithState => sso.provider("corp", jwt().idp_initiated(false)),
                Protocol::Saml => sso.provider(
                    "corp",
                    saml::with_sp_key(saml::provider().idp_initiated(false), &OTHER_RSA),
                ),
                Protocol::Oidc => sso.provider("corp", oidc::provider()),
                Protocol::Cas => sso.provider("corp", cas),
                Protocol::ExactCas => sso.provider("corp", cas.exact_service(true)),
            })
        });
        Self { app, protocol, back_channel, idp_visits: AtomicUsize::new(0) }
    }

    pub fn browser(&self) -> Browser {
        self.app.browser().person()
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.app.url)
    }

    /// How often the IdP has answered since the last call.
    pub fn idp_visits(&self) -> usize {
        self.idp_visits.swap(0, SeqCst)
    }

    /// How many codes and tickets the IdP has refused, such as for their second use.
    pub fn refused_codes(&self) -> usize {
        self.back_channel.refused()
    }

    /// Opens the page, and goes on as `alice` for as long as a browser would.
    pub async fn open(&self, browser: &Browser, page: &str) -> Reply {
        self.go_on(browser, Step::get(page).send(browser).await).await
    }

    pub async fn go_on(&self, browser: &Browser, mut reply: Reply) -> Reply {
        for _ in 0..20 {
            let Some(step) = self.next(&reply, "alice") else { return reply };
            reply = step.send(browser).await;
        }
        panic!("too many redirects: {reply:?}");
    }

    /// Begins a login for this page, and returns the IdP's answer for this user.
    pub async fn answer(&self, browser: &Browser, page: &str, user: &str) -> Step {
        let mut step = Step::get(page);
        while !step.url.contains("/callback") {
            step = self.next(&step.send(browser).await, user).unwrap();
        }
        step
    }

    /// What a browser does after this reply. At the IdP, it is signed in as `user`.
    pub fn next(&self, reply: &Reply, user: &str) -> Option<Step> {
        let has_location = reply.headers.contains_key("location");
        let url = if has_location { reply.location() } else { reply.refresh()? };
        let is_idp = url.starts_with("https://idp.test/") || url.starts_with("https://login.test/");
        Some(if is_idp { self.play_idp(&url, user) } else { Step::get(url) })
    }

    fn play_idp(&self, url: &str, user: &str) -> Step {
        self.idp_visits.fetch_add(1, SeqCst);
        let (app, get) = (&self.app, |name| param(url, name).unwrap());
        Step::get(match self.protocol {
            Protocol::Jwt | Protocol::JwtWithState => {
                let token = app.token(json!({"sub": user}));
                app.callback(&[("id_token", &token), ("target_url", &get("target_url"))])
            }
            Protocol::Saml => {
                let id = saml::find(&saml::inflate(&get("SAMLRequest")), r#" ID="(.*?)""#);
                assert!(id.len() <= 255 && get("RelayState").len() <= 80);
                let answers = format!(r#" InResponseTo="{id}"$0"#);
                let assertion = app.assertion().replace(">alice<", &format!(">{user}<"));
                let assertion = saml::sign(&saml::edit(&assertion, " Recipient", &answers));
                let saml_response = Some(keys::b64(saml::edit(
                    &app.response(&assertion),
                    " Destination",
                    &answers,
                )));
                return Step { url: self.url("/sso/corp/callback"), saml_response };
            }
            Protocol::Oidc => {
                let claims = json!({"sub": user, "iss": oidc::ISSUER, "aud": "client", "nonce": get("nonce")});
                let tokens = json!({"access_token": "a", "id_token": app.token(claims)});
                let code = self.back_channel.issue(get("code_challenge"), tokens.to_string());
                app.callback(&[("code", &code), ("state", &get("state"))])
            }
            Protocol::Cas | Protocol::ExactCas => {
                let (service, user) = (get("service"), format!("<user>{user}</user>"));
                let success = format!("<authenticationSuccess>{user}</authenticationSuccess>");
                let ticket = self.back_channel.issue(service.clone(), success);
                format!("{service}{}ticket={ticket}", if service.contains('?') { '&' } else { '?' })
            }
        })
    }
}

/// A path whose query has this many characters that do not compress.
pub fn long_page(random: &mut fastrand::Rng, characters: usize) -> String {
    const ALPHABET: &[u8] =
        b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~&=/:,+";
    let query = (0..characters).map(|_| char::from(ALPHABET[random.usize(..ALPHABET.len())]));
    "/mail?".chars().chain(query).collect()
}
