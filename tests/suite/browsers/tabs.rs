//! Many tabs that begin their logins at the same moment.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::{self, Chromium, Firefox, WebKit};
use idaas_tests::webdriver::RealBrowser;
use idaas_tests::webdriver::Tab;

/// Browsers make only this many requests to one host at a time over HTTP/1.1.
const CONNECTIONS: usize = 6;

fn page(tab: usize) -> String {
    format!("/mail?tab={tab}")
}

/// Opens the tabs without any cookie of the application's. As many as the browser allows reach the
/// application together, and all have begun a login before the IdP answers the first.
async fn open_at_once(
    stage: &Stage,
    browser: &RealBrowser,
    scheme: Scheme,
    count: usize,
) -> Vec<Tab> {
    stage.forget_cookies(browser).await;
    stage.app_gate.close();
    stage.idp_gate.close();
    let tabs =
        browser.open_tabs(&Vec::from_iter((0..count).map(|tab| stage.url(&page(tab))))).await;
    let together = if scheme == Https { count } else { CONNECTIONS };
    stage.app_gate.expect_waiting(together).await;
    stage.app_gate.open();

    let starts = stage.nginx.requests("GET /mail?tab=", count).await;
    assert!(starts.iter().all(|start| start.location.starts_with(&stage.idp_url)), "{starts:#?}");
    assert!(starts.iter().filter(|start| start.cookie.is_empty()).count() >= together);
    stage.idp_gate.open();
    tabs
}

#[track_caller]
fn assert_within_limits(stage: &Stage) {
    let to_app = stage.nginx.log().into_iter().filter(|request| request.host == "app.test");
    let largest = to_app.map(|request| request.cookie_bytes).max().unwrap();
    println!("the largest Cookie header had {largest} bytes");
    assert!(largest < 4096);
    stage.nginx.assert_no_errors();
}

async fn twelve_restored_tabs_each_land_on_their_page(
    engine: Engine,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(engine).await;
    let stage = Stage::start(on, protocol, scheme).await;
    stage.sign_in(&browser).await;
    for (number, tab) in open_at_once(&stage, &browser, scheme, 12).await.iter().enumerate() {
        browser.switch_to(tab).await;
        stage.expect_user(&browser, &page(number)).await;
    }
    assert_within_limits(&stage);
}

cases! { twelve_restored_tabs_each_land_on_their_page:
    chromium_https_oidc(Chromium, Https, Oidc, Axum),
    chromium_http_saml(Chromium, Http, Saml, Actix),
    firefox_https_saml(Firefox, Https, Saml, Axum),
    firefox_http_oidc(Firefox, Http, Oidc, Actix),
    webkit_https_oidc(WebKit, Https, Oidc, Actix),
    webkit_http_saml(WebKit, Http, Saml, Axum),
}

async fn twenty_five_tabs_at_the_form_leave_the_site_usable(
    engine: Engine,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(engine).await;
    let stage = Stage::start(on, protocol, scheme).await;
    // Without a cookie of its own, SimpleSAMLphp would make a session for each tab and lose all but
    // the last.
    browser.open(&stage.url("/me")).await;
    stage.expect_login_form(&browser).await;

    let first_tab = browser.current_tab().await;
    let tabs = open_at_once(&stage, &browser, scheme, 25).await;
    for tab in &tabs {
        browser.switch_to(tab).await;
        stage.expect_login_form(&browser).await;
    }
    browser.switch_to(&first_tab).await;
    browser.open(&stage.url("/ping")).await;
    browser.expect(&stage.url("/ping"), "pong").await;
    assert!((1..4096).contains(&browser.cookie_bytes().await));

    // The cookies of the early tabs have probably been overwritten by those of the late ones.
    for number in [0, 24, 12, 5] {
        browser.switch_to(&tabs[number]).await;
        stage.log_in(&browser).await;
        stage.expect_user(&browser, &page(number)).await;
    }
    assert_within_limits(&stage);
}

cases! { twenty_five_tabs_at_the_form_leave_the_site_usable:
    chromium_https_saml(Chromium, Https, Saml, Actix),
    chromium_http_oidc(Chromium, Http, Oidc, Axum),
    firefox_https_oidc(Firefox, Https, Oidc, Actix),
    webkit_https_saml(WebKit, Https, Saml, Axum),
}
