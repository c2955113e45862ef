//! Logins that begin at a very long address, or under another host name than `base_url`.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::journey::long_page;
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::Chromium;
use idaas_tests::webdriver::RealBrowser;

async fn a_long_address_fits_through_nginx(scheme: Scheme, protocol: Protocol, on: Adapter) {
    let browser = RealBrowser::start(Chromium).await;
    let stage = Stage::start(on, protocol, scheme).await;
    let mut random = fastrand::Rng::with_seed(1);
    for (round, characters) in [2500, 1500, 6000].into_iter().enumerate() {
        let page = long_page(&mut random, characters);
        stage.forget_cookies(&browser).await;
        browser.open(&stage.url(&page)).await;
        if round == 0 {
            stage.log_in(&browser).await;
        }
        // The longest query has no room, so that login ends on the page without it.
        stage.expect_user(&browser, if characters <= 2500 { &page } else { "/mail" }).await;
        assert_eq!(stage.nginx.request(&format!("GET {page} ")).await.status, 302);
    }
    let to_app = stage.nginx.log().into_iter().filter(|request| request.host == "app.test");
    let largest = to_app.map(|request| request.cookie_bytes).max().unwrap();
    println!("the largest Cookie header had {largest} bytes");
    assert!(largest < 4096);
    stage.nginx.assert_no_errors();
}

// Each protocol has a different amount of room for the page, and HTTPS has longer cookie names.
cases! { a_long_address_fits_through_nginx:
    https_oidc(Https, Oidc, Actix),
    https_saml(Https, Saml, Axum),
    http_oidc(Http, Oidc, Axum),
    http_saml(Http, Saml, Actix),
}

async fn another_host_name_ends_on_the_wanted_page(
    typed: &str,
    base: &str,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(Chromium).await;
    let mut plan = Stage::plan_at(base, on, protocol, scheme);
    let alias = plan.alias(typed);
    let stage = plan.start(|sso| sso).await;
    browser.open(&format!("{alias}/mail?id=1")).await;
    stage.log_in(&browser).await;
    stage.expect_user(&browser, "/mail?id=1").await;

    assert_eq!(stage.nginx.request("GET /mail?id=1").await.host, typed);
    let answer = stage.nginx.request("GET /sso/corp/callback").await;
    assert_eq!((answer.host.as_str(), answer.cookie.as_str()), (base, ""));
    stage.nginx.assert_no_errors();
}

cases! { another_host_name_ends_on_the_wanted_page:
    https_saml("alias.test", "app.test", Https, Saml, Actix),
    http_oidc("127.0.0.1", "localhost", Http, Oidc, Axum),
}
