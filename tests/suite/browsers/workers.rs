//! Logins to an application that has a service worker.

use idaas_core::SsoBuilder;
use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::access_log::Request;
use idaas_tests::nginx::Page;
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::process::eventually;
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::stage::StagePlan;
use idaas_tests::webdriver::Engine::{self, Chromium, Firefox, WebKit};
use idaas_tests::webdriver::RealBrowser;

/// It has each navigation preloaded, ignores that response, and fetches the page again.
const DOUBLING: &str =
    "onactivate = event => event.waitUntil(registration.navigationPreload.enable());
    onfetch = event => event.respondWith(fetch(event.request))";

pub(super) const PASSING: &str = "onfetch = event => event.respondWith(fetch(event.request))";

pub(super) async fn start_with_worker(
    mut plan: StagePlan,
    browser: &RealBrowser,
    worker: &str,
    configure: impl FnOnce(SsoBuilder) -> SsoBuilder,
) -> Stage {
    plan.page(&format!("{}/worker.js", plan.app.url), Page::script(worker));
    let stage = plan.start(configure).await;
    browser.open(&stage.url("/")).await;
    browser.run_async("await navigator.serviceWorker.register('/worker.js')").await;
    let state = "return (await navigator.serviceWorker.ready).active.state";
    eventually("an active worker", async || browser.run_async(state).await == "activated").await;
    stage
}

/// Asserts that the worker sent this navigation. The browser itself would have said `document`.
#[track_caller]
pub(super) fn assert_passed_on(request: &Request) {
    assert_eq!(request.sec_fetch_dest, "empty", "{request:#?}");
}

async fn a_callback_that_comes_twice_ends_on_the_page(
    base: &str,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(Chromium).await;
    let plan = Stage::plan_at(base, on, protocol, scheme);
    let stage = start_with_worker(plan, &browser, DOUBLING, |sso| sso).await;
    for round in 0..6 {
        let (page, earlier) = (format!("/mail?round={round}"), stage.nginx.log().len());
        browser.open(&stage.url(&page)).await;
        if round == 0 {
            stage.log_in(&browser).await;
        }
        stage.expect_user(&browser, &page).await;
        // Only a GET is preloaded. With SAML, that is the redirect which follows the IdP's POST.
        let mut log = stage.nginx.log().into_iter().skip(earlier);
        let callback = log.find(|get| get.line.starts_with("GET /sso/corp/callback")).unwrap();
        stage.nginx.requests(&callback.line, 2).await;
        stage.end_sessions(&browser).await;
    }
    stage.nginx.assert_no_errors();
}

// Over plain HTTP, only `localhost` can have a service worker.
cases! { a_callback_that_comes_twice_ends_on_the_page:
    https_oidc("app.test", Https, Oidc, Axum),
    https_saml("app.test", Https, Saml, Actix),
    http_oidc("localhost", Http, Oidc, Actix),
}

async fn a_login_and_a_logout_pass_through_a_worker(
    engine: Engine,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(engine).await;
    let stage =
        start_with_worker(Stage::plan(on, protocol, Https), &browser, PASSING, |sso| sso).await;
    stage.sign_in(&browser).await;
    assert_passed_on(&stage.nginx.request("GET /me").await);

    // WebKit goes around the worker in the redirects after the IdP's form. This login has no form.
    stage.end_sessions(&browser).await;
    browser.open(&stage.url("/mail?id=1")).await;
    stage.expect_user(&browser, "/mail?id=1").await;
    let method = if protocol == Saml { "POST" } else { "GET" };
    assert_passed_on(&stage.nginx.requests(&format!("{method} /sso/corp/callback"), 2).await[1]);

    stage.log_out(&browser).await;
    assert_passed_on(&stage.nginx.request("POST /sso/logout").await);
    browser.open(&stage.url("/mail")).await;
    stage.expect_login_form(&browser).await;
    stage.nginx.assert_no_errors();
}

cases! { a_login_and_a_logout_pass_through_a_worker:
    firefox_oidc(Firefox, Oidc, Axum),
    firefox_saml(Firefox, Saml, Actix),
    webkit_oidc(WebKit, Oidc, Actix),
    webkit_saml(WebKit, Saml, Axum),
}
