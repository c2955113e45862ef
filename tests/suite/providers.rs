//! Several providers at once, and a custom one.

#[allow(dead_code)]
#[path = "../../examples/examples/signed-link.rs"]
mod signed_link;

use std::time::Duration;

use aws_lc_rs::hmac;
use idaas_core::provider::{
    Context, Login, Message, Options, Provider, Reply, SignedIn, Tokens, Verified,
};
use idaas_core::{Error, Identity, Limits, Require};
use idaas_tests::app::{LOGIN_URL, jwt};
use idaas_tests::keys::{self, RSA};
use idaas_tests::{Adapter, App, form, on_both};
use serde_json::json;

fn two(on: Adapter, idp_initiated: bool) -> App {
    let plan = on.plan().guard("/partners", Require::provider("partner"));
    plan.start(|sso| {
        sso.provider("corp", jwt().idp_initiated(idp_initiated))
            .provider("partner", jwt().idp_initiated(idp_initiated))
    })
}

async fn a_chooser_lists_the_providers_in_order_and_keeps_the_page(on: Adapter) {
    let table = |id: &str, label: &str| {
        format!(
            "[providers.{id}]\nprotocol = 'jwt'\nlogin_url = '{LOGIN_URL}'\nkey = '''{}'''\n{label}\n",
            keys::public_pem(&RSA)
        )
    };
    let app = on.plan().start_toml(&(table("zeta", "label = 'Staff <only>'") + &table("corp", "")));
    let browser = app.browser();
    let chooser = browser.visit("/mail?id=1").await;
    assert!(
        chooser.links()[0].contains("/sso/zeta/login?")
            && chooser.body.contains("Staff &#60;only&#62;")
    );
    browser
        .visit(&app.answer(&browser.get(&chooser.links()[1]).await, json!({})))
        .await
        .is_page(&format!("{}/mail?id=1", app.url));
}

async fn identity_is_provider_plus_subject(on: Adapter) {
    let app = two(on, true);
    assert!(app.browser().get("/partners").await.location().starts_with(LOGIN_URL));
    let (staff, partner) = (app.signed_in(json!({})).await, app.browser());
    partner.post_from_idp("/sso/partner/callback", &[("id_token", &app.token(json!({})))]).await;
    assert_eq!(partner.get("/partners").await.json()["subject"], "alice");
    let refused = staff.get("/partners").await;
    refused.refusal("forbidden");
    assert!(refused.links()[0].contains("/sso/partner/login"));
    staff.get("/sso/partner/apps").await.refusal("forbidden");

    // A used callback takes only its own provider's user onward.
    let callback = app.callback(&[("id_token", &app.token(json!({})))]);
    staff.visit(&callback).await;
    assert_eq!(staff.get(&callback).await.status, 302);
    partner.get(&callback).await.refusal("replayed");

    app.sso.end_sessions("corp", "alice").await.unwrap();
    assert_eq!((staff.user().await.is_some(), partner.user().await.is_some()), (false, true));
}

async fn a_session_belongs_to_the_whole_id_of_its_provider(on: Adapter) {
    // The SHA-256 hashes of these two ids have the same first 32 bits.
    let old = on.plan().at("https://app.test").start(|sso| sso.provider("customer-33931", jwt()));
    let cookie = idaas_devkit::act_as(&old.sso, Identity::new("alice")).await.unwrap();
    for (id, is_signed_in) in [("customer-33931", true), ("customer-70211", false)] {
        let mut plan = on.plan().at("https://app.test");
        plan.store = old.store.clone();
        let app = plan.start(|sso| sso.provider(id, jwt()));
        assert_eq!(app.browser().with("cookie", &cookie).user().await.is_some(), is_signed_in);
    }
}

async fn only_a_known_id_has_endpoints_among_ten_thousand(on: Adapter) {
    let mut plan = on.plan();
    plan.whole = true;
    let provider = jwt();
    let app = plan.start(|sso| {
        (0..10_000).fold(sso, |sso, number| sso.provider(format!("c{number}"), provider.clone()))
    });
    let browser = app.browser();
    browser.post_from_idp("/sso/c9999/callback", &[("id_token", &app.token(json!({})))]).await;
    assert_eq!(browser.user().await.unwrap()["provider"], "c9999");

    let endpoints = idaas_core::adapter::Endpoints::of(&app.sso);
    assert!(endpoints.contains("/sso/c0/login") && endpoints.contains("/sso/c0/apps/crm"));
    for rest in [
        "c10000/login",
        "C0/login",
        "c%30/login",
        "/login",
        "c0/login/",
        "c0/apps/",
        "c0/apps/a/b",
        "c0",
    ] {
        assert!(!endpoints.contains(&format!("/sso/{rest}")), "{rest}");
    }
}

async fn a_login_begun_with_one_provider_cannot_finish_at_another(on: Adapter) {
    let app = two(on, false);
    let browser = app.browser();
    let to_corp = browser.get("/sso/corp/login").await;
    browser
        .visit(&app.answer(&to_corp, json!({})).replace("/corp/", "/partner/"))
        .await
        .starts_again();
    assert_eq!(browser.user().await, None);

    let app = two(on, true);
    let parked = app
        .browser()
        .post("/sso/corp/callback", &[("id_token", &app.token(json!({})))])
        .await
        .location();
    app.browser().visit(&parked.replace("/corp/", "/partner/")).await.refusal("unknown_request");
}

async fn a_custom_scheme_gets_replay_sessions_and_return_addresses_from_the_flow(on: Adapter) {
    assert!(include_str!("../../examples/examples/signed-link.rs").lines().count() < 80);
    let key = hmac::Key::new(hmac::HMAC_SHA256, keys::unique().as_bytes());
    let app = on.with(signed_link::SignedLink {
        portal: "https://portal.test/".parse().unwrap(),
        key: key.clone(),
    });
    let link = |seconds: i64, next: &str| {
        let expires = (app.clock.unix() + seconds).to_string();
        let mac = keys::b64url(hmac::sign(&key, format!("{expires}:alice").as_bytes()));
        format!(
            "/sso/corp/callback?{}",
            form(&[("user", "alice"), ("expires", &expires), ("mac", &mac), ("next", next)])
        )
    };
    let browser = app.browser();
    let good = link(60, &browser.get("/mail?id=1").await.param("next"));
    app.browser().visit(&good.replace("alice", "admin")).await.refusal("bad_signature");
    assert_eq!(
        browser.visit(&good).await.is_page(&format!("{}/mail?id=1", app.url)).json()["subject"],
        "alice"
    );
    app.browser().visit(&good).await.refusal("replayed");
    app.browser().visit(&link(-100, "/")).await.refusal("expired");
    app.browser().visit(&link(200, "https://evil.test/")).await.is_page(&format!("{}/", app.url));
}

/// Makes each mistake that the flow must catch.
struct Careless;

#[idaas_core::async_trait]
impl Provider for Careless {
    async fn start(&self, _: &Context, _: &Login) -> Result<Reply, Error> {
        Ok(Reply::redirect("javascript:alert(1)"))
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        _: Option<&Login>,
    ) -> Result<Verified, Error> {
        Ok(match message.get("user")? {
            Some(user) => Verified::new(Identity::new(user), keys::unique(), cx.now())
                .with_tokens(Tokens::new("old").with_expiry(cx.now())),
            None => Verified::from_password(Identity::new("alice")),
        })
    }

    async fn refresh(&self, _: &Context, _: &SignedIn) -> Result<Tokens, Error> {
        std::future::pending().await
    }

    fn options(&self) -> Options {
        Options::new().idp_initiated(true).keep_tokens(true)
    }
}

async fn a_custom_providers_mistakes_are_caught(on: Adapter) {
    let app =
        on.plan().guard("/api", Require::bearer()).start(|sso| sso.provider("corp", Careless));
    let browser = app.browser();
    for (path, code) in [
        ("/mail", "idp_bad_reply"),
        ("/sso/corp/callback", "misconfigured"),
        ("/sso/corp/callback?user=+", "missing_subject"),
        ("/sso/corp/callback?sso_stale=forged", "malformed"),
        ("/sso/corp/slo", "not_found"),
        ("/sso/corp/metadata", "not_found"),
        ("/sso/login?max_age=soon", "malformed"),
    ] {
        browser.get(path).await.refusal(code);
    }
    browser.with("authorization", "Bearer a").get("/api").await.refusal("misconfigured");
    browser.with("authorization", "Bearer").get("/api").await.refusal("missing_parameter");
    assert_eq!(browser.user().await, None);
}

async fn a_refresh_that_never_ends_is_cut_off(on: Adapter) {
    let limits = Limits::new().outbound_timeout(Duration::from_millis(20));
    let app = on.plan().start(|sso| sso.provider("corp", Careless).limits(limits));
    let browser = app.browser();
    browser.visit(&app.callback(&[("user", "alice")])).await;
    assert_eq!(browser.get("/token").await.body, "idp_unavailable");
    assert!(browser.user().await.is_some());
}

on_both! {
    a_refresh_that_never_ends_is_cut_off,
    a_custom_providers_mistakes_are_caught,
    a_chooser_lists_the_providers_in_order_and_keeps_the_page,
    identity_is_provider_plus_subject,
    a_session_belongs_to_the_whole_id_of_its_provider,
    only_a_known_id_has_endpoints_among_ten_thousand,
    a_login_begun_with_one_provider_cannot_finish_at_another,
    a_custom_scheme_gets_replay_sessions_and_return_addresses_from_the_flow,
}
