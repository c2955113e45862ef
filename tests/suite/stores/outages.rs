//! A Redis that is full, and an instance that is killed while it has a lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use axum::routing::{get, post};
use idaas_core::store::RedisStore;
use idaas_core::{ErrorCode, Oidc, SsoBuilder};
use idaas_tests::doubles::serve;
use idaas_tests::events::{self, event};
use idaas_tests::oidc::{self, Scripted};
use parking_lot::Mutex;

use super::*;
use crate::sessions::are_in;

fn on_redis(sso: SsoBuilder, redis: &Redis) -> SsoBuilder {
    sso.store(RedisStore::new(&redis.url).unwrap()).limits(patient())
}

fn set_full(redis: &Redis, is_full: bool) {
    redis.run::<()>(&["CONFIG", "SET", "maxmemory", if is_full { "1" } else { "0" }]);
}

async fn a_full_redis_keeps_no_leaver_in(on: Adapter) {
    let (redis, provider) = (Redis::start(&[]).await, jwt().account_events(events::settings()));
    let app = on.plan().start(|sso| on_redis(sso, &redis).provider("corp", provider));
    let [ann, ben, cy, stays] = [
        app.signed_in(json!({"sub": "ann"})).await,
        app.signed_in(json!({"sub": "ben"})).await,
        app.signed_in(json!({"sub": "cy"})).await,
        app.signed_in(json!({"sub": "dee"})).await,
    ];
    let disable = |data| event("ud:user:disable", data);
    let by_id = [disable(json!({"userId": "ann"})), disable(json!({"userId": "ben"}))];
    set_full(&redis, true);
    assert_eq!(app.deliver(&by_id).await, ["retried"; 2]);
    app.deliver(&[disable(json!({"userId": "user_3", "username": "cy"}))]).await;
    assert_eq!(are_in([&ann, &ben, &cy, &stays]).await, [false, false, false, true]);
    set_full(&redis, false);
    assert_eq!(app.deliver(&by_id).await, ["success"; 2]);
}

async fn with_a_full_redis_the_calls_that_end_sessions_say_what_happened(on: Adapter) {
    let redis = Redis::start(&[]).await;
    let app = on.plan().start(|sso| on_redis(sso, &redis).provider("corp", jwt()));
    let (here, phone) = (app.signed_in(json!({})).await, app.signed_in(json!({})).await);
    let user = app.user_of(&here).await;
    set_full(&redis, true);
    app.sso.end_other_sessions(&user).await.unwrap();
    assert_eq!(are_in([&here, &phone]).await, [true, false]);

    let error = app.sso.end_sessions("corp", "alice").await.unwrap_err();
    assert_eq!((error.code(), here.user().await), (ErrorCode::StoreUnavailable, None));
    assert!(error.detail().contains("have ended"), "{error:?}");
}

async fn a_full_redis_is_an_outage_of_the_recheck(on: Adapter) {
    let (redis, http) = (Redis::start(&[]).await, oidc::idp());
    let provider = oidc::provider().recheck(Duration::from_secs(300));
    let provider = provider.recheck_outage(Duration::from_secs(100));
    let app = on
        .plan()
        .start(|sso| on_redis(sso, &redis).provider("corp", provider).http_client(http.clone()));
    let idp = Scripted { app, http };
    let (browser, _) = idp.log_in(json!({})).await;
    idp.grant(&idp.token(json!({})));
    for (seconds, is_full, status, calls) in
        [(300, true, 200, 1), (99, true, 200, 1), (1, true, 503, 1), (0, false, 200, 2)]
    {
        set_full(&redis, is_full);
        idp.app.clock.advance(seconds);
        let found = (browser.get("/me").await.status, idp.http.requests("/token").len());
        assert_eq!(found, (status, calls));
    }
}

async fn a_silent_store_is_not_waited_for_once_for_each_event(on: Adapter) {
    let limits = Limits::new().store_timeout(Duration::from_millis(50));
    let provider = jwt().account_events(events::settings());
    let app = on.plan().start(|sso| sso.provider("corp", provider).limits(limits));
    let events: Vec<_> = (0..300).map(|it| event("ud:user:lock", json!({"userId": it}))).collect();
    app.store.set_broken(Some("hang"));
    assert_eq!(app.deliver(&events).await, ["retried"; 300]);
    assert!(app.store.calls().len() < 300);
}

/// An IdP on loopback whose next token call, once `hangs` is set, gets no answer.
#[derive(Default)]
struct Hanging {
    url: Mutex<String>,
    id_token: Mutex<String>,
    hangs: AtomicBool,
}

impl Hanging {
    async fn start() -> Arc<Self> {
        let idp = Arc::new(Self::default());
        let (for_discovery, for_token) = (idp.clone(), idp.clone());
        let discovery = async move || {
            let url = for_discovery.url.lock().clone();
            let own = json!({"issuer": url, "token_endpoint": format!("{url}/token"), "jwks_uri": format!("{url}/jwks")});
            axum::Json(oidc::discovery(own))
        };
        let token = async move || {
            if for_token.hangs.swap(false, SeqCst) {
                std::future::pending::<()>().await;
            }
            axum::Json(
                json!({"access_token": "a", "refresh_token": "r", "id_token": *for_token.id_token.lock()}),
            )
        };
        let router = axum::Router::new()
            .route("/.well-known/openid-configuration", get(discovery))
            .route(
                "/jwks",
                get(async || axum::Json(json!({"keys": [keys::jwk(&RSA, "1234567890123456789")]}))),
            )
            .route("/token", post(token));
        let url = serve(router).await;
        *idp.url.lock() = url;
        idp
    }

    /// Sends the request to a new instance, and kills that while it waits for the token call.
    async fn kill_during(
        &self,
        on: Adapter,
        settings: &str,
        app: &App,
        browser: &Browser,
        url: &str,
    ) {
        let doomed = Instance::start(on, settings).await;
        self.hangs.store(true, SeqCst);
        let browser = doomed.route(app, browser);
        tokio::select! {
            biased;
            () = eventually("the IdP is called", async || !self.hangs.load(SeqCst)) => drop(doomed),
            reply = browser.get(url) => panic!("{reply:?}"),
        }
    }
}

async fn the_lock_of_a_killed_instance_lasts_only_for_its_lease(on: Adapter) {
    let (redis, idp) = (Redis::start(&[]).await, Hanging::start().await);
    let url = idp.url.lock().clone();
    let provider = Oidc::new(&url, "client").client_secret("s").recheck(Duration::from_secs(1));
    let app = on.live_plan().start(|sso| on_redis(sso, &redis).provider("corp", provider));
    let provider = format!(
        "protocol = 'oidc'\nissuer = '{url}'\nclient_id = 'client'\nclient_secret = 's'\nrecheck = 1"
    );
    let settings =
        settings(&app, &format!("store = '{}'\nlimits.store_timeout = 60", redis.url), &provider);
    // A lock is the only value of 24 bytes.
    let leases = || -> Vec<i64> {
        let is_lock =
            |key: &&String| redis.try_run(&["STRLEN", key]).is_ok_and(|bytes: usize| bytes == 24);
        redis.keys().iter().filter(is_lock).map(|key| redis.run(&["PTTL", key])).collect()
    };

    let browser = app.browser();
    let to_idp = browser.get("/me").await;
    let claims = json!({"iss": url, "aud": "client", "nonce": to_idp.param("nonce")});
    *idp.id_token.lock() = app.token(claims);
    let callback = app.callback(&[("code", "c"), ("state", &to_idp.param("state"))]);
    idp.kill_during(on, &settings, &app, &browser, &callback).await;
    assert!(leases().iter().all(|millis| *millis <= 5000));
    assert_eq!(browser.visit(&callback).await.status, 200);

    tokio::time::sleep(Duration::from_secs(1)).await;
    *idp.id_token.lock() = app.token(json!({"iss": url, "aud": "client", "name": "Alicia"}));
    idp.kill_during(on, &settings, &app, &browser, "/me").await;
    assert!(leases().iter().all(|millis| *millis <= 5000));
    assert_eq!(browser.user().await.unwrap()["name"], "Alicia", "one request waits, and rechecks");
}

on_both! { a_silent_store_is_not_waited_for_once_for_each_event }
on_both! {
    installed:
    a_full_redis_keeps_no_leaver_in,
    with_a_full_redis_the_calls_that_end_sessions_say_what_happened,
    a_full_redis_is_an_outage_of_the_recheck,
    the_lock_of_a_killed_instance_lasts_only_for_its_lease,
}
