//! Many rechecks at once, at an IdP that is slow or silent.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use http::{Request, Response};
use idaas_core::{BoxError, HttpClient, Limits, Oidc, async_trait};
use idaas_tests::oidc::{self, Scripted};
use idaas_tests::process::eventually;
use idaas_tests::{Adapter, Browser, keys, on_both};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::RwLock;

use crate::stores::patient;

const EVERY: Duration = Duration::from_secs(300);
const CROWD: usize = 40;

/// Each of its refresh tokens works once. It spends one as soon as the call arrives, and replies
/// when the gate is open.
#[derive(Clone)]
struct Rotating {
    scripted: idaas_tests::doubles::TestHttp,
    spent: Arc<Mutex<HashSet<String>>>,
    gate: Arc<RwLock<()>>,
}

#[async_trait]
impl HttpClient for Rotating {
    async fn send(
        &self,
        call: Request<Vec<u8>>,
        max: usize,
    ) -> Result<Response<Vec<u8>>, BoxError> {
        let form = format!("x:?{}", String::from_utf8_lossy(call.body()));
        let Some(token) = idaas_tests::param(&form, "refresh_token") else {
            let reply = self.scripted.send(call, max).await?;
            let fresh =
                |body| String::from_utf8(body).unwrap().replace("refresh-token-1", &keys::unique());
            return Ok(reply.map(|body| fresh(body).into_bytes()));
        };
        let (status, body): (u16, Value) = match self.spent.lock().insert(token) {
            true => (200, json!({"access_token": "a", "refresh_token": keys::unique()})),
            false => (400, json!({"error": "invalid_grant"})),
        };
        drop(self.gate.read().await);
        Ok(Response::builder().status(status).body(body.to_string().into_bytes())?)
    }
}

impl Rotating {
    fn calls(&self) -> usize {
        self.spent.lock().len()
    }
}

/// Four calls may be under way at a time, two of them for rechecks.
async fn crowd(on: Adapter, provider: Oidc, limits: Limits) -> (Scripted, Rotating, Vec<Browser>) {
    let http = oidc::idp();
    let client = Rotating { scripted: http.clone(), spent: Arc::default(), gate: Arc::default() };
    let app = on.plan().start(|sso| {
        let sso = sso.provider("corp", provider.recheck(EVERY));
        sso.http_client(client.clone()).limits(limits.idp_calls(4))
    });
    let (idp, mut browsers) = (Scripted { app, http }, Vec::new());
    for _ in 0..CROWD {
        browsers.push(idp.log_in(json!({})).await.0);
    }
    (idp, client, browsers)
}

async fn statuses(browsers: &[Browser]) -> Vec<u16> {
    join_all(browsers.iter().map(async |browser| browser.get("/me").await.status)).await
}

async fn a_slow_idp_gets_few_calls_signs_nobody_out_and_still_takes_logins(on: Adapter) {
    let (idp, client, browsers) =
        crowd(on, oidc::provider(), patient().outbound_timeout(EVERY)).await;
    idp.app.clock.advance(300);
    let closed = client.gate.write().await;
    let answered = Mutex::new(0);
    let requests = join_all(browsers.iter().map(async |browser| {
        assert!(browser.user().await.is_some());
        *answered.lock() += 1;
    }));
    let meanwhile = async {
        eventually("the others are put off", async || *answered.lock() == CROWD - 2).await;
        assert_eq!((idp.log_in(json!({})).await.1.status, client.calls()), (200, 2));
        drop(closed);
    };
    tokio::join!(requests, meanwhile);
    idp.app.clock.advance(300);
    for browser in &browsers {
        assert!(browser.user().await.is_some());
    }
    assert_eq!(client.calls(), CROWD + 2);
}

async fn a_refresh_is_seen_through_after_its_request_has_stopped_waiting(on: Adapter) {
    let limits = patient().outbound_timeout(Duration::from_secs(3));
    let (idp, client, browsers) = crowd(on, oidc::provider(), limits).await;
    idp.app.clock.advance(300);
    let closed = client.gate.write().await;
    assert!(browsers[0].user().await.is_some());
    idp.app.store.calls();
    drop(closed);
    eventually("the task ends", async || idp.app.store.calls().contains(&"release")).await;
    idp.app.clock.advance(300);
    assert_eq!((browsers[0].user().await.is_some(), client.calls()), (true, 2));
}

async fn a_recheck_that_gets_no_turn_ends_no_session_even_past_the_limit(on: Adapter) {
    let provider = oidc::provider().recheck_outage(Duration::ZERO);
    let limits = patient().outbound_timeout(Duration::from_secs(3));
    let (idp, client, browsers) = crowd(on, provider, limits).await;
    idp.app.clock.advance(300);
    let closed = client.gate.write().await;
    let meanwhile = async {
        eventually("both slots are taken", async || client.calls() == 2).await;
        assert_eq!(statuses(&browsers[2..4]).await, [503; 2]);
        drop(closed);
    };
    assert_eq!(tokio::join!(statuses(&browsers[..2]), meanwhile).0, [200; 2]);
    assert_eq!(statuses(&browsers[2..4]).await, [200; 2]);
}

async fn sessions_that_began_together_do_not_fall_due_together(on: Adapter) {
    let (idp, client, browsers) = crowd(on, oidc::provider(), patient()).await;
    let mut calls = Vec::new();
    for seconds in [224, 38, 38] {
        idp.app.clock.advance(seconds);
        for browser in &browsers {
            browser.user().await.unwrap();
        }
        calls.push(client.calls());
    }
    assert!(calls[0] == 0 && (1..CROWD).contains(&calls[1]) && calls[2] == CROWD, "{calls:?}");
}

async fn a_store_without_leases_still_lets_one_request_spend_the_token(on: Adapter) {
    let (idp, client, browsers) =
        crowd(on, oidc::provider(), patient().outbound_timeout(EVERY)).await;
    idp.app.store.drop_leases();
    for round in 1..3 {
        idp.app.clock.advance(300);
        assert_eq!(
            (statuses(&vec![browsers[0].clone(); 10]).await, client.calls()),
            (vec![200; 10], round)
        );
    }
}

async fn a_second_tabs_login_does_not_bring_a_spent_token_back(on: Adapter) {
    for calls in 0.. {
        let (http, limits) = (oidc::idp(), patient());
        let client =
            Rotating { scripted: http.clone(), spent: Arc::default(), gate: Arc::default() };
        let provider = oidc::provider().keep_tokens(true);
        let app = on
            .plan()
            .start(|sso| sso.provider("corp", provider).http_client(client.clone()).limits(limits));
        let idp = Scripted { app, http };
        let browser = idp.app.browser();
        let to_idp = [browser.get("/mail").await, browser.get("/mail").await];
        browser.visit(&idp.answer(&to_idp[0], json!({}))).await;
        let user = idp.app.user_of(&browser).await;
        idp.app.clock.advance(290);
        let callback = idp.answer(&to_idp[1], json!({}));
        // While the login has the lock, the refresh cannot finish.
        let refresh = idp.app.sso.access_token(&user);
        let refresh = tokio::time::timeout(Duration::from_millis(300), refresh);
        let interrupted = idp.app.store.interleave(browser.get(&callback), calls, refresh).await;
        assert!(idp.app.sso.access_token(&user).await.is_ok(), "after {calls} calls");
        if !interrupted {
            break;
        }
    }
}

on_both! {
    a_slow_idp_gets_few_calls_signs_nobody_out_and_still_takes_logins,
    a_refresh_is_seen_through_after_its_request_has_stopped_waiting,
    a_recheck_that_gets_no_turn_ends_no_session_even_past_the_limit,
    sessions_that_began_together_do_not_fall_due_together,
    a_store_without_leases_still_lets_one_request_spend_the_token,
    a_second_tabs_login_does_not_bring_a_spent_token_back,
}
