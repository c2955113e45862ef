//! Whose sessions an event ends.

use idaas_core::Identity;
use idaas_tests::doubles::TestStore;
use idaas_tests::{oidc, saml};

use super::*;

async fn disable_lock_and_delete_end_the_sessions_under_either_name(mut store: Shared) {
    let [here, there] = store.start(|sso| with_events(sso).provider("other", jwt()));
    let (bob, namesake) = (here.signed_in(json!({"sub": "bob"})).await, here.browser());
    namesake.visit(&format!("/sso/other/callback?id_token={}", here.token(json!({})))).await;
    for event in [about_alice("disable"), about_alice("lock"), deletion()] {
        let by_name = here.signed_in(json!({})).await;
        let by_id = here.signed_in(json!({"sub": "user_1"})).await;
        assert_eq!(there.deliver(&[event]).await, ["success"]);
        assert_eq!(are_in([&by_name, &by_id, &bob, &namesake]).await, [false, false, true, true]);
    }
}

async fn other_events_end_nothing_unless_they_show_a_disabled_account(on: Adapter) {
    let app = start(on);
    let with_status = |action: &str, status: &str| {
        event(&format!("ud:user:{action}"), json!({"userId": "alice", "status": status}))
    };
    let browser = app.signed_in(json!({})).await;
    let mut harmless = ["create", "enable", "unlock", "update_password"].map(about_alice).to_vec();
    harmless.extend([
        with_status("push", "enabled"),
        event("ud:group:delete", json!({"userId": "alice"})),
    ]);
    assert_eq!(app.deliver(&harmless).await, ["success"; 6]);
    assert!(browser.user().await.is_some());
    let with_time = |name: &str, seconds: i64| {
        event("ud:user:push", json!({"userId": "alice", name: (app.clock.unix() + seconds) * 1000}))
    };
    for (event, stays) in [
        (with_status("update_info", "disabled"), false),
        (with_time("lockExpireTime", 60), false),
        (with_time("lockExpireTime", -60), true),
        (with_time("accountExpireTime", -60), false),
        (with_time("accountExpireTime", 60), true),
    ] {
        let browser = app.signed_in(json!({})).await;
        app.deliver(&[event]).await;
        assert_eq!(browser.user().await.is_some(), stays);
    }
}

async fn a_deletion_finds_its_user_by_a_claim_or_by_the_subject_before_the_hook(on: Adapter) {
    let app = start(on);
    let (with_id, without) =
        (app.signed_in(json!({"UserId": "user_1"})).await, app.signed_in(json!({})).await);
    app.deliver(&[deletion()]).await;
    assert_eq!(are_in([&with_id, &without]).await, [false, true]);

    let renaming = on.plan().start(|sso| {
        let provider = jwt().subject_claim("employee").account_events(events::settings());
        sso.provider("corp", provider).on_login(|_| async { Ok(Identity::new("row 7")) })
    });
    let browser = renaming.signed_in(json!({"employee": "user_1"})).await;
    renaming.deliver(&[deletion()]).await;
    assert_eq!(browser.user().await, None);
}

async fn a_deletion_that_finds_nobody_says_what_is_missing(on: Adapter) {
    let id = idaas_tests::keys::unique();
    let app = on.plan().start(|sso| sso.provider(&id, jwt().account_events(events::settings())));
    assert_eq!(app.deliver_to(&id, &[deletion()]).await, ["success"]);
    assert!(log::lines_with(&id).iter().any(|line| line.contains("the claim `userId`")));
}

async fn a_renamed_account_loses_the_sessions_of_its_former_name_for_a_while(on: Adapter) {
    let mut rename =
        event("ud:user:update_info", json!({"userId": "user_1", "username": "alicia"}));
    rename["eventTime"] = json!("1700000009999");
    for (hours, is_another_alice, first) in
        [(0, false, 0), (13, true, 0), (0, false, 1), (13, true, 1)]
    {
        let (app, mut events) = (start(on), [about_alice("create"), rename.clone()]);
        events.rotate_left(first);
        app.deliver(&events).await;
        app.clock.advance(hours * 3600);
        let (old, new) =
            (app.signed_in(json!({})).await, app.signed_in(json!({"sub": "alicia"})).await);
        app.deliver(&[deletion()]).await;
        assert_eq!(are_in([&old, &new]).await, [is_another_alice, false]);
    }
}

async fn it_works_with_saml_and_oidc(on: Adapter) {
    let app = on.with(saml::provider().idp_initiated(true).account_events(events::settings()));
    app.accepts_saml(&app.response(&saml::sign(&app.assertion()))).await;
    app.deliver(&[about_alice("disable")]).await;
    assert_eq!(app.store.live_sessions().await, 0);

    let provider = oidc::provider().subject_claim("email").account_events(events::settings());
    let idp = oidc::Scripted::start(on.plan(), provider);
    let (browser, _) = idp.log_in(json!({"sub": "user_1", "email_verified": true})).await;
    assert!(browser.user().await.is_some());
    idp.app.deliver(&[deletion()]).await;
    assert_eq!(browser.user().await, None);
}

async fn a_token_from_before_the_event_signs_nobody_in(on: Adapter) {
    let app = start(on);
    let tokens = [json!({}), json!({"sub": "x", "userId": "user_1"})].map(|it| app.token(it));
    app.clock.advance(1);
    app.deliver(&[about_alice("disable")]).await;
    for token in tokens {
        app.refuses(&token, "expired").await;
    }
}

async fn a_repeated_event_does_not_end_a_later_session(mut store: Shared) {
    let [here, there] = store.start(with_events);
    let disable = [about_alice("disable")];
    here.deliver(&disable).await;
    let browser = here.signed_in(json!({})).await;
    assert_eq!(there.deliver(&disable).await, ["success"]);
    assert!(browser.user().await.is_some());

    // Another event under the same id is no repeat.
    let mut lock = about_alice("lock");
    lock["eventId"] = disable[0]["eventId"].clone();
    there.deliver(&[lock]).await;
    assert_eq!(browser.user().await, None);
}

async fn a_store_failure_asks_for_a_retry_that_then_works(on: Adapter) {
    let app = start(on);
    for broken in ["all", "delete_tagged"] {
        let browser = app.signed_in(json!({})).await;
        let events = [about_alice("disable"), about_alice("create")];
        app.store.set_broken(Some(broken));
        let created = if broken == "all" { "retried" } else { "success" };
        assert_eq!(app.deliver(&events).await, ["retried", created]);
        app.store.set_broken(None);
        assert_eq!(app.deliver(&events).await, ["success"; 2]);
        assert_eq!(browser.user().await, None);
    }
}

async fn a_full_store_still_signs_a_leaver_out(on: Adapter) {
    let mut plan = on.plan();
    plan.store = TestStore::new(5000, &plan.clock);
    let app = plan.start(with_events);
    let browser = app.signed_in(json!({})).await;
    for byte in 0..=255 {
        let ttl = std::time::Duration::from_secs(60);
        idaas_core::store::Store::claim(&app.store, &[byte; 32].into(), &[], ttl).await.ok();
    }
    let token = app.token(json!({}));
    app.clock.advance(1);
    assert_eq!(app.deliver(&[about_alice("disable")]).await, ["success"]);
    assert_eq!(browser.user().await, None);
    app.clock.advance(60);
    app.refuses(&token, "expired").await;
}

on_each_store! {
    disable_lock_and_delete_end_the_sessions_under_either_name,
    a_repeated_event_does_not_end_a_later_session,
}
on_both! {
    other_events_end_nothing_unless_they_show_a_disabled_account,
    a_deletion_finds_its_user_by_a_claim_or_by_the_subject_before_the_hook,
    a_deletion_that_finds_nobody_says_what_is_missing,
    a_renamed_account_loses_the_sessions_of_its_former_name_for_a_while,
    it_works_with_saml_and_oidc,
    a_token_from_before_the_event_signs_nobody_in,
    a_store_failure_asks_for_a_retry_that_then_works,
    a_full_store_still_signs_a_leaver_out,
}
