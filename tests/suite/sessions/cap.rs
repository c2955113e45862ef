//! `max_sessions_per_user`.

use futures_util::future::join_all;

use super::*;

async fn the_oldest_session_makes_room_and_racing_logins_leave_exactly_the_cap(mut store: Shared) {
    let apps = store.start(|sso| with_jwt(sso).max_sessions_per_user(3));
    let bob = apps[0].signed_in(json!({"sub": "bob"})).await;
    let mut browsers = Vec::new();
    for number in 0..5 {
        browsers.push(apps[number % 2].signed_in(json!({})).await);
    }
    let found = are_in(std::array::from_fn(|place| &browsers[place])).await;
    assert_eq!(found, [false, false, true, true, true]);

    let race = (0..24).map(|number| apps[number % 2].signed_in(json!({})));
    let racers = join_all(race).await;
    let signed_in = join_all(racers.iter().map(Browser::user)).await;
    assert_eq!(signed_in.iter().flatten().count(), 3);
    assert_eq!(apps[1].sso.sessions_of("corp", "alice").await.unwrap().len(), 3);
    assert!(bob.user().await.is_some());
}

async fn two_logins_leave_one_session_in_every_order(on: Adapter) {
    let start = |sso| with_jwt(sso).max_sessions_per_user(1);
    for calls in 0.. {
        let here = on.plan().start(start);
        let there = here.beside(on.other()).start(start);
        let logins = (here.signed_in(json!({})), there.signed_in(json!({})));
        let interrupted = here.store.interleave(logins.0, calls, logins.1).await;
        assert_eq!(here.store.live_sessions().await, 1, "after {calls} calls");
        if !interrupted {
            break;
        }
    }
}

async fn a_login_stays_even_if_its_instances_clock_is_behind(on: Adapter) {
    let app = on.plan().start(|sso| with_jwt(sso).max_sessions_per_user(1));
    let old = app.signed_in(json!({})).await;
    app.clock.advance(-5);
    assert_eq!(are_in([&old, &app.signed_in(json!({})).await]).await, [false, true]);
}

async fn tabs_and_repeated_logins_of_one_browser_count_once(on: Adapter) {
    let app = on.plan().start(|sso| with_jwt(sso).max_sessions_per_user(2));
    let (phone, [first, second]) = (app.signed_in(json!({})).await, two_tabs(&app).await);
    app.sign_in(&second, json!({})).await;
    assert_eq!(are_in([&phone, &first, &second]).await, [true; 3]);
}

async fn a_client_that_poses_as_one_browser_keeps_only_enough_for_its_tabs(on: Adapter) {
    let app = on.plan().start(|sso| with_jwt(sso).max_sessions_per_user(3));
    let with_key = app.browser();
    with_key.get("/mail").await;
    let mut newest = with_key.copy();
    for _ in 0..50 {
        newest = with_key.copy();
        newest.visit(&app.answer(&newest.get("/mail").await, json!({}))).await;
    }
    assert_eq!((app.store.live_sessions().await, newest.user().await.is_some()), (32, true));
}

async fn a_refused_login_ends_no_session(on: Adapter) {
    let app = on.plan().start(|sso| with_jwt(sso).max_sessions_per_user(1));
    let early = app.token(json!({}));
    app.clock.advance(1);
    app.sso.end_sessions("corp", "alice").await.unwrap();
    let browser = app.signed_in(json!({})).await;
    app.refuses(&early, "expired").await;
    assert!(browser.user().await.is_some());
}

#[test]
fn a_cap_of_zero_is_refused() {
    let sso = with_jwt(idaas_core::Sso::builder("https://app.test")).max_sessions_per_user(0);
    assert_eq!(sso.build().unwrap_err().key(), "max_sessions_per_user");
}

on_each_store! { the_oldest_session_makes_room_and_racing_logins_leave_exactly_the_cap }
on_both! {
    two_logins_leave_one_session_in_every_order,
    a_login_stays_even_if_its_instances_clock_is_behind,
    tabs_and_repeated_logins_of_one_browser_count_once,
    a_client_that_poses_as_one_browser_keeps_only_enough_for_its_tabs,
    a_refused_login_ends_no_session,
}
