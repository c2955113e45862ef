use futures_util::future::join_all;
use idaas_tests::keys::{self, OTHER_RSA};
use idaas_tests::oidc::{DISCOVERY, ISSUER, Scripted, provider};
use idaas_tests::{Adapter, Reply, form, on_both, param};
use serde_json::json;

async fn send(idp: &Scripted, token: &str) -> Reply {
    idp.app.browser().post("/sso/corp/slo", &[("logout_token", token)]).await
}

async fn a_logout_token_ends_the_sessions_that_it_names(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let mut browsers = Vec::new();
    for claims in [
        json!({"sid": "1"}),
        json!({"sid": "2"}),
        json!({"sid": "3"}),
        json!({"sid": null}),
        json!({"sub": "bob", "sid": "4"}),
    ] {
        browsers.push(idp.log_in(claims).await.0);
    }
    for (claims, alive) in [
        (json!({"sid": "4"}), [true, true, true, false, true]),
        (json!({"sid": "1"}), [false, true, true, false, true]),
        (json!({"sid": "2", "sub": null, "exp": null}), [false, false, true, false, true]),
        (json!({"sid": null}), [false, false, false, false, true]),
    ] {
        assert_eq!(send(&idp, &idp.logout_token(claims)).await.status, 200);
        assert_eq!(
            join_all(browsers.iter().map(async |browser| browser.user().await.is_some())).await,
            alive
        );
    }
}

async fn a_logout_token_that_met_a_broken_store_works_when_it_is_sent_again(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let ((browser, _), token) = (idp.log_in(json!({})).await, idp.logout_token(json!({})));
    for operation in ["all", "delete_tagged"] {
        idp.app.store.set_broken(Some(operation));
        send(&idp, &token).await.refusal("store_unavailable");
    }
    idp.app.store.set_broken(Some("writes"));
    assert_eq!((send(&idp, &token).await.status, browser.user().await), (200, None));
}

async fn the_return_parameter_of_a_logout_is_a_setting(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider().logout_return_param("logout_uri"));
    assert_eq!(
        idp.log_in(json!({})).await.0.post("/sso/logout", &[]).await.param("logout_uri"),
        format!("{}/", idp.app.url)
    );
}

async fn a_bad_logout_token_gets_400_and_ends_nothing(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let (used, now) = (idp.logout_token(json!({})), idp.app.clock.unix());
    send(&idp, &used).await;
    let (browser, _) = idp.log_in(json!({})).await;
    for (token, code) in [
        (used, "replayed"),
        (idp.logout_token(json!({"nonce": "n"})), "wrong_token_type"),
        (idp.token(json!({})), "wrong_token_type"),
        (idp.logout_token(json!({"events": {"urn:other": {}}})), "wrong_token_type"),
        (idp.logout_token(json!({"sub": null, "sid": null})), "missing_subject"),
        (idp.logout_token(json!({"aud": "other"})), "wrong_audience"),
        (idp.logout_token(json!({"iss": "https://evil.test"})), "wrong_issuer"),
        (idp.logout_token(json!({"exp": null, "iat": now - 400})), "expired"),
        (keys::jwt(&OTHER_RSA, json!({"alg": "RS256"}), &json!({"iss": ISSUER})), "bad_signature"),
    ] {
        let reply = send(&idp, &token).await;
        reply.refusal(code);
        assert_eq!(reply.status, 400);
    }
    assert!(browser.user().await.is_some());
}

async fn a_logout_token_gets_400_while_the_idp_is_out_of_reach(on: Adapter) {
    for path in [DISCOVERY, "/jwks"] {
        let idp = Scripted::start(on.plan(), provider());
        idp.http.remove(path);
        let reply = send(&idp, &idp.logout_token(json!({}))).await;
        reply.refusal("idp_unavailable");
        assert_eq!(reply.status, 400);
    }
}

async fn a_front_channel_logout_ends_the_session_of_its_sid(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let (first, second) =
        (idp.log_in(json!({"sid": "1"})).await.0, idp.log_in(json!({"sid": "2"})).await.0);
    let third = idp.app.browser();
    let callback = idp.answer(&third.get("/mail").await, json!({"sid": null}));
    third.visit(&format!("{callback}&session_state=3")).await;
    idp.app.browser().post("/sso/corp/slo", &[]).await.refusal("missing_parameter");
    for (params, status, alive) in [
        (&[("sid", "1"), ("iss", "https://evil.test")][..], 400, [true, true, true]),
        (&[("sid", "")], 200, [true, true, true]),
        (&[("sid", "alice")], 200, [true, true, true]),
        (&[("sid", "1")], 200, [false, true, true]),
        (&[("sid", "2"), ("iss", ISSUER)], 200, [false, false, true]),
        (&[("sid", "3")], 200, [false, false, false]),
    ] {
        let reply = idp.app.browser().get(&format!("/sso/corp/slo?{}", form(params))).await;
        assert_eq!((reply.status, reply.header("cache-control")), (status, "no-store"));
        assert_eq!(reply.headers.contains_key("content-security-policy"), status != 200);
        let users = join_all([&first, &second, &third].map(|browser| browser.user())).await;
        assert_eq!(users.iter().map(Option::is_some).collect::<Vec<_>>(), alive, "{params:?}");
    }
}

async fn only_the_idps_own_page_can_end_a_session_by_its_cookie(on: Adapter) {
    let http = idaas_tests::oidc::idp();
    let app = on.plan().start(|sso| {
        sso.provider("corp", provider()).provider("other", provider()).http_client(http.clone())
    });
    let idp = Scripted { app, http };
    for (path, referer, survives) in [
        ("corp/slo", "https://idp.test/portal", false),
        ("corp/slo?sid=alice", "https://idp.test/", false),
        ("corp/slo?sid=bob", "https://idp.test/", true),
        ("other/slo", "https://idp.test/", true),
        ("corp/slo", "https://evil.test/", true),
        ("corp/slo?sid=alice", "", true),
    ] {
        let browser = idp.app.browser();
        browser.visit(&idp.answer(&browser.get("/sso/corp/login").await, json!({}))).await;
        assert!(browser.user().await.is_some());
        browser.with("referer", referer).get(&format!("/sso/{path}")).await;
        assert_eq!(browser.user().await.is_some(), survives, "{path} from {referer}");
    }
}

async fn a_long_id_token_is_left_out_of_the_logout_url_or_posted(on: Adapter) {
    let groups: Vec<String> = (0..150).map(|_| keys::unique()).collect();
    let idp = Scripted::start(on.plan(), provider());
    for (claims, has_hint) in [(json!({}), true), (json!({"groups": groups}), false)] {
        let to_idp = idp.log_in(claims).await.0.post("/sso/logout", &[]).await;
        assert_eq!(param(&to_idp.location(), "id_token_hint").is_some(), has_hint);
        assert!(to_idp.location().len() <= 2048 && to_idp.param("client_id") == "client");
    }
    let idp = Scripted::start(on.plan(), provider().logout_by_post(true));
    let page = idp.log_in(json!({"groups": groups})).await.0.post("/sso/logout", &[]).await;
    let (action, fields) = page.form();
    assert_eq!(action, "https://idp.test/end");
    assert!(fields.iter().any(|(name, value)| name == "id_token_hint" && value.len() > 5000));
}

async fn a_logout_after_the_session_has_timed_out_offers_a_link_to_the_idp(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let (person, script) = (idp.log_in(json!({})).await.0, idp.log_in(json!({})).await.0);
    idp.app.clock.advance(7200);
    let location = script.api().post("/sso/logout", &[]).await.json()["location"].clone();
    let page = person.follow(person.post("/sso/logout", &[]).await).await;
    assert!(page.is_page(location.as_str().unwrap()).text().contains("may still be signed in"));
    assert!(page.links()[0].starts_with("https://idp.test/end?client_id=client&post_logout"));

    // With several providers, nothing says any more which one it was.
    let app = on.plan().start(|sso| {
        sso.provider("corp", idaas_tests::app::jwt())
            .provider("other", provider())
            .logout_page("/bye")
    });
    let browser = app.signed_in(json!({})).await;
    app.clock.advance(7200);
    let page = browser.follow(browser.post("/sso/logout", &[]).await).await;
    assert!(page.text().contains("may still be signed in") && page.links().len() == 1);
}

async fn a_logout_that_cannot_reach_the_idp_says_so(on: Adapter) {
    let http = idaas_tests::doubles::TestHttp::default();
    let app = on
        .plan()
        .start(|sso| sso.provider("corp", provider()).http_client(http).logout_page("/bye"));
    let cookie =
        idaas_devkit::act_as_via(&app.sso, "corp", idaas_core::Identity::new("bob")).await.unwrap();
    let browser = app.browser().with("cookie", &cookie);
    let location = browser.post("/sso/logout", &[]).await.location();
    assert_eq!(browser.user().await, None);
    assert!(app.browser().get(&location).await.text().contains("may still be signed in"));
}

on_both! {
    a_logout_token_gets_400_while_the_idp_is_out_of_reach,
    a_front_channel_logout_ends_the_session_of_its_sid,
    only_the_idps_own_page_can_end_a_session_by_its_cookie,
    a_long_id_token_is_left_out_of_the_logout_url_or_posted,
    a_logout_after_the_session_has_timed_out_offers_a_link_to_the_idp,
    a_logout_that_cannot_reach_the_idp_says_so,
    a_logout_token_ends_the_sessions_that_it_names,
    a_logout_token_that_met_a_broken_store_works_when_it_is_sent_again,
    the_return_parameter_of_a_logout_is_a_setting,
    a_bad_logout_token_gets_400_and_ends_nothing,
}
