//! A deployment for real browsers: the application and a real IdP behind nginx.
//!
//! The application is at `app.test` and the IdP at `idp.test`. A third site, `portal.test`, has
//! only the pages that the test gives it.

use std::error::Error;

use http::{Request, Response};
use idaas_core::{HttpClient, Oidc, Saml, SsoBuilder, async_trait};
use url::Url;

use crate::app::Plan;
use crate::keys::OTHER_RSA;
use crate::nginx::{Config, Nginx, Page, Scheme};
use crate::real::{LOGIN, RealIdp};
use crate::saml::{file, with_sp_key};
use crate::webdriver::RealBrowser;
use crate::{Adapter, App};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    /// The IdP is oidc-provider, which answers with a redirect.
    Oidc,
    /// The IdP is SimpleSAMLphp, which answers with a cross-site POST.
    Saml,
}

/// A stage that has its addresses and is not running yet.
pub struct StagePlan {
    pub app: Plan,
    pub idp_url: String,
    pub portal_url: String,
    protocol: Protocol,
    nginx: Config,
}

/// The application has the routes of [`App`], and knows the IdP as the provider `corp`.
pub struct Stage {
    pub app: App,
    pub idp: RealIdp,
    pub portal_url: String,
    pub nginx: Nginx,
    protocol: Protocol,
}

impl StagePlan {
    /// Serves a static page at a URL of the application or the portal.
    pub fn page(&mut self, url: &str, page: Page) {
        self.nginx.page(url, page);
    }

    pub async fn start(mut self, configure: impl FnOnce(SsoBuilder) -> SsoBuilder) -> Stage {
        let app_port = Url::parse(&self.app.address).unwrap().port().unwrap();
        let (app_url, metadata) = (&self.app.url, file(""));
        let public = ("PUBLIC_URL", self.idp_url.as_str());
        let mut idp = match self.protocol {
            Protocol::Oidc => {
                let callback = format!("{app_url}/sso/corp/callback");
                // The IdP cannot resolve `app.test`, so its back channel goes around nginx.
                let slo = format!("http://127.0.0.1:{app_port}/sso/corp/slo");
                let env = [public, ("SP_REDIRECT_URL", &callback), ("SP_BACKCHANNEL_URL", &slo)];
                RealIdp::new("oidc", app_url, &env)
            }
            Protocol::Saml => RealIdp::new(
                "saml",
                app_url,
                &[public, ("SP_METADATA", metadata.to_str().unwrap())],
            ),
        };
        idp.url = self.idp_url;
        self.nginx.proxy("app.test", app_port);
        self.nginx.proxy_with_origin("idp.test", idp.port);
        let nginx = self.nginx.start().await;
        idp.start().await;

        let app = self.app.start(|sso| {
            let sso = sso.http_client(IdpClient::trusting(&nginx));
            configure(match self.protocol {
                Protocol::Oidc => sso.provider("corp", oidc(&idp)),
                Protocol::Saml => sso.provider("corp", saml(&idp)),
            })
        });
        if self.protocol == Protocol::Saml {
            std::fs::write(metadata, app.browser().get("/sso/corp/metadata").await.body).unwrap();
        }
        Stage { app, idp, portal_url: self.portal_url, nginx, protocol: self.protocol }
    }
}

impl Stage {
    pub fn plan(adapter: Adapter, protocol: Protocol, scheme: Scheme) -> StagePlan {
        let nginx = Config::new(scheme);
        StagePlan {
            app: adapter.live_plan().at(&nginx.url("app.test")),
            idp_url: nginx.url("idp.test"),
            portal_url: nginx.url("portal.test"),
            protocol,
            nginx,
        }
    }

    /// Starts a stage with the default settings and no static pages.
    pub async fn start(adapter: Adapter, protocol: Protocol, scheme: Scheme) -> Self {
        Self::plan(adapter, protocol, scheme).start(|sso| sso).await
    }

    /// The URL of this path in the application.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.app.url)
    }

    /// Waits for the IdP's login form.
    pub async fn expect_login_form(&self, browser: &RealBrowser) {
        browser.expect(&self.idp.url, "Password").await;
    }

    /// Waits for the IdP's login form and submits it.
    pub async fn log_in(&self, browser: &RealBrowser) {
        let [(_, username), (_, password)] = LOGIN;
        self.expect_login_form(browser).await;
        browser.log_in(username, password).await;
    }

    /// Waits until this guarded path of the application shows the user.
    pub async fn expect_user(&self, browser: &RealBrowser, path: &str) {
        browser.expect(&self.url(path), "alice@example.org").await;
    }

    /// Signs out of the application and the IdP, and waits for the application's home page.
    pub async fn log_out(&self, browser: &RealBrowser) {
        browser.open(&self.app.sso.logout_url()).await;
        browser.click("Sign out").await;
        if self.protocol == Protocol::Oidc {
            browser.expect(&self.idp.url, "Sign out?").await;
            browser.click("Sign out").await;
        }
        browser.expect(&self.url("/"), "home").await;
    }
}

fn oidc(idp: &RealIdp) -> Oidc {
    let scopes = ["openid", "email", "profile", "groups"];
    Oidc::new(&idp.url, "sp").client_secret("sp-secret").scopes(scopes)
}

fn saml(idp: &RealIdp) -> Saml {
    with_sp_key(Saml::new(), &OTHER_RSA).metadata_url(format!("{}/saml2/idp/metadata.php", idp.url))
}

/// Makes the application's calls to `idp.test`, which the system's resolver does not know.
struct IdpClient(reqwest::Client);

impl IdpClient {
    fn trusting(nginx: &Nginx) -> Self {
        let certificate = reqwest::Certificate::from_pem(nginx.certificate_pem().as_bytes());
        let client = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .pool_max_idle_per_host(0)
            .resolve("idp.test", ([127, 0, 0, 1], 0).into())
            .tls_certs_only([certificate.unwrap()]);
        Self(client.build().unwrap())
    }
}

#[async_trait]
impl HttpClient for IdpClient {
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        _: usize,
    ) -> Result<Response<Vec<u8>>, Box<dyn Error + Send + Sync>> {
        let reply = self.0.execute(request.try_into()?).await?;
        let (status, headers) = (reply.status(), reply.headers().clone());
        let mut response = Response::new(reply.bytes().await?.to_vec());
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Ok(response)
    }
}
