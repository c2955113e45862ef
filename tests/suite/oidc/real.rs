//! Against oidc-provider.

use futures_util::future::join_all;
use idaas_core::Oidc;
use idaas_tests::app::Plan;
use idaas_tests::real::{LOGIN, RealIdp, assert_alice};
use idaas_tests::saml::file;
use idaas_tests::{Adapter, App, Browser, keys, on_both};

use crate::command::idaas;

fn start(plan: Plan, env: &[(&str, &str)], configure: impl FnOnce(Oidc) -> Oidc) -> (App, RealIdp) {
    let idp = RealIdp::oidc(&plan.url, env);
    let provider =
        configure(Oidc::new(&idp.url, "sp").scopes(["openid", "email", "profile", "groups"]));
    (plan.start(|sso| sso.provider("corp", provider)), idp)
}

fn with_secret(oidc: Oidc) -> Oidc {
    oidc.client_secret("sp-secret")
}

async fn log_in(app: &App, path: &str) -> Browser {
    let browser = app.browser();
    let mut page = browser.submit(&browser.visit(path).await, &LOGIN).await;
    if page.body.contains("<form") {
        page = browser.submit(&page, &[]).await;
    }
    assert_alice(Some(page.is_page(&format!("{}{path}", app.url)).json()));
    browser
}

async fn each_algorithm_and_kind_of_client_signs_in(on: Adapter) {
    for (env, configure) in [
        ([("ID_TOKEN_ALG", "RS256"), ("CLAIMS_IN_ID_TOKEN", "0")], with_secret as fn(Oidc) -> Oidc),
        ([("ID_TOKEN_ALG", "PS256"), ("CLIENT_AUTH", "client_secret_post")], |oidc| {
            with_secret(oidc).client_auth("client_secret_post")
        }),
        ([("ID_TOKEN_ALG", "ES256"), ("CLIENT_AUTH", "none")], |oidc| oidc),
        ([("ID_TOKEN_ALG", "EdDSA"), ("REQUIRE_PKCE", "1")], |oidc| {
            with_secret(oidc).login_params([("response_mode", "form_post")])
        }),
    ] {
        let (app, mut idp) = start(on.live_plan(), &env, configure);
        idp.start().await;
        log_in(&app, "/mail?id=1").await;
        log_in(&app, "/recent").await;
    }
}

async fn each_kind_of_client_key_signs_in_and_refreshes(on: Adapter) {
    let all = [&keys::OTHER_RSA, &keys::P256, &keys::P384, &keys::ED25519];
    let set: Vec<_> =
        all.iter().zip(1..).map(|(key, id)| keys::jwk(key, &id.to_string())).collect();
    let set = file(serde_json::json!({"keys": set}).to_string());
    let env = [
        ("CLIENT_AUTH", "private_key_jwt"),
        ("CLIENT_JWKS", set.to_str().unwrap()),
        ("TOKEN_TTL", "10"),
    ];
    for key in all.into_iter().chain([&keys::RSA]) {
        let with_key =
            |oidc: Oidc| oidc.client_key_file(file(keys::private_pem(key))).keep_tokens(true);
        let (app, mut idp) = start(on.live_plan(), &env, with_key);
        idp.start().await;
        if key.public_eq(&keys::RSA) {
            let browser = app.browser();
            let line = browser
                .submit(&browser.visit("/mail").await, &LOGIN)
                .await
                .refusal("idp_bad_reply");
            assert!(line.contains("`client_key_file`") && !line.contains("`client_secret`"));
            continue;
        }
        let browser = log_in(&app, "/mail").await;
        // An assertion that is dated ten seconds ahead is still within the IdP's tolerance.
        app.clock.advance(10);
        browser.get("/token").await;
        assert_eq!(idp.log().matches("POST /token 200").count(), 2, "{}", idp.log());
    }
}

async fn signed_user_info_is_read_and_pkce_can_be_left_out(on: Adapter) {
    let env = [("USER_INFO_ALG", "ES256"), ("CLAIMS_IN_ID_TOKEN", "0"), ("REQUIRE_PKCE", "0")];
    let (app, mut idp) =
        start(on.live_plan(), &env, |oidc| with_secret(oidc).pkce(false).keep_tokens(true));
    idp.start().await;
    let token = log_in(&app, "/mail").await.get("/token").await.body;
    let info =
        Browser::new(&idp.url).with("authorization", &format!("Bearer {token}")).get("/me").await;
    assert!(info.header("content-type").starts_with("application/jwt"));
}

async fn logout_works_in_both_directions_and_a_cancel_or_reused_code_is_refused(on: Adapter) {
    let (app, mut idp) = start(on.live_plan(), &[], with_secret);
    idp.start().await;
    let browser = log_in(&app, "/mail").await;
    let question = browser.follow(browser.post("/sso/logout", &[]).await).await;
    browser.submit(&question, &[("logout", "yes")]).await.is_page(&format!("{}/", app.url));
    browser
        .submit(&browser.visit("/mail").await, &[("cancel", "1")])
        .await
        .refusal("access_denied");

    let browser = log_in(&app, "/mail").await;
    let to_idp = browser.get("/sso/login").await;
    let (saved, callback) = (browser.copy(), browser.get(&to_idp.location()).await.location());
    assert_eq!(browser.visit(&callback).await.status, 200);
    assert!(saved.get(&callback).await.set_cookies().is_empty(), "a second session");

    let browser = log_in(&app, "/mail").await;
    browser
        .submit(&browser.visit(&format!("{}/session/end", idp.url)).await, &[("logout", "yes")])
        .await;
    assert!(idp.log().contains("backchannel.success") && browser.user().await.is_none());
}

async fn the_idp_may_start_late_go_down_and_come_back_with_new_keys(on: Adapter) {
    let (app, mut idp) = start(on.live_plan(), &[], with_secret);
    let settings = format!(
        "base_url = '{}'\n[providers.corp]\nprotocol = 'oidc'\nissuer = '{}'\nclient_id = 'sp'",
        app.url, idp.url
    );
    let settings = idaas_tests::saml::file(settings);
    let check = || idaas(&["check", "--config", settings.to_str().unwrap()]);
    app.browser().get("/mail").await.refusal("idp_unavailable");
    assert!(
        matches!(check(), (1, report) if report.contains("idp_unavailable") && report.contains("/sso/corp/callback"))
    );

    idp.start().await;
    assert!(
        matches!(check(), (0, report) if report.contains("/sso/corp/slo") && report.contains("Trusted keys              3"))
    );
    let browser = log_in(&app, "/mail").await;
    idp.stop();
    assert_alice(browser.user().await);
    idp.start().await;
    log_in(&app, "/mail").await;
}

async fn twenty_requests_across_a_token_expiry_cause_one_refresh(on: Adapter) {
    // The clock stands still, because each step ends 20 s before the session would time out.
    let (app, mut idp) = start(on.plan(), &[], |oidc| with_secret(oidc).keep_tokens(true));
    idp.start().await;
    let browser = log_in(&app, "/mail").await;
    let mut tokens = vec![browser.get("/token").await.body];
    for _ in 0..2 {
        app.clock.advance(3580);
        tokens.extend(join_all((0..20).map(async |_| browser.get("/token").await.body)).await);
    }
    tokens.dedup();
    assert_eq!((tokens.len(), idp.log().matches("POST /token 200").count()), (3, 3), "{tokens:?}");
    assert_eq!(
        Browser::new(&idp.url)
            .with("authorization", &format!("Bearer {}", tokens[2]))
            .get("/me")
            .await
            .json()["sub"],
        "alice"
    );
}

on_both! { installed:
    each_algorithm_and_kind_of_client_signs_in,
    each_kind_of_client_key_signs_in_and_refreshes,
    signed_user_info_is_read_and_pkce_can_be_left_out,
    logout_works_in_both_directions_and_a_cancel_or_reused_code_is_refused,
    the_idp_may_start_late_go_down_and_come_back_with_new_keys,
    twenty_requests_across_a_token_expiry_cause_one_refresh,
}
