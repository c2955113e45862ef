//! A customer's account events.

use idaas_core::account_events::Outcome;
use idaas_tests::events::{about_alice, event};

use super::*;

pub(super) fn row(id: &str) -> Connection {
    let key = keys::public_pem(&OTHER_RSA);
    let events = json!({"audience": "app_1", "key": key, "encryption_key": "a7".repeat(32), "jwks_url": null});
    jwt_row(id).with("account_events", events)
}

async fn its_events_end_only_its_own_sessions_and_use_up_nobody_elses(on: Adapter) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let site = Site::start(on.plan(), [row("acme"), row("evil"), jwt_row("plain")], |sso| {
        let seen = seen.clone();
        sso.on_account_event(move |event| {
            seen.lock().push(event.organization().unwrap().to_owned());
            async { Outcome::Done }
        })
    });
    let (acme, evil) = (site.signed_in("acme").await, site.signed_in("evil").await);
    let events = [about_alice("disable")];
    site.app.deliver_to("evil", &events).await;
    assert!(is_in(&acme).await && !is_in(&evil).await);
    site.app.deliver_to("acme", &events).await;
    assert!(!is_in(&acme).await);
    assert_eq!(*seen.lock(), ["evil inc", "acme inc"]);
    let acme = site.signed_in("acme").await;
    for name in ["a", "b", "c", "d"] {
        let rename = event("ud:user:update_info", json!({"userId": "user_1", "username": name}));
        site.app.deliver_to("evil", &[rename]).await;
    }
    site.app.deliver_to("acme", &[event("ud:user:delete", json!({"userId": "user_1"}))]).await;
    assert!(!is_in(&acme).await, "another's events must not change what is known of a user id");
    let token = site.app.event_token(&events, json!({}));
    for id in ["plain", "nobody"] {
        assert_eq!(site.app.post_event_token(id, &token).await.status, 404);
    }
}

async fn its_events_cannot_fill_the_store_and_still_sign_users_out(on: Adapter) {
    let site = Site::start(on.plan(), [row("acme")], |sso| {
        sso.connection_settings(settings().store_quota(20_000))
    });
    let browser = site.signed_in("acme").await;
    let lock = |number| event("ud:user:lock", json!({"userId": number, "username": number}));
    let events: Vec<Value> = (0..100).map(lock).chain([about_alice("disable")]).collect();
    assert_eq!(site.app.deliver_to("acme", &events).await.last(), Some(&"retried"));
    assert!(!is_in(&browser).await && site.app.store.memory.entries() < 40);
    site.signed_in("acme").await;

    // Usernames last much longer than a day's quota for events, so they have one of their own.
    for day in 0..8 {
        site.app.clock.advance(25 * 3600);
        let created =
            |number| event("ud:user:create", json!({"userId": day * 10 + number, "username": "a"}));
        let events: Vec<Value> = (0..10).map(created).collect();
        assert_eq!(site.app.deliver_to("acme", &events).await, ["success"; 10]);
    }
    let is_username = |written: &&String| written.len() > 64 && !written.starts_with('{');
    assert!(site.app.store.written().iter().filter(is_username).count() < 50);
}

async fn its_event_keys_come_from_no_file_and_no_private_address(on: Adapter) {
    let (site, path) = (Site::new(on, []), saml::file(keys::public_pem(&RSA)));
    for (events, hint) in [
        (
            json!({"audience": "a", "key_file": path}),
            "`account_events.key_file`: a connection reads no",
        ),
        (json!({"audience": "a", "jwks_url": "https://127.0.0.1:1/jwks"}), "allowed_networks"),
        (json!({"audience": "a"}), "unless there is `key`"),
    ] {
        let row = jwt_row("acme").with("account_events", events);
        let report = site.app.sso.check_connection(&row).await.unwrap();
        assert_has(&report.findings()[0].to_string(), hint);
        assert!(report.for_idp().any(|(_, url)| url.ends_with("/sso/acme/events")));
    }
}

on_both! {
    its_events_end_only_its_own_sessions_and_use_up_nobody_elses,
    its_events_cannot_fill_the_store_and_still_sign_users_out,
    its_event_keys_come_from_no_file_and_no_private_address,
}
