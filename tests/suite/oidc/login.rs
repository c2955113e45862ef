use idaas_core::Oidc;
use idaas_tests::keys::{self, OTHER_RSA, RSA};
use idaas_tests::oidc::{DISCOVERY, ISSUER, Scripted, discovery, provider};
use idaas_tests::{Adapter, log, on_both, param};
use serde_json::json;

use crate::settings::provider_refused;

async fn the_code_is_redeemed_with_its_verifier_and_the_clients_credentials(on: Adapter) {
    let basic = format!("Basic {}", keys::b64("client:s3cret+%2B%2F%3A"));
    for (provider, methods, header, secret) in [
        (provider(), json!(null), Some(basic.as_str()), None),
        (provider().client_auth("client_secret_post"), json!(null), None, Some("s3cret +/:")),
        (provider(), json!(["client_secret_post"]), None, Some("s3cret +/:")),
        (Oidc::new(ISSUER, "client"), json!(null), None, None),
    ] {
        let idp = Scripted::start(
            on.plan(),
            provider.scopes(["email"]).login_params([("login_hint", "a")]),
        );
        idp.http.set(
            DISCOVERY,
            200,
            discovery(json!({"token_endpoint_auth_methods_supported": methods})),
        );
        let browser = idp.app.browser();
        let to_idp = browser.get("/mail?id=1").await;
        assert_eq!(
            [
                to_idp.param("scope"),
                to_idp.param("login_hint"),
                to_idp.param("code_challenge_method")
            ],
            ["openid email", "a", "S256"]
        );
        browser
            .visit(&idp.answer(&to_idp, json!({})))
            .await
            .is_page(&format!("{}/mail?id=1", idp.app.url));

        let call = &idp.http.requests("/token")[0];
        let sent = |name| param(&format!("https://idp.test/?{}", call.body()), name);
        let verifier = sent("code_verifier").unwrap();
        assert_eq!(
            keys::b64url(openssl::sha::sha256(verifier.as_bytes())),
            to_idp.param("code_challenge")
        );
        assert!(!to_idp.location().contains(&verifier));
        assert_eq!(
            (
                call.headers().get("authorization").map(|value| value.to_str().unwrap()),
                sent("client_secret").as_deref()
            ),
            (header, secret)
        );
    }
}

async fn each_check_of_the_id_token_refuses(on: Adapter) {
    let idp =
        Scripted::start(on.plan(), provider().trusted_audiences(["api"]).subject_claim("email"));
    let now = idp.app.clock.unix();
    for (changes, code) in [
        (json!({"nonce": "other"}), "wrong_nonce"),
        (json!({"nonce": null}), "wrong_nonce"),
        (json!({"iss": format!("{ISSUER}/")}), "wrong_issuer"),
        (json!({"iss": null}), "wrong_issuer"),
        (json!({"aud": "api"}), "wrong_audience"),
        (json!({"aud": ["client", "stranger"], "azp": "client"}), "wrong_audience"),
        (json!({"aud": ["client", "api"], "azp": "api"}), "wrong_audience"),
        (json!({"exp": now - 61}), "expired"),
        (json!({"exp": null}), "missing_expiry"),
        (json!({"iat": null}), "malformed"),
        (json!({"sub": null}), "missing_subject"),
        (json!({"email_verified": false}), "missing_subject"),
        (
            json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}),
            "wrong_token_type",
        ),
    ] {
        idp.log_in(changes).await.1.refusal(code);
    }
    let secret = keys::hmac("s3cret +/:");
    for (key, algorithm, code) in [
        (&*OTHER_RSA, "RS256", "bad_signature"),
        (&secret, "HS256", "algorithm_not_allowed"),
        (&RSA, "PS256", "algorithm_not_allowed"),
        (&RSA, "none", "unsigned"),
    ] {
        let browser = idp.app.browser();
        let to_idp = browser.get("/mail").await;
        let callback = idp.answer(&to_idp, json!({}));
        let claims =
            idp.app.claims(json!({"iss": ISSUER, "aud": "client", "nonce": to_idp.param("nonce")}));
        idp.grant(&keys::jwt(key, json!({"alg": algorithm}), &claims));
        browser.visit(&callback).await.refusal(code);
    }
    assert_eq!(idp.log_in(json!({"aud": ["client", "api"], "azp": "client"})).await.1.status, 200);
    ["access-token-1", "s3cret"].into_iter().for_each(log::assert_absent);
}

async fn a_callback_is_checked_before_its_code_goes_anywhere(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    idp.http.set(
        DISCOVERY,
        200,
        discovery(json!({"authorization_response_iss_parameter_supported": true})),
    );
    let (app, browser) = (&idp.app, idp.app.browser());
    let to_idp = browser.get("/mail").await;
    let (callback, state) = (idp.answer(&to_idp, json!({})), to_idp.param("state"));
    let good = format!("{callback}&iss={ISSUER}");
    app.browser().visit(&good).await.starts_again();
    browser.visit(&good.replace(&state, "id-other")).await.refusal("unknown_request");
    browser.visit(&app.callback(&[("code", "the-code")])).await.refusal("unsolicited");
    browser.visit(&callback).await.refusal("wrong_issuer");
    browser.visit(&format!("{callback}&iss=https://evil.test")).await.refusal("wrong_issuer");
    let denied = browser
        .visit(&app.callback(&[("error", "access_denied"), ("state", &state), ("iss", ISSUER)]))
        .await;
    denied.refusal("access_denied");
    assert_eq!(param(&denied.links()[0], "return_to").unwrap(), format!("{}/mail", app.url));
    assert_eq!(idp.http.requests("/token").len(), 0);

    // Even at an IdP that takes a code twice.
    let saved = browser.copy();
    assert_eq!(browser.visit(&good).await.status, 200);
    saved.visit(&good).await.starts_again();
    assert_eq!(idp.http.requests("/token").len(), 1);
    assert_eq!(browser.visit(&good).await.status, 200, "the Back button");
}

async fn an_error_or_an_unusable_token_reply_signs_nobody_in(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let browser = idp.app.browser();
    let to_idp = browser.get("/mail").await;
    let (callback, id_token) =
        (idp.answer(&to_idp, json!({})), idp.token(json!({"nonce": to_idp.param("nonce")})));
    for (error, code) in [("server_error", "idp_unavailable"), ("invalid_scope", "idp_refused")] {
        browser.visit(&format!("{callback}&error={error}")).await.refusal(code);
    }
    for reply in [
        json!({"access_token": "a"}),
        json!({"access_token": "a", "token_type": "DPoP", "id_token": id_token}),
    ] {
        idp.http.set("/token", 200, reply);
        browser.visit(&callback).await.refusal("idp_bad_reply");
    }
}

async fn a_posted_code_is_passed_on_sealed_and_nothing_is_parked(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    let browser = idp.app.browser();
    let to_idp = browser.get("/mail").await;
    idp.answer(&to_idp, json!({}));
    let bounce = browser
        .cross_site()
        .post("/sso/corp/callback", &[("code", "posted-code"), ("state", &to_idp.param("state"))])
        .await;
    assert_eq!((bounce.status, idp.app.store.calls().len()), (303, 0));
    let location = bounce.location();
    assert!(!location.contains("posted-code") && !location.contains(&to_idp.param("state")));
    idp.app.browser().get(&location).await.starts_again();
    browser.get(&format!("{location}AA")).await.refusal("unknown_request");
    assert_eq!(browser.follow(bounce).await.status, 200);
    assert!(idp.http.requests("/token")[0].body().contains("code=posted-code"));
    assert_eq!(browser.visit(&location).await.status, 200, "the Back button");
    browser
        .post("/sso/corp/callback", &[("code", &"c".repeat(9000)), ("state", "s")])
        .await
        .refusal("too_large");
}

async fn with_idp_initiated_a_code_without_state_starts_a_new_login(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider().idp_initiated(true));
    let (browser, stateless) =
        (idp.app.browser(), idp.app.callback(&[("code", "from-the-portal")]));
    for _ in 0..3 {
        assert!(browser.visit(&stateless).await.location().starts_with("https://login.test/auth?"));
    }
    browser.visit(&stateless).await.refusal("login_loop");
    assert_eq!(idp.http.requests("/token").len(), 0);
}

async fn user_info_adds_claims_of_the_same_subject_and_no_unverified_email(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    idp.http.set(DISCOVERY, 200, discovery(json!({"userinfo_endpoint": "https://idp.test/me"})));
    for (in_token, in_info, email) in [
        (
            json!({"email": null}),
            json!({"email": "b@example.org", "email_verified": true}),
            json!("b@example.org"),
        ),
        (
            json!({"email_verified": false}),
            json!({"email": "b@example.org", "email_verified": true}),
            json!(null),
        ),
        (json!({"email_verified": "false"}), json!({}), json!(null)),
        (json!({}), json!({"email": "ALICE@example.org", "email_verified": false}), json!(null)),
        (json!({}), json!({"email_verified": false}), json!(null)),
        (
            json!({"email": null, "email_verified": true}),
            json!({"email": "b@example.org", "email_verified": false}),
            json!(null),
        ),
        (
            json!({}),
            json!({"email": "b@example.org", "email_verified": false}),
            json!("alice@example.org"),
        ),
    ] {
        idp.http.set(
            "/me",
            200,
            idaas_tests::merged(json!({"sub": "alice", "locale": "zh", "iss": "other"}), in_info),
        );
        let user = idp.log_in(in_token).await.1.json();
        assert_eq!(
            json!([user["email"], user["claims"]["locale"], user["claims"]["iss"]]),
            json!([email, "zh", ISSUER])
        );
    }
    for (status, body) in
        [(200, json!({"sub": "bob"})), (200, json!({})), (400, json!({"sub": "alice"}))]
    {
        idp.http.set("/me", status, body);
        idp.log_in(json!({})).await.1.refusal("idp_bad_reply");
    }
    for (provider, status) in [(provider(), 200), (provider().user_info(true), 502)] {
        let idp = Scripted::start(on.plan(), provider);
        idp.http.set(
            DISCOVERY,
            200,
            discovery(json!({"userinfo_endpoint": "https://idp.test/me"})),
        );
        idp.http.set("/me", 401, "");
        assert_eq!(idp.log_in(json!({})).await.1.status, status);
    }
}

async fn discovery_must_name_our_issuer_and_safe_endpoints(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider());
    for (changes, code) in [
        (json!({"issuer": "https://evil.test"}), "wrong_issuer"),
        (json!({"issuer": "https://idp.test/{tenantid}"}), "misconfigured"),
        (json!({"token_endpoint": "http://idp.test/token"}), "idp_bad_reply"),
        (json!({"authorization_endpoint": "javascript:alert(1)"}), "idp_bad_reply"),
        (json!({"jwks_uri": null}), "idp_bad_reply"),
        (json!({"issuer": null}), "idp_bad_reply"),
    ] {
        idp.http.set(DISCOVERY, 200, discovery(changes));
        idp.app.browser().get("/mail").await.refusal(code);
    }
}

async fn a_shared_issuer_admits_listed_tenants_only(on: Adapter) {
    let provider = Oidc::new("https://idp.test/common/v2.0", "client").tenants(["AAA", "bbb"]);
    let plan = on.plan().guard("/api", idaas_core::Require::bearer());
    let idp = Scripted::start(plan, provider.bearer_audience("api").keep_tokens(true));
    idp.http.set(
        "/common/v2.0/.well-known/openid-configuration",
        200,
        discovery(json!({"issuer": "https://idp.test/{tenantid}/v2.0"})),
    );
    let of = |issuer: &str, tenant: Option<&str>| json!({"iss": format!("https://idp.test/{issuer}/v2.0"), "tid": tenant, "groups": null, "hasgroups": true});
    for claims in [
        of("ccc", Some("ccc")),
        of("ccc", Some("aaa")),
        of("bbb", Some("aaa")),
        of("aaa", None),
        of("{tenantid}", Some("{tenantid}")),
    ] {
        idp.log_in(claims).await.1.refusal("wrong_issuer");
    }
    let (browser, _) = idp.log_in(of("aaa", Some("aaa"))).await;
    browser.get("/admin").await.refusal("groups_unavailable");

    for (issuer, status) in [("aaa", 200), ("aaa.evil", 401)] {
        let claims =
            idaas_tests::merged(of(issuer, Some("aaa")), json!({"aud": "api", "scp": "read"}));
        let api = idp.app.browser().with("authorization", &format!("Bearer {}", idp.token(claims)));
        assert_eq!(api.get("/api").await.status, status);
    }
    // A refresh must not move the session to another of the listed tenants.
    idp.app.clock.advance(301);
    idp.grant(&idp.token(of("bbb", Some("bbb"))));
    assert_eq!(browser.get("/token").await.body, "login_required");
}

async fn max_age_and_acr_are_asked_for_and_checked(on: Adapter) {
    let idp = Scripted::start(on.plan(), provider().authn_contexts(["mfa"]));
    let (browser, now) = (idp.app.browser(), idp.app.clock.unix());
    for (claims, code) in [
        (json!({"auth_time": now, "acr": "password"}), "wrong_authn_context"),
        (json!({"acr": "mfa"}), "stale_authentication"),
        (json!({"auth_time": now - 400, "acr": "mfa"}), "stale_authentication"),
    ] {
        let to_idp = browser.get("/recent").await;
        assert_eq!([to_idp.param("max_age"), to_idp.param("acr_values")], ["300", "mfa"]);
        browser.visit(&idp.answer(&to_idp, claims)).await.refusal(code);
    }
    let to_idp = browser.get("/recent").await;
    browser
        .visit(&idp.answer(&to_idp, json!({"auth_time": now - 200, "acr": "mfa"})))
        .await
        .is_page(&format!("{}/recent", idp.app.url));
}

on_both! {
    the_code_is_redeemed_with_its_verifier_and_the_clients_credentials,
    each_check_of_the_id_token_refuses,
    a_callback_is_checked_before_its_code_goes_anywhere,
    an_error_or_an_unusable_token_reply_signs_nobody_in,
    a_posted_code_is_passed_on_sealed_and_nothing_is_parked,
    with_idp_initiated_a_code_without_state_starts_a_new_login,
    user_info_adds_claims_of_the_same_subject_and_no_unverified_email,
    discovery_must_name_our_issuer_and_safe_endpoints,
    a_shared_issuer_admits_listed_tenants_only,
    max_age_and_acr_are_asked_for_and_checked,
}

#[test]
fn a_bad_oidc_setting_is_named() {
    for (issuer, more, key, hint) in [
        (
            "https://login.microsoftonline.com/common/v2.0",
            "",
            "tenants",
            "anyone with a Microsoft account",
        ),
        ("https://idp.test/.well-known/openid-configuration", "", "issuer", "leave out"),
        (ISSUER, "client_secret = ''", "client_secret", "empty"),
        (ISSUER, "client_auth = 'client_secret_post'", "client_auth", "needs `client_secret`"),
        (ISSUER, "algorithms = ['HS256']", "algorithms", "public-key"),
        (ISSUER, "bearer_claim = 'uid'", "bearer_claim", "needs `bearer_audience`"),
        (ISSUER, "bearer_audience = 'a'\nbearer_claim = 'sub'", "bearer_claim", "id_tokens have"),
        (ISSUER, "login_params = { state = 'fixed' }", "login_params", "`state`"),
    ] {
        provider_refused(
            "oidc",
            &format!("issuer = '{issuer}'\nclient_id = 'client'\n{more}"),
            key,
            hint,
        );
    }
}
