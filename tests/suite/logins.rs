use std::time::Duration;

use futures_util::future::join_all;
use http::Method;
use idaas_core::{Error, ErrorCode, Limits};
use idaas_tests::app::jwt;
use idaas_tests::doubles::TestStore;
use idaas_tests::{Adapter, keys, log, on_both};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

async fn two_tabs_log_in_at_once(on: Adapter) {
    for idp_initiated in [true, false] {
        let app = on.with(jwt().idp_initiated(idp_initiated));
        let browser = app.browser();
        let (first, second) = (browser.get("/mail?tab=1").await, browser.get("/mail?tab=2").await);
        browser
            .visit(&app.answer(&second, json!({})))
            .await
            .is_page(&format!("{}/mail?tab=2", app.url));
        browser
            .visit(&app.answer(&first, json!({})))
            .await
            .is_page(&format!("{}/mail?tab=1", app.url));
    }
}

async fn the_back_button_takes_the_signed_in_user_onward(on: Adapter) {
    let app = on.app();
    let (browser, token, page) =
        (app.browser(), app.token(json!({})), format!("{}/mail?id=1", app.url));
    let fields = [("id_token", token.as_str()), ("target_url", &page)];
    browser.visit(&app.callback(&fields)).await.is_page(&page);
    let session = browser.session_cookie();
    browser.visit(&app.callback(&fields)).await.is_page(&page);
    browser.post_from_idp("/sso/corp/callback", &fields).await.is_page(&page);

    let bob = app.signed_in(json!({"sub": "bob"})).await;
    bob.visit(&app.callback(&fields)).await.refusal("replayed");
    bob.post_from_idp("/sso/corp/callback", &fields).await.refusal("replayed");

    app.clock.advance(1200);
    browser.visit(&app.callback(&fields)).await.is_page(&format!("{}/", app.url));
    bob.visit(&app.callback(&fields)).await.refusal("expired");
    assert_eq!(browser.session_cookie(), session);
}

async fn a_hundred_abandoned_logins_cost_nothing_and_the_next_one_works(on: Adapter) {
    let app = on.with(jwt().idp_initiated(false));
    let browser = app.browser();
    for (count, padding) in [(100, 0), (10, 1500)] {
        for number in 0..count {
            assert_eq!(
                browser.get(&format!("/mail?n={number}{}", "x".repeat(padding))).await.status,
                302
            );
            assert!(browser.cookie_header().len() < 4096);
        }
    }
    assert_eq!((app.store.calls().len(), app.store.memory.entries()), (0, 0));
    let to_idp = browser.get("/mail?last").await;
    browser.visit(&app.answer(&to_idp, json!({}))).await.is_page(&format!("{}/mail?last", app.url));
}

async fn without_idp_initiated_a_login_is_bound_to_its_browser(on: Adapter) {
    let app = on.with(jwt().idp_initiated(false));
    let (browser, victim) = (app.browser(), app.browser());
    let to_idp = browser.get("/mail?confidential").await;
    assert!(!(to_idp.location() + &browser.cookie_header()).contains("confidential"));
    victim.get("/mail").await;

    victim.visit(&app.answer(&to_idp, json!({}))).await.starts_again();
    let fields = [("id_token", app.token(json!({}))), ("target_url", to_idp.param("target_url"))];
    victim
        .post_from_idp(
            "/sso/corp/callback",
            &[(fields[0].0, &fields[0].1), (fields[1].0, &fields[1].1)],
        )
        .await
        .starts_again();
    victim
        .visit(&app.callback(&[("id_token", &app.token(json!({}))), ("target_url", "/mail")]))
        .await
        .refusal("unsolicited");
    assert!(app.refuses(&app.token(json!({})), "unsolicited").await.contains("idp_initiated"));
    // At once, so that nothing is parked in the store for it.
    victim
        .cross_site()
        .post("/sso/corp/callback", &[("id_token", &app.token(json!({})))])
        .await
        .refusal("unsolicited");
    assert_eq!(victim.user().await, None);

    let (name, mut value) = browser.cookies().remove(0);
    value.replace_range(10..11, if &value[10..11] == "A" { "B" } else { "A" });
    app.browser()
        .with("cookie", &format!("{name}={value}"))
        .visit(&app.answer(&to_idp, json!({})))
        .await
        .starts_again();

    app.clock.advance(15 * 60 + 1);
    browser.visit(&app.answer(&to_idp, json!({}))).await.starts_again();
}

async fn a_post_callback_is_parked_once_and_for_a_minute(on: Adapter) {
    let app = on.with(jwt().idp_initiated(false));
    let browser = app.browser();
    let post = async || {
        let state = browser.get("/sso/login?return_to=/mail").await.param("target_url");
        let token = app.token(json!({"sub": "alice.liddell"}));
        let bounce = browser
            .cross_site()
            .post("/sso/corp/callback", &[("id_token", &token), ("target_url", &state)])
            .await;
        assert_eq!((bounce.status, bounce.set_cookies().len()), (303, 0));
        assert!(!bounce.location().contains(&token));
        bounce.location()
    };
    let late = post().await;
    app.clock.advance(61);
    browser.visit(&late).await.starts_again();

    let ticket = post().await;
    assert!(app.store.written().iter().all(|value| !value.contains("alice.liddell")));
    let before = browser.copy();
    browser.visit(&ticket).await.is_page(&format!("{}/mail", app.url));
    before.visit(&ticket).await.starts_again();
}

async fn with_cookies_switched_off_a_page_says_so(on: Adapter) {
    for (idp_initiated, code) in [(true, "cookies_disabled"), (false, "unknown_request")] {
        let app = on.with(jwt().idp_initiated(idp_initiated));
        let browser = app.browser().without_cookies();
        let mut page = browser.visit(&app.answer(&browser.get("/mail").await, json!({}))).await;
        if !idp_initiated {
            page = browser.visit(&app.answer(page.starts_again(), json!({}))).await;
        }
        page.refusal(code);
        assert!(page.text().contains("cookies"));
    }
}

async fn a_login_that_keeps_bouncing_stops(on: Adapter) {
    // Two instances that do not share a store: one gets the callbacks and the other the pages.
    let first = on.app();
    let second = on.plan().at(&first.url).start(|sso| sso.provider("corp", jwt()));
    let browser =
        first.browser().routed(&format!("{}/mail", first.url), &format!("{}/mail", second.address));
    let mut reply = browser.get("/mail").await;
    for _ in 0..4 {
        reply = browser.visit(&first.answer(&reply, json!({}))).await;
    }
    assert!(reply.refusal("login_loop").contains("shared `store`"));
    assert_eq!(browser.get("/mail").await.status, 302);
}

async fn a_script_that_keeps_sending_a_signed_in_user_to_sign_in_stops(on: Adapter) {
    let base_url = format!("http://app.test/{}", keys::unique());
    let app = on.plan().at(&base_url).start(|sso| sso.provider("corp", jwt()));
    let browser = app.browser();
    for _ in 0..8 {
        browser.visit(&app.answer(&browser.get("/sso/login").await, json!({}))).await;
    }
    browser.get("/sso/login").await.refusal("login_loop");
    let events = log::lines_with(&app.url);
    assert_eq!(events.iter().filter(|line| line.contains("login_loop")).count(), 1);
}

async fn a_token_sent_to_a_guarded_page_stops_and_is_not_passed_on(on: Adapter) {
    let app = on.app();
    let token = app.token(json!({}));
    let page = app.browser().get(&format!("/mail?id_token={token}")).await;
    assert!(
        page.refusal("login_loop").contains("/sso/corp/callback") && !page.body.contains(&token)
    );
}

async fn of_fifty_clients_racing_one_token_one_gets_in(on: Adapter) {
    let app = on.app();
    let token = app.token(json!({}));
    let race = (0..50).map(async |number| {
        let (browser, fields) = (app.browser(), [("id_token", token.as_str())]);
        let reply = match number % 2 {
            0 => browser.visit(&app.callback(&fields)).await,
            _ => browser.post_from_idp("/sso/corp/callback", &fields).await,
        };
        browser.user().await.ok_or_else(|| reply.refusal("replayed"))
    });
    assert_eq!(join_all(race).await.iter().flatten().count(), 1);
}

async fn the_hook_enriches_or_refuses_before_the_session_exists(on: Adapter) {
    let app = on.plan().start(|sso| {
        sso.provider("corp", jwt()).on_login(|identity| async move {
            match (identity.provider(), identity.subject()) {
                ("corp", "alice") => Ok(identity.with_group("local").with_claim("row", 7)),
                _ => Err(Error::new(ErrorCode::LoginRefused, "no contract")),
            }
        })
    });
    assert!(
        app.refuses(&app.token(json!({"sub": "bob"})), "login_refused")
            .await
            .contains("no contract")
    );
    assert!(!app.store.calls().contains(&"create"));
    let user = app.signed_in(json!({})).await.user().await.unwrap();
    assert_eq!(
        (&user["groups"], &user["claims"]["row"]),
        (&json!(["admins", "staff", "local"]), &json!(7))
    );
}

async fn a_full_store_refuses_logins_and_forgets_nothing(on: Adapter) {
    let mut plan = on.plan();
    plan.store = TestStore::new(8000, &plan.clock);
    let app = plan.start(|sso| sso.provider("corp", jwt()));
    let (first, token) = (app.browser(), app.token(json!({})));
    first.visit(&app.callback(&[("id_token", &token)])).await;
    let mut last = first.get("/").await;
    for _ in 0..80 {
        last = app.browser().visit(&app.callback(&[("id_token", &app.token(json!({})))])).await;
    }
    assert!(last.refusal("store_full").contains("memory_store_bytes"));
    assert_eq!(last.status, 503);
    assert!(first.user().await.is_some());
    app.refuses(&token, "replayed").await;

    app.clock.advance(3601);
    // The first may happen to find room in its own shard, and then sweeps no other.
    for _ in 0..4 {
        app.signed_in(json!({})).await;
    }
    assert!(app.store.memory.entries() < 10);
}

async fn a_callback_body_is_limited_in_size_and_time(on: Adapter) {
    let start = |limits| on.plan().start(|sso| sso.provider("corp", jwt()).limits(limits));
    let app = start(Limits::new().message_bytes(2000));
    let hasty = start(Limits::new().body_timeout(Duration::from_millis(300)));
    let chunk = format!("3e8\r\n{}\r\n", "a".repeat(1000));
    for (app, rest, status) in [
        (&app, "Content-Length: 999999999\r\n\r\n".to_owned(), "413"),
        (&app, format!("Transfer-Encoding: chunked\r\n\r\n{}", chunk.repeat(3)), "413"),
        (&hasty, "Content-Length: 100\r\n\r\nid_token=".to_owned(), "408"),
    ] {
        let mut socket =
            tokio::net::TcpStream::connect(app.address.replace("http://localhost", "127.0.0.1"))
                .await
                .unwrap();
        socket
            .write_all(format!("POST /sso/corp/callback HTTP/1.1\r\nHost: x\r\n{rest}").as_bytes())
            .await
            .unwrap();
        let mut start = [0; 12];
        socket.read_exact(&mut start).await.unwrap();
        assert_eq!(&start[9..], status.as_bytes());
    }
    app.browser()
        .get(&format!("/sso/corp/callback?{}", "a&".repeat(200)))
        .await
        .refusal("too_large");
}

async fn a_link_preview_does_not_use_up_a_token(on: Adapter) {
    let app = on.app();
    let callback = app.callback(&[("id_token", &app.token(json!({})))]);
    let preview = app.browser().send(Method::HEAD, &callback, None).await;
    assert_eq!((preview.status, preview.header("allow")), (405, "GET, POST"));
    assert_eq!(app.browser().visit(&callback).await.status, 200);
}

async fn logins_refusals_and_logouts_are_audited_without_secrets(on: Adapter) {
    let app = on.app();
    let (browser, subject) = (app.browser(), keys::unique());
    let token = app.token(json!({"sub": subject}));
    browser.visit(&app.callback(&[("id_token", &token)])).await;
    app.refuses(&token, "replayed").await;
    app.browser().get(&format!("/sso/corp/callback?{token}")).await.refusal("missing_parameter");
    let (_, session) = browser.session_cookie();
    browser.post("/sso/logout", &[]).await;

    let events = log::lines_with(&subject);
    for (line, event) in events.iter().zip(["login", "refusal", "logout"]) {
        assert!(
            line.contains("idaas::audit") && line.contains(&format!("event=\"{event}\"")),
            "{line}"
        );
    }
    assert_eq!(events.len(), 3);
    log::assert_absent(token.rsplit('.').next().unwrap());
    log::assert_absent(&session);
}

on_both! {
    two_tabs_log_in_at_once,
    the_back_button_takes_the_signed_in_user_onward,
    a_hundred_abandoned_logins_cost_nothing_and_the_next_one_works,

    without_idp_initiated_a_login_is_bound_to_its_browser,
    a_post_callback_is_parked_once_and_for_a_minute,
    with_cookies_switched_off_a_page_says_so,
    a_login_that_keeps_bouncing_stops,
    a_script_that_keeps_sending_a_signed_in_user_to_sign_in_stops,
    a_token_sent_to_a_guarded_page_stops_and_is_not_passed_on,
    of_fifty_clients_racing_one_token_one_gets_in,
    the_hook_enriches_or_refuses_before_the_session_exists,
    a_full_store_refuses_logins_and_forgets_nothing,
    a_callback_body_is_limited_in_size_and_time,
    a_link_preview_does_not_use_up_a_token,
    logins_refusals_and_logouts_are_audited_without_secrets,
}
