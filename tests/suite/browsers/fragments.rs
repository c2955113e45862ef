//! The setting `keep_fragment`.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::Chromium;
use idaas_tests::webdriver::RealBrowser;
use url::Url;

async fn a_fragment_survives_the_login_as_text(scheme: Scheme, protocol: Protocol, on: Adapter) {
    let browser = RealBrowser::start(Chromium).await;
    let stage = Stage::plan(on, protocol, scheme).start(|sso| sso.keep_fragment(true)).await;
    browser.open(&stage.url("/mail#inbox/5")).await;
    stage.log_in(&browser).await;
    stage.expect_user(&browser, "/mail#inbox/5").await;
    let start = stage.nginx.request("GET /sso/corp/login").await;
    assert!(start.line.contains("sso_fragment=inbox%2F5 "), "{start:?}");

    let portal = &stage.portal_url;
    for hostile in [
        "\"'></script><img src=/injected onerror=location='/injected'>".to_owned(),
        format!("&return_to={portal}/injected&sso_fragment=%0d%0aLocation:{portal}#x"),
        "@portal.test/\\injected".to_owned(),
    ] {
        let url = Url::parse(&stage.url(&format!("/mail#{hostile}"))).unwrap();
        stage.forget_cookies(&browser).await;
        browser.open(&stage.url(&format!("/mail#{hostile}"))).await;
        stage.expect_user(&browser, &format!("/mail#{}", url.fragment().unwrap())).await;
    }
    stage.nginx.requests("GET /sso/corp/login", 4).await;
    let mut log = stage.nginx.log().into_iter();
    assert!(!log.any(|get| get.host == "portal.test" || get.line.starts_with("GET /injected")));
    stage.nginx.assert_no_errors();
}

cases! { a_fragment_survives_the_login_as_text:
    https_saml(Https, Saml, Actix),
    http_oidc(Http, Oidc, Axum),
}

async fn without_javascript_only_the_fragment_is_lost(scheme: Scheme, on: Adapter) {
    let browser = RealBrowser::without_javascript().await;
    let stage = Stage::plan(on, Oidc, scheme).start(|sso| sso.keep_fragment(true)).await;
    browser.open(&stage.url("/mail?id=1#inbox/5")).await;
    stage.log_in(&browser).await;
    stage.expect_user(&browser, "/mail?id=1").await;
    let start = stage.nginx.request("GET /sso/corp/login").await;
    assert!(start.line.contains("sso_fragment= "), "{start:?}");
    stage.nginx.assert_no_errors();
}

cases! { without_javascript_only_the_fragment_is_lost: https(Https, Axum), http(Http, Actix) }
