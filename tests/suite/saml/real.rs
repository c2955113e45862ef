//! Against SimpleSAMLphp.

use idaas_core::Saml;
use idaas_tests::keys::{self, OTHER_RSA};
use idaas_tests::real::{LOGIN, RealIdp, assert_alice};
use idaas_tests::saml::{file, with_sp_key};
use idaas_tests::webdriver::{Engine, RealBrowser};
use idaas_tests::{Adapter, App, form, on_both};

const STRICT: [(&str, &str); 4] = [
    ("ENCRYPT_ASSERTION", "1"),
    ("ENCRYPT_NAMEID", "1"),
    ("REQUIRE_SIGNED_AUTHN", "1"),
    ("REQUIRE_SIGNED_LOGOUT", "1"),
];

/// Each side knows the other from its metadata alone.
async fn start(on: Adapter, host: &str, saml: Saml, env: &[(&str, &str)]) -> (App, RealIdp) {
    let (plan, ours) = (on.live_plan(), file(""));
    let url = plan.url.replace("localhost", host);
    let mut idp =
        RealIdp::new("saml", &url, &[env, &[("SP_METADATA", ours.to_str().unwrap())]].concat());
    let app = plan.at(&url).start(|sso| {
        sso.provider("corp", saml.metadata_url(format!("{}/saml2/idp/metadata.php", idp.url)))
    });
    std::fs::write(&ours, app.browser().get("/sso/corp/metadata").await.body).unwrap();
    idp.start().await;
    (app, idp)
}

async fn both_logins_and_both_logouts_work(on: Adapter) {
    log_in_and_out_from_both_sides(on, false).await;
}

#[cfg(feature = "samael")]
async fn they_work_with_cross_check(on: Adapter) {
    log_in_and_out_from_both_sides(on, true).await;
}

async fn log_in_and_out_from_both_sides(on: Adapter, cross_check: bool) {
    let with_key = || with_sp_key(Saml::new(), &OTHER_RSA);
    for (saml, env) in [
        (Saml::new(), &[("SIGN_ASSERTION", "0"), ("OID_ATTRIBUTES", "1")][..]),
        (with_key(), &STRICT[..]),
        (
            with_key(),
            &[("SIGN_RESPONSE", "0"), ("ENCRYPT_ASSERTION", "1"), ("NAMEID_FORMAT", "transient")][..],
        ),
    ] {
        let saml = saml.idp_initiated(true).cross_check(cross_check);
        let (app, idp) = start(on, "localhost", saml, env).await;
        let (browser, home) = (app.browser(), format!("{}/", app.url));
        let answer = browser.submit(&browser.visit("/mail?id=1").await, &LOGIN).await;
        browser.submit(&answer, &[]).await.is_page(&format!("{home}mail?id=1"));
        assert_alice(browser.user().await);

        browser.follow(browser.post("/sso/logout", &[]).await).await.is_page(&home);
        let entity = form(&[("spentityid", &format!("{home}sso/corp/metadata"))]);
        let login_page =
            browser.visit(&format!("{}/saml2/idp/SSOService.php?{entity}", idp.url)).await;
        assert!(login_page.body.contains("password") && browser.user().await.is_none());
        browser.submit(&browser.submit(&login_page, &LOGIN).await, &[]).await.is_page(&home);
        assert_alice(browser.user().await);

        let back = form(&[("ReturnTo", &format!("{home}ping"))]);
        browser
            .visit(&format!("{}/saml2/idp/SingleLogoutService.php?{back}", idp.url))
            .await
            .is_page(&format!("{home}ping"));
        assert_eq!(browser.user().await, None);
    }
}

async fn signed_requests_by_post_work_and_force_a_new_authentication(on: Adapter) {
    let (plan, certificate) = (on.live_plan(), file(keys::certificate_pem(&OTHER_RSA)));
    let route = |name: &str| format!("{}/sso/corp/{name}", plan.url);
    let sp = [
        ("SP_ENTITY_ID", "urn:app"),
        ("SP_ACS_URL", &route("callback")),
        ("SP_SLO_URL", &route("slo")),
        ("SP_CERT", certificate.to_str().unwrap()),
    ];
    let mut idp = RealIdp::new("saml", &plan.url, &[STRICT, sp].concat());
    idp.start().await;
    let theirs = idaas_tests::Browser::new(&idp.url)
        .get("/saml2/idp/metadata.php")
        .await
        .body
        .replace("HTTP-Redirect", "HTTP-POST");
    let app = plan.start(|sso| {
        sso.provider(
            "corp",
            with_sp_key(Saml::new(), &OTHER_RSA).entity_id("urn:app").metadata_file(file(theirs)),
        )
    });
    let browser = app.browser();
    for path in ["/mail", "/sso/login?max_age=0&return_to=/recent"] {
        let login_page = browser.submit(&browser.get(path).await, &[]).await;
        assert!(login_page.body.contains("password"), "{}", idp.log());
        assert_alice(Some(
            browser.submit(&browser.submit(&login_page, &LOGIN).await, &[]).await.json(),
        ));
    }
    browser
        .submit(&browser.post("/sso/logout", &[]).await, &[])
        .await
        .is_page(&format!("{}/", app.url));
}

async fn chromium_signs_in_cross_site_over_plain_http(on: Adapter) {
    let (app, idp) = start(on, "app.test", with_sp_key(Saml::new(), &OTHER_RSA), &STRICT).await;
    let chromium = RealBrowser::start(Engine::Chromium).await;
    chromium.open(&format!("{}/mail?id=1", app.url)).await;
    chromium.log_in("alice", "wonderland").await;
    chromium.expect(&format!("{}/mail?id=1", app.url), "alice@example.org").await;
    assert_eq!(chromium.run("return isSecureContext").await, false);

    chromium.open(&app.sso.logout_url()).await;
    chromium.click("Sign out").await;
    chromium.expect(&app.url, "home").await;
    chromium.open(&format!("{}/mail", app.url)).await;
    chromium.expect(&idp.url, "Password").await;
}

on_both! { installed:
    both_logins_and_both_logouts_work,
    signed_requests_by_post_work_and_force_a_new_authentication,
    chromium_signs_in_cross_site_over_plain_http,
}
#[cfg(feature = "samael")]
on_both! { installed: they_work_with_cross_check }
