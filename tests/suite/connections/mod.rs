//! Customers' connections, which are added while the application runs.

mod account_events;
mod budget;
mod cache;
mod email;
mod folder;
mod hostile;
mod lifetime;
mod networks;
mod protocols;
mod sessions;
mod setup;
mod shared_key;
mod stored;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use idaas_core::{
    BoxError, Connection, ConnectionSettings, Connections, Error, Require, SsoBuilder, User,
    async_trait,
};
use idaas_tests::app::{LOGIN_URL, Plan, jwt};
use idaas_tests::doubles::TestHttp;
use idaas_tests::keys::{self, OTHER_RSA, RSA};
use idaas_tests::process::eventually;
use idaas_tests::{Adapter, App, Browser, Reply, form, merged, oidc, on_both, saml};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::RwLock;

/// In seconds. It is so long that the watcher, which sleeps in real time, stays out of the way.
const REFRESH: i64 = 600;

/// An application's table of connections, with a record of its calls and a switch to break it.
#[derive(Clone, Default)]
pub struct Table(Arc<Mutex<Rows>>, Arc<RwLock<()>>);

#[derive(Default)]
struct Rows {
    /// As JSON, so that every test also stores and reads its connections.
    rows: Vec<String>,
    calls: Vec<String>,
    tests: Vec<String>,
    is_down: bool,
    /// Reading this id waits for the table's lock.
    slow: Option<String>,
}

impl Table {
    pub fn put(&self, connection: Connection) {
        self.remove(connection.id());
        self.0.lock().rows.push(serde_json::to_string(&connection).unwrap());
    }

    fn remove(&self, id: &str) {
        self.0.lock().rows.retain(|row| serde_json::from_str::<Value>(row).unwrap()["id"] != id);
    }

    fn set_down(&self, is_down: bool) {
        self.0.lock().is_down = is_down;
    }

    /// The ids and domains that were asked for since the last time.
    fn calls(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().calls)
    }

    /// Like a database that ignores case, and lets the oldest row win.
    async fn find(
        &self,
        name: &str,
        fits: impl Fn(&Connection) -> bool,
    ) -> Result<Option<Connection>, BoxError> {
        let (found, is_slow) = {
            let mut state = self.0.lock();
            state.calls.push(name.to_owned());
            if state.is_down {
                return Err("the database is down".into());
            }
            let mut rows = state.rows.iter().map(|row| serde_json::from_str(row).unwrap());
            (rows.find(fits), state.slow.as_deref() == Some(name))
        };
        tokio::task::yield_now().await;
        if is_slow {
            drop(self.1.read().await);
        }
        Ok(found)
    }
}

#[async_trait]
impl Connections for Table {
    async fn by_id(&self, id: &str) -> Result<Option<Connection>, BoxError> {
        self.find(id, |row| row.id().eq_ignore_ascii_case(id)).await
    }

    /// It also matches subdomains, as a careless query might.
    async fn by_domain(&self, domain: &str) -> Result<Option<Connection>, BoxError> {
        let lists =
            |own: &str| Connection::normalize_domain(own).is_some_and(|own| domain.ends_with(&own));
        self.find(domain, |row| row.domains().any(lists)).await
    }

    async fn tested(
        &self,
        row: &Connection,
        outcome: Result<&User, &Error>,
    ) -> Result<(), BoxError> {
        let outcome = outcome.map_or_else(|error| error.code().as_str(), User::subject);
        self.0.lock().tests.push(format!("{}: {outcome}", row.id()));
        Ok(())
    }
}

/// A connection without settings, for the organization `{id} inc` and the domain `{id}.example`.
fn bare(id: &str) -> Connection {
    Connection::new(id, format!("{id} inc")).with_domains([format!("{id}.example")])
}

/// Like the next two, it trusts the same issuer and key as every other test connection.
pub fn jwt_row(id: &str) -> Connection {
    let row = bare(id).with("protocol", "jwt").with("login_url", LOGIN_URL);
    row.with("issuer", "https://idp.test/").with("key", keys::public_pem(&RSA))
}

fn saml_row(id: &str) -> Connection {
    let row = bare(id).with("protocol", "saml").with("idp_initiated", true);
    row.with("metadata", saml::metadata(saml::ISSUER, &RSA))
}

fn oidc_row(id: &str) -> Connection {
    let row = bare(id).with("protocol", "oidc").with("issuer", oidc::ISSUER);
    row.with("client_id", "client").with("client_secret", "s3cret")
}

fn settings() -> ConnectionSettings {
    ConnectionSettings::new()
        .refresh(Duration::from_secs(REFRESH as u64))
        .source_timeout(Duration::from_secs(60))
}

/// An application with connections, and the IdP that answers their calls.
pub struct Site {
    pub app: App,
    pub table: Table,
    http: TestHttp,
}

impl Site {
    fn new(on: Adapter, rows: impl IntoIterator<Item = Connection>) -> Self {
        Self::start(on.plan(), rows, |sso| sso)
    }

    pub fn start(
        plan: Plan,
        rows: impl IntoIterator<Item = Connection>,
        more: impl FnOnce(SsoBuilder) -> SsoBuilder,
    ) -> Self {
        let table = Table::default();
        rows.into_iter().for_each(|row| table.put(row));
        Self::over(plan, table, more)
    }

    fn over(plan: Plan, table: Table, more: impl FnOnce(SsoBuilder) -> SsoBuilder) -> Self {
        let http = oidc::idp();
        let app = plan.start(|sso| {
            let sso = sso.connections(table.clone()).connection_settings(settings());
            more(sso.http_client(http.clone()).unchecked_connection_client(http.clone()))
        });
        Self { app, table, http }
    }

    /// A second instance, with the same address, table, store and clock.
    fn twin(&self, on: Adapter) -> Self {
        Self::over(self.app.beside(on), self.table.clone(), |sso| sso)
    }

    /// The same browser, sent to this instance.
    fn serving(&self, browser: &Browser) -> Browser {
        browser.routed(&self.app.url, &self.app.address)
    }

    /// Saves the connection, and waits until its old copy has expired.
    fn edit(&self, row: Connection) {
        self.table.put(row);
        self.app.clock.advance(REFRESH);
    }

    async fn log_in(&self, id: &str, changes: Value) -> (Browser, Reply) {
        let browser = self.app.browser();
        let reply = browser.visit(&callback(&self.app, id, changes)).await;
        (browser, reply)
    }

    pub async fn signed_in(&self, id: &str) -> Browser {
        let (browser, reply) = self.log_in(id, json!({})).await;
        reply.is_page(&format!("{}/", self.app.url));
        browser
    }

    /// An unsigned assertion for `alice` of this connection.
    fn assertion(&self, id: &str) -> String {
        readdress(&self.app.assertion(), id).replace("@example.org", &format!("@{id}.example"))
    }

    async fn post_saml(&self, browser: &Browser, id: &str, content: &str) -> Reply {
        let response = keys::b64(readdress(&self.app.response(content), id));
        browser.post_from_idp(&format!("/sso/{id}/callback"), &[("SAMLResponse", &response)]).await
    }

    /// Prepares the token reply for this redirect, and returns the callback's path.
    fn oidc_answer(&self, id: &str, to_idp: &Reply) -> String {
        let token = self.oidc_token(id, json!({"nonce": to_idp.param("nonce")}));
        self.http.set("/token", 200, json!({"access_token": "a", "id_token": token}));
        format!("/sso/{id}/callback?{}", form(&[("code", "c"), ("state", &to_idp.param("state"))]))
    }

    fn oidc_token(&self, id: &str, changes: Value) -> String {
        let usual = json!({"iss": oidc::ISSUER, "aud": "client", "sid": "1", "email": format!("alice@{id}.example")});
        let claims = merged(self.app.claims(usual), changes);
        keys::jwt(&RSA, json!({"alg": "RS256"}), &claims)
    }

    async fn signed_in_by_oidc(&self, id: &str) -> Browser {
        let browser = self.app.browser();
        let to_idp = browser.get(&format!("/sso/{id}/login")).await;
        browser.visit(&self.oidc_answer(id, &to_idp)).await.is_page(&format!("{}/", self.app.url));
        browser
    }
}

/// The callback with a token for `alice` of this connection.
fn callback(app: &App, id: &str, changes: Value) -> String {
    let claims = merged(app.claims(json!({"email": format!("alice@{id}.example")})), changes);
    format!("/sso/{id}/callback?id_token={}", keys::jwt(&RSA, json!({"alg": "RS256"}), &claims))
}

fn readdress(xml: &str, id: &str) -> String {
    xml.replace("/sso/corp/", &format!("/sso/{id}/"))
}

async fn is_in(browser: &Browser) -> bool {
    browser.user().await.is_some()
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part} is not in {text}");
}
