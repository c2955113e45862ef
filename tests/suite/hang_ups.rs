//! Every request that writes more than once is dropped at each of its awaits in turn. The adapters
//! only pass a drop on, so these tests call the core as an adapter does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use idaas_core::Limits;
use idaas_core::store::TowerSessionsStore;
use idaas_tests::app::{SECRET, jwt};
use idaas_tests::hang_up::drop_at;
use idaas_tests::journey::{Protocol, World};
use idaas_tests::keys::RSA;
use idaas_tests::process::eventually;
use idaas_tests::{Adapter, App, Browser, on_both, saml};
use serde_json::json;

use crate::password::{self, TOKEN, log_in};
use crate::stores::patient;

const PAGE: &str = "/mail?id=1";

fn world(protocol: Protocol) -> World {
    World::start(Adapter::Axum.plan().at("https://app.test"), protocol, |sso| sso.limits(patient()))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_callback_leaves_no_session_and_a_reload_signs_in() {
    for protocol in Protocol::WITH_PAGE {
        let world = world(protocol);
        for nth in 0.. {
            let (browser, before) = (world.browser(), world.app.store.live_sessions().await);
            let step = world.answer(&browser, PAGE, "alice").await;
            if !step.hang_up_at(nth, &world.app, &browser).await {
                assert!(nth > 5);
                break;
            }
            assert_eq!(world.app.store.live_sessions().await, before, "{nth}");
            world.go_on(&browser, step.send(&browser).await).await.is_page(&world.url(PAGE));
            // A code works only once, so its login starts again. Any other message is still good.
            let visits = if matches!(protocol, Protocol::Oidc | Protocol::Cas) { 2 } else { 1 };
            assert_eq!((world.idp_visits(), world.refused_codes()), (visits, 0), "{nth}");
        }
    }
}

/// The redirect after a POST from the IdP's portal.
async fn ticket_url(app: &App, browser: &Browser) -> String {
    let fields = [("id_token", &*app.token(json!({})))];
    browser.cross_site().post("/sso/corp/callback", &fields).await.location()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_ticket_works_again_but_no_longer_than_it_would_have() {
    let app = world(Protocol::Jwt).app;
    for nth in 0.. {
        let (browser, late) = (app.browser().person(), app.browser().person());
        let (url, late_url) = (ticket_url(&app, &browser).await, ticket_url(&app, &late).await);
        app.clock.advance(50);
        if !browser.hang_up_at(nth, &app, &url, None).await {
            assert!(nth > 5);
            break;
        }
        late.hang_up_at(nth, &app, &late_url, None).await;
        browser.visit(&url).await;
        app.clock.advance(11);
        late.visit(&late_url).await;
        assert_eq!((browser.user().await.is_some(), late.user().await), (true, None), "{nth}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_replay_does_not_free_a_used_token() {
    let app = world(Protocol::Jwt).app;
    let token = app.token(json!({}));
    let url = app.callback(&[("id_token", &token)]);
    assert_eq!(app.browser().visit(&url).await.status, 200);
    for nth in 0.. {
        let was_dropped = app.browser().person().hang_up_at(nth, &app, &url, None).await;
        app.refuses(&token, "replayed").await;
        if !was_dropped {
            break;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_second_login_leaves_the_browsers_session_whole() {
    let app = world(Protocol::Jwt).app;
    for nth in 0.. {
        let browser = app.signed_in(json!({})).await.person();
        let url = app.callback(&[("id_token", &app.token(json!({})))]);
        let was_dropped = browser.hang_up_at(nth, &app, &url, None).await;
        app.clock.advance(1800);
        assert_eq!(browser.user().await.is_some(), was_dropped, "{nth}");
        if !was_dropped {
            break;
        }
    }
}

/// Over a real connection, and with a login hook that never returns the first time.
async fn a_login_from_the_portal_can_be_reloaded_while_it_is_stuck(on: Adapter) {
    let (mut plan, entered) = (on.plan(), Arc::new(AtomicBool::new(false)));
    plan.allows_half_closed = false;
    let has_entered = entered.clone();
    let app = plan.start(|sso| {
        sso.provider("corp", jwt()).on_login(move |identity| {
            let is_first = !entered.swap(true, SeqCst);
            async move { if is_first { std::future::pending().await } else { Ok(identity) } }
        })
    });
    let (browser, url) =
        (app.browser().person(), app.callback(&[("id_token", &app.token(json!({})))]));
    tokio::select! {
        reply = browser.get(&url) => panic!("{reply:?}"),
        () = eventually("the hook runs", async || has_entered.load(SeqCst)) => {}
    }
    assert_eq!(browser.visit(&url).await.status, 200);
    assert!(browser.user().await.is_some());
}

async fn a_token_whose_login_met_a_store_failure_works_again(on: Adapter) {
    let app = on.app();
    let (browser, url) = (app.browser(), app.callback(&[("id_token", &app.token(json!({})))]));
    app.store.set_broken(Some("create once"));
    browser.visit(&url).await.refusal("store_unavailable");
    assert_eq!(browser.visit(&url).await.status, 200);
    app.browser().visit(&url).await.refusal("replayed");
}

/// A browser with a session, and a copy of it that has the session before that one.
async fn related_sessions(app: &App) -> [Browser; 2] {
    let browser = app.signed_in(json!({})).await;
    let earlier = browser.copy();
    app.sign_in(&browser, json!({})).await;
    assert!(earlier.user().await.is_some());
    [browser, earlier]
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_logout_ends_all_of_the_browsers_sessions() {
    let app = Adapter::Axum.plan().start(|sso| {
        sso.provider("corp", jwt()).limits(patient()).session_cache(Duration::from_secs(9))
    });
    for nth in 0.. {
        let [browser, earlier] = related_sessions(&app).await;
        assert!(browser.user().await.is_some());
        let was_dropped = browser.hang_up_at(nth, &app, "/sso/logout", Some(&[])).await;
        assert_eq!([browser.user().await, earlier.user().await], [None, None], "{nth}");
        if !was_dropped {
            assert!(nth > 3);
            break;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_call_to_end_sessions_ends_them() {
    let app = world(Protocol::Jwt).app;
    for nth in 0.. {
        let ([browser, earlier], sso) = (related_sessions(&app).await, app.sso.clone());
        let was_dropped =
            drop_at(nth, async move { sso.end_sessions("corp", "alice").await }).await;
        assert_eq!([browser.user().await, earlier.user().await], [None, None], "{nth}");
        if !was_dropped {
            assert!(nth > 1);
            break;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_logout_from_the_idp_ends_the_session_and_leaves_its_records() {
    let app =
        Adapter::Axum.plan().start(|sso| sso.provider("corp", saml::provider()).limits(patient()));
    let response = || app.response(&saml::sign(&app.assertion()));
    for nth in 0.. {
        let (browser, on_its_way) = (app.browser(), response());
        browser.post_saml(&response()).await;
        assert!(browser.user().await.is_some());
        app.clock.advance(1);
        let request = app.saml_message("LogoutRequest", "slo", "<saml:NameID>alice</saml:NameID>");
        let url = format!("/sso/corp/slo?{}", saml::signed_query("SAMLRequest", &request, &RSA));
        let was_dropped = app.browser().hang_up_at(nth, &app, &url, None).await;
        assert_eq!(browser.user().await, None, "{nth}");
        app.refuses_saml(&on_its_way, "expired").await;

        // The replay record keeps the same message from ending a later session.
        browser.post_saml(&response()).await;
        app.browser().get(&url).await;
        assert!(browser.user().await.is_some(), "{nth}");
        if !was_dropped {
            assert!(nth > 5);
            break;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_password_counts_exactly_if_the_idp_called_it_wrong() {
    let limits = patient().attempts_per_account(1).attempts_per_client(1);
    let (app, http) =
        password::start(Adapter::Axum, password::provider(), |sso| sso.limits(limits));
    for is_right in [true, false] {
        for nth in 0.. {
            app.clock.advance(901);
            let (calls, before) = (http.requests(TOKEN).len(), app.store.live_sessions().await);
            if !is_right {
                password::refuse_passwords(&http);
            }
            let fields = [("username", "alice"), ("password", "pw")];
            if !app.browser().hang_up_at(nth, &app, "/sso/corp/login", Some(&fields)).await {
                assert!(nth > 8);
                break;
            }
            assert_eq!(app.store.live_sessions().await, before, "{nth}");
            let has_guessed = !is_right && http.requests(TOKEN).len() > calls;
            password::accept_passwords(&http);
            let reply = log_in(&app.browser(), "alice", "pw").await;
            match has_guessed {
                true => assert_eq!(reply.header("retry-after"), "900", "{nth}"),
                false => assert_eq!(reply.status, 200, "{nth}"),
            }
        }
    }
}

/// There, each call of ours is many reads and writes.
#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_callback_or_logout_is_whole_on_a_tower_sessions_store() {
    let store = TowerSessionsStore::new(Yielding::default(), SECRET).unwrap();
    let app = Adapter::Axum
        .plan()
        .start(|sso| sso.provider("corp", jwt()).store(store).limits(patient()));
    app.signed_in(json!({})).await;
    for nth in 0.. {
        let (browser, url) =
            (app.browser().person(), app.callback(&[("id_token", &app.token(json!({})))]));
        if !browser.hang_up_at(nth, &app, &url, None).await {
            assert!(nth > 20);
            break;
        }
        browser.visit(&url).await;
        assert!(browser.user().await.is_some(), "{nth}");
        browser.hang_up_at(nth, &app, "/sso/logout", Some(&[])).await;
        assert_eq!(browser.user().await, None, "{nth}");
    }
}

#[derive(Debug, Default)]
struct Yielding(tower_sessions::MemoryStore);

mod yielding {
    use tokio::task::yield_now;
    use tower_sessions::session::{Id, Record};
    use tower_sessions::{SessionStore, session_store};

    #[idaas_core::async_trait]
    impl SessionStore for super::Yielding {
        async fn save(&self, record: &Record) -> session_store::Result<()> {
            yield_now().await;
            self.0.save(record).await
        }

        async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
            yield_now().await;
            self.0.load(id).await
        }

        async fn delete(&self, id: &Id) -> session_store::Result<()> {
            yield_now().await;
            self.0.delete(id).await
        }
    }
}

/// Over real connections, and with an IdP that does not answer until all six have been sent.
async fn six_impatient_clicks_with_the_right_password_sign_in(on: Adapter) {
    let limits = Limits::new().outbound_timeout(Duration::from_secs(60));
    let (app, http) = password::start(on, password::provider(), |sso| sso.limits(limits));
    let (browser, held) = (app.browser(), http.hold_replies().await);
    for click in 1..=5 {
        let has_arrived = async || http.requests(TOKEN).len() == click;
        tokio::select! {
            reply = log_in(&browser, "alice", "pw") => panic!("{reply:?}"),
            () = eventually("the IdP is asked", has_arrived) => {}
        }
    }
    app.store.calls();
    let release = async {
        eventually("it waits", async || !app.store.calls().is_empty()).await;
        drop(held);
    };
    assert_eq!(tokio::join!(log_in(&browser, "alice", "pw"), release).0.status, 200);
    assert!(browser.user().await.is_some());
}

on_both! {
    a_login_from_the_portal_can_be_reloaded_while_it_is_stuck,
    a_token_whose_login_met_a_store_failure_works_again,
    six_impatient_clicks_with_the_right_password_sign_in,
}
