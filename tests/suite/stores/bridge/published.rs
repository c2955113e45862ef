//! Two instances on each of the published stores for PostgreSQL, Redis and SQLite.

use idaas_core::SsoBuilder;
use idaas_devkit::check_store;
use idaas_tests::app::jwt;
use idaas_tests::backing::Database;
use idaas_tests::process::eventually;
use idaas_tests::{Adapter, App, Browser};
use serde_json::json;

use super::*;
use crate::password;
use crate::stores::instances::{one_refresh_serves_both, signed_in_at, winners};
use crate::stores::patient;

/// Runs each listed `async fn(Database)` on all three stores. Only SQLite needs nothing installed.
macro_rules! on_each_store {
    ($($(#[$needs:meta])? $test:ident),+ $(,)?) => {
        $(mod $test {
            on_each_store!(@one $test postgres #[ignore = "needs tests/run"]);
            on_each_store!(@one $test redis #[ignore = "needs tests/run"]);
            on_each_store!(@one $test sqlite $(#[$needs])?);
        })+
    };
    (@one $test:ident $store:ident $(#[$needs:meta])?) => {
        #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
        $(#[$needs])?
        async fn $store() {
            super::$test(super::Database::$store().await).await
        }
    };
}

/// One application on axum and one on actix-web, under the same `base_url`.
async fn two_apps(database: &Database, configure: impl Fn(SsoBuilder) -> SsoBuilder) -> [App; 2] {
    let [first, second] = database.two_instances().await;
    let axum = Adapter::Axum.plan().start(|sso| configure(sso).store(first).limits(patient()));
    let actix = Adapter::Actix.plan().at(&axum.url);
    [axum, actix.start(|sso| configure(sso).store(second).limits(patient()))]
}

/// The same browser, as the load balancer sends it to each application.
fn at_both(apps: &[App; 2], browser: &Browser) -> [Browser; 2] {
    apps.each_ref().map(|app| browser.routed(&app.url, &app.address))
}

async fn it_conforms(database: Database) {
    let [first, second] = database.two_instances().await;
    check_store(first, second).await.unwrap();
}

async fn one_instance_wins_each_mark(database: Database) {
    let instances = database.two_instances().await;
    // The second time, each mark has been taken before.
    for _ in 0..2 {
        let races = (0..16).map(|number| race(&instances, key(number)));
        assert_eq!(join_all(races).await, [(1, 1); 16]);
    }
}

/// An SQL store keeps the expired rows, and all of their ids are used again.
async fn a_mark_is_free_once_it_is_taken_or_expired_whatever_its_earlier_ttl(database: Database) {
    const SHORT: Duration = Duration::from_millis(400);
    let [first, second] = database.two_instances().await;
    let history = async |number: u8, ttls: &[Duration]| {
        let key = key(number);
        for ttl in ttls {
            first.take(&key).await.unwrap();
            assert!(second.claim(&key, b"old", *ttl).await.unwrap(), "{ttls:?}");
        }
        eventually("the mark expires", async || first.read(&key).await.unwrap().is_none()).await;
        assert_eq!(first.take(&key).await.unwrap(), None);
        assert!(first.claim(&key, b"new", LONG).await.unwrap(), "{ttls:?}");
        // By now, all that the short claims wrote has expired.
        tokio::time::sleep(2 * SHORT).await;
        assert!(!second.claim(&key, b"other", LONG).await.unwrap(), "{ttls:?}");
        assert_eq!(second.take(&key).await.unwrap().unwrap(), b"new");
    };
    tokio::join!(
        history(1, &[SHORT]),
        history(2, &[SHORT, SHORT]),
        history(3, &[LONG, SHORT]),
        history(4, &[SHORT, LONG, SHORT, SHORT]),
    );
}

async fn a_token_works_once_and_a_logout_holds_on_both(database: Database) {
    let apps = two_apps(&database, |sso| sso.provider("corp", jwt())).await;
    let [axum, actix] = &apps;
    let token: String = axum.token(json!({}));
    assert_eq!(winners(axum, [&axum.address, &actix.address], ("id_token", &token)).await, 1);
    actix.refuses(&token, "replayed").await;

    let [leaving, staying] = [axum.signed_in(json!({})).await, actix.signed_in(json!({})).await];
    let (copies, staying) = (at_both(&apps, &leaving.copy()), at_both(&apps, &staying));
    assert_eq!(signed_in_at(&copies).await, [true; 2]);
    leaving.post("/sso/logout", &[]).await;
    assert_eq!(signed_in_at(&copies).await, [false; 2]);
    assert_eq!(signed_in_at(&staying).await, [true; 2]);

    let bob = at_both(&apps, &axum.signed_in(json!({"sub": "bob"})).await);
    actix.sso.end_sessions("corp", "alice").await.unwrap();
    assert_eq!(signed_in_at(&staying).await, [false; 2]);
    assert_eq!(signed_in_at(&bob).await, [true; 2]);
}

async fn parallel_logins_all_succeed(database: Database) {
    let apps = two_apps(&database, |sso| sso.provider("corp", jwt())).await;
    let logins = (0..20).map(async |number: usize| {
        let browser = apps[number % 2].signed_in(json!({"sub": format!("user{number}")})).await;
        assert_eq!(signed_in_at(&at_both(&apps, &browser)).await, [true; 2]);
    });
    join_all(logins).await;
}

async fn the_sixth_wrong_password_is_throttled(database: Database) {
    let idp = password::idp();
    let refusal = json!({"error": "invalid_grant", "error_description": "Bad credentials"});
    idp.set("/oauth/token", 400, refusal);
    let configure =
        |sso: SsoBuilder| sso.provider("corp", password::provider()).http_client(idp.clone());
    let apps = two_apps(&database, configure).await;
    let mut is_throttled: Vec<bool> = Vec::new();
    for app in apps.iter().cycle().take(6) {
        let fields = [("username", "alice"), ("password", "guess")];
        is_throttled.push(app.browser().post("/sso/corp/login", &fields).await.status == 429);
    }
    assert_eq!(is_throttled, [false, false, false, false, false, true]);
}

async fn parallel_requests_cause_one_token_refresh(database: Database) {
    one_refresh_serves_both(database.two_instances().await).await;
}

on_each_store! {
    it_conforms,
    one_instance_wins_each_mark,
    a_mark_is_free_once_it_is_taken_or_expired_whatever_its_earlier_ttl,
    a_token_works_once_and_a_logout_holds_on_both,
    parallel_logins_all_succeed,
    the_sixth_wrong_password_is_throttled,
    #[ignore = "needs tests/run"]
    parallel_requests_cause_one_token_refresh,
}
