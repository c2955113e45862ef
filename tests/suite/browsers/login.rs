//! The main login and logout.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::{self, Chromium, Firefox, WebKit};
use idaas_tests::webdriver::RealBrowser;

const DEEP_LINK: &str = "/mail?id=1&q=a%20b%26c";

async fn a_deep_link_signs_in_and_logout_reaches_the_idp(
    engine: Engine,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(engine).await;
    let stage = Stage::start(on, protocol, scheme).await;
    browser.open(&stage.url(DEEP_LINK)).await;
    stage.log_in(&browser).await;
    stage.expect_user(&browser, DEEP_LINK).await;
    assert_eq!(browser.run("return isSecureContext").await, scheme == Https);

    stage.log_out(&browser).await;
    browser.open(&stage.url(DEEP_LINK)).await;
    stage.expect_login_form(&browser).await;

    let method = if protocol == Saml { "POST" } else { "GET" };
    let answer = stage.nginx.request(&format!("{method} /sso/corp/callback")).await;
    assert_eq!(answer.protocol, if scheme == Https { "HTTP/2.0" } else { "HTTP/1.1" });
    assert_eq!(answer.sec_fetch_site, if scheme == Https { "cross-site" } else { "" });
    stage.nginx.assert_no_errors();
}

// Cookie rules differ by engine, scheme and protocol, so every combination runs. The adapters take
// turns.
cases! { a_deep_link_signs_in_and_logout_reaches_the_idp:
    chromium_https_oidc(Chromium, Https, Oidc, Axum),
    chromium_https_saml(Chromium, Https, Saml, Actix),
    chromium_http_oidc(Chromium, Http, Oidc, Actix),
    chromium_http_saml(Chromium, Http, Saml, Axum),
    firefox_https_oidc(Firefox, Https, Oidc, Actix),
    firefox_https_saml(Firefox, Https, Saml, Axum),
    firefox_http_oidc(Firefox, Http, Oidc, Axum),
    firefox_http_saml(Firefox, Http, Saml, Actix),
    webkit_https_oidc(WebKit, Https, Oidc, Axum),
    webkit_https_saml(WebKit, Https, Saml, Actix),
    webkit_http_oidc(WebKit, Http, Oidc, Actix),
    webkit_http_saml(WebKit, Http, Saml, Axum),
}
