use idaas_core::store::{RedisStore, TowerSessionsStore};
use idaas_tests::app::{SECRET, jwt};
use idaas_tests::journey::{Protocol, World};
use idaas_tests::oidc::{self, Scripted};
use idaas_tests::stores::Redis;
use idaas_tests::{Adapter, App, Browser, form, on_both};
use serde_json::json;

use crate::stores::patient;

/// Finishes three logins that do not see each other's sessions. Returns the browser after each.
async fn three_at_once(world: &World, browser: &Browser) -> Vec<Browser> {
    let mut tabs = Vec::new();
    for _ in 0..3 {
        tabs.push((world.answer(browser, "/sso/login", "alice").await, browser.copy()));
    }
    for (answer, tab) in &tabs {
        browser.keep_cookies_of(&answer.send(tab).await);
    }
    tabs.into_iter().map(|(_, tab)| tab).collect()
}

async fn count_signed_in(tabs: &[Browser]) -> usize {
    futures_util::future::join_all(tabs.iter().map(Browser::user)).await.iter().flatten().count()
}

async fn parallel_sessions_live_until_a_logout_or_a_change_of_user_ends_them_all(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let other_device = world.browser();
    world.open(&other_device, "/mail").await;
    for changes_user in [false, true] {
        let browser = world.browser();
        let mut tabs = three_at_once(&world, &browser).await;
        tabs.extend(three_at_once(&world, &browser).await);
        assert_eq!(count_signed_in(&tabs).await, 6);

        // Only the session cookie is left by then.
        let (name, id) = browser.session_cookie();
        let browser = world.browser().with("cookie", &format!("{name}={id}"));
        match changes_user {
            false => drop(browser.post("/sso/logout", &[]).await),
            true => {
                let new = world.browser();
                let answer = world.answer(&new, "/sso/login", "bob").await;
                let reply = answer.send(&new.with("cookie", &format!("{name}={id}"))).await;
                assert_eq!(reply.location(), world.url("/"));
            }
        }
        assert_eq!(count_signed_in(&tabs).await, 0);
        assert!(other_device.user().await.is_some());
    }
}

async fn a_replaced_session_lasts_half_a_minute_or_until_a_logout(on: Adapter) {
    check_replaced_sessions(&on.app()).await;
    let store = TowerSessionsStore::new(tower_sessions::MemoryStore::default(), SECRET).unwrap();
    check_replaced_sessions(&on.plan().start(|sso| sso.provider("corp", jwt()).store(store))).await;
}

async fn replaced_sessions_end_in_redis_too(on: Adapter) {
    let redis = Redis::start(&[]).await;
    let store = RedisStore::new(&redis.url).unwrap();
    let app = on.plan().start(|sso| sso.provider("corp", jwt()).store(store).limits(patient()));
    check_replaced_sessions(&app).await;
}

async fn check_replaced_sessions(app: &App) {
    for logs_out in [false, true] {
        // These logins begin at the IdP, so only the session cookie relates them.
        let browser = app.signed_in(json!({})).await;
        let mut old = Vec::new();
        for _ in 0..2 {
            old.push(browser.copy());
            app.sign_in(&browser, json!({})).await;
        }
        assert_ne!(browser.session_cookie(), old[1].session_cookie());
        app.clock.advance(29);
        assert_eq!(count_signed_in(&old).await, 2);
        match logs_out {
            false => app.clock.advance(1),
            true => drop(browser.post("/sso/logout", &[]).await),
        }
        assert_eq!(count_signed_in(&old).await, 0);
        assert_eq!(browser.user().await.is_some(), !logs_out);
    }
}

async fn the_same_name_at_another_provider_is_a_change_of_user(on: Adapter) {
    let app = on.plan().start(|sso| sso.provider("corp", jwt()).provider("other", jwt()));
    let browser = app.signed_in(json!({})).await;
    let old = browser.copy();
    browser.post_from_idp("/sso/other/callback", &[("id_token", &app.token(json!({})))]).await;
    assert_eq!(browser.user().await.unwrap()["provider"], "other");
    assert_eq!(old.user().await, None);
}

async fn a_logout_finds_a_session_by_any_of_the_browsers_keys(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let (browser, slow_tab) = (world.browser(), world.browser());
    world.open(&browser, "/mail").await;
    let to_idp = slow_tab.get("/mail").await;
    browser.keep_cookies_of(&to_idp);
    world.go_on(&slow_tab, to_idp).await.is_page(&world.url("/mail"));
    browser.post("/sso/logout", &[]).await;
    assert_eq!(slow_tab.user().await, None);
}

async fn a_token_refresh_does_not_bring_a_replaced_session_back(on: Adapter) {
    // The login comes at each point of the refresh in turn, up to its last look at the session.
    for calls in 0..5 {
        let idp = Scripted::start(on.plan(), oidc::provider().keep_tokens(true));
        let (browser, _) = idp.log_in(json!({})).await;
        idp.app.clock.advance(301);
        let (old, callback) =
            (browser.copy(), idp.answer(&browser.get("/sso/login").await, json!({})));
        let login = async { browser.get(&callback).await };
        assert!(idp.app.store.interleave(old.get("/token"), calls + 3, login).await);
        idp.app.clock.advance(20);
        old.user().await;
        idp.app.clock.advance(10);
        assert_eq!(old.user().await, None, "{calls}");
    }
}

async fn two_users_of_one_browser_key_do_not_end_each_others_sessions(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let alice = world.browser();
    alice.get("/mail").await;
    let bob = alice.copy();
    world.open(&alice, "/mail").await;
    world.answer(&bob, "/mail", "bob").await.send(&bob).await;
    bob.post("/sso/logout", &[]).await;
    assert_eq!((alice.user().await.is_some(), bob.user().await), (true, None));
}

async fn many_tabs_that_sign_in_are_no_loop(on: Adapter) {
    for protocol in [Protocol::Jwt, Protocol::Oidc] {
        let world = World::new(on, protocol);
        let (browser, mut answers) = (world.browser(), Vec::new());
        for _ in 0..12 {
            answers.push(world.answer(&browser, "/mail", "alice").await);
        }
        for answer in answers {
            world.go_on(&browser, answer.send(&browser).await).await.is_page(&world.url("/mail"));
        }
        // The user goes through tabs that show a sign-in link, one after the other.
        for tab in 0..25 {
            let page = format!("/mail?tab={tab}");
            let link = format!("/sso/login?{}", form(&[("return_to", &page)]));
            world.open(&browser, &link).await.is_page(&world.url(&page));
        }
    }
}

async fn a_stale_session_cookie_does_not_hide_a_live_one(on: Adapter) {
    let app = on.app();
    let ((name, alice), (_, bob)) = (
        app.signed_in(json!({})).await.session_cookie(),
        app.signed_in(json!({"sub": "bob"})).await.session_cookie(),
    );
    let with = |ids: &[&str]| {
        let cookies: Vec<_> = ids.iter().map(|id| format!("{name}={id}")).collect();
        app.browser().with("cookie", &cookies.join("; "))
    };
    let stale = "A".repeat(43);
    assert_eq!(with(&[&stale, &alice, &bob]).user().await.unwrap()["subject"], "alice");

    app.store.calls();
    assert_eq!(with(&[&*stale; 50]).user().await, None);
    assert_eq!(app.store.calls().iter().filter(|call| **call == "load").count(), 4);

    with(&[&stale, &alice, &bob]).post("/sso/logout", &[]).await;
    assert_eq!(with(&[&alice, &bob]).user().await, None);
}

on_both! {
    parallel_sessions_live_until_a_logout_or_a_change_of_user_ends_them_all,
    a_replaced_session_lasts_half_a_minute_or_until_a_logout,
    the_same_name_at_another_provider_is_a_change_of_user,
    a_logout_finds_a_session_by_any_of_the_browsers_keys,
    a_token_refresh_does_not_bring_a_replaced_session_back,
    two_users_of_one_browser_key_do_not_end_each_others_sessions,
    many_tabs_that_sign_in_are_no_loop,
    a_stale_session_cookie_does_not_hide_a_live_one,
}
on_both! { installed: replaced_sessions_end_in_redis_too }
