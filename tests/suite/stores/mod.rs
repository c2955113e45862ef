pub mod app_session;
mod bridge;
mod cache;
mod conformance;
mod faults;
mod floods;
mod instances;
mod outages;
mod redis;

use std::process::Command;

use idaas_core::Limits;
use idaas_core::store::Store;
use idaas_tests::app::{LOGIN_URL, SECRET, jwt};
use idaas_tests::keys::{self, RSA};
use idaas_tests::process::{Process, eventually, free_port};
use idaas_tests::saml::{self, file};
use idaas_tests::stores::Redis;
use idaas_tests::{Adapter, App, Browser, on_both};
use serde_json::json;

/// An example server: a process of its own.
struct Instance {
    address: String,
    process: Process,
}

impl Instance {
    async fn start(on: Adapter, settings: &str) -> Self {
        Self::start_with(Command::new(on.example_server()), settings).await
    }

    async fn start_with(mut command: Command, settings: &str) -> Self {
        let (port, settings) = (free_port(), file(settings));
        command.arg(settings).args(["--listen", &format!("127.0.0.1:{port}")]);
        Self {
            address: format!("http://127.0.0.1:{port}"),
            process: Process::start(&mut command, port).await,
        }
    }

    /// The same browser, sent here by the load balancer.
    fn route(&self, issuer: &App, browser: &Browser) -> Browser {
        browser.routed(&issuer.url, &self.address)
    }
}

/// Settings with the `base_url` of `issuer`, whose tokens and assertions they therefore accept.
fn settings(issuer: &App, top: &str, provider: &str) -> String {
    format!("base_url = '{}'\nsecret = '{SECRET}'\n{top}\n[providers.corp]\n{provider}", issuer.url)
}

fn jwt_settings() -> String {
    format!("protocol = 'jwt'\nlogin_url = '{LOGIN_URL}'\nkey = '''{}'''\n", keys::public_pem(&RSA))
}

fn saml_settings() -> String {
    let idp = format!("issuer = '{}'\nlogin_url = 'https://idp.test/sso'", saml::ISSUER);
    format!("protocol = 'saml'\n{idp}\nkey = '''{}'''\n", keys::public_pem(&RSA))
}

/// So that a busy machine does not fail a test that is not about time.
pub fn patient() -> Limits {
    Limits::new().store_timeout(std::time::Duration::from_secs(60))
}
