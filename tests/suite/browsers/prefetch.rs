//! Requests that a browser makes before anyone has clicked.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::access_log::Request;
use idaas_tests::nginx::Page;
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::Oidc;
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::Chromium;
use idaas_tests::webdriver::RealBrowser;
use serde_json::json;

#[derive(Clone, Copy)]
enum Hint {
    /// Chromium follows speculation rules only in a secure context.
    SpeculationRules,
    Link,
}

/// Has a page of the application prefetch this URL, and gives the page a link "Go on" to it.
async fn prefetch(stage: &Stage, browser: &RealBrowser, hint: Hint, url: &str) -> Request {
    let (tag, properties) = match hint {
        Hint::SpeculationRules => {
            let rules = json!({"prefetch": [{"urls": [url]}]}).to_string();
            ("script", json!({"type": "speculationrules", "text": rules}))
        }
        Hint::Link => ("link", json!({"rel": "prefetch", "href": url})),
    };
    let link = json!({"href": url, "text": "Go on"});
    let script = format!(
        "const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
        document.body.append(make('{tag}', {properties}), make('a', {link}))"
    );
    browser.open(&stage.url("/links")).await;
    browser.run_async(&script).await;
    let request = stage.nginx.request(&format!("GET {} ", &url[stage.app.url.len()..])).await;
    assert_eq!(request.sec_purpose, "prefetch");
    request
}

/// Has the IdP answer this authorization request, and returns the callback URL without opening it.
async fn unused_callback(stage: &Stage, browser: &RealBrowser, to_idp: &str) -> String {
    browser.open(&format!("{}/blank", stage.idp_url)).await;
    browser.run_async(&format!("await fetch({}, {{redirect: 'manual'}})", json!(to_idp))).await;
    let line = format!("GET {} ", &to_idp[stage.idp_url.len()..]);
    stage.nginx.requests(&line, 2).await.remove(1).location
}

async fn a_prefetch_or_a_head_uses_up_nothing(hint: Hint, scheme: Scheme, on: Adapter) {
    let browser = RealBrowser::start(Chromium).await;
    let mut plan = Stage::plan(on, Oidc, scheme);
    plan.page(&format!("{}/links", plan.app.url), Page::html("<p>Links"));
    plan.page(&format!("{}/blank", plan.idp_url), Page::html("<p>Blank"));
    let stage = plan.start(|sso| sso).await;

    // A guarded page costs no cookie, and a click on its link still begins a login.
    let early = prefetch(&stage, &browser, hint, &stage.url("/mail?id=1")).await;
    assert_eq!((early.status, browser.cookies().await), (401, vec![]));
    browser.click("Go on").await;
    stage.expect_login_form(&browser).await;
    let to_idp = stage.nginx.requests("GET /mail?id=1", 2).await.remove(1).location;

    // That login stays pending, while another one gives the browser a session at the IdP.
    stage.sign_in(&browser).await;
    stage.end_sessions(&browser).await;
    let callback = unused_callback(&stage, &browser, &to_idp).await;
    let early = prefetch(&stage, &browser, hint, &callback).await;
    assert!(early.cookie.contains("-key-") && early.set_cookie.is_empty(), "{early:?}");
    browser.click("Go on").await;
    stage.expect_user(&browser, "/mail?id=1").await;
    // If the code had been used up, the click would have led to the IdP again.
    let clicked = stage.nginx.requests(&early.line, 2).await.remove(1);
    assert_eq!(clicked.location, stage.url("/mail?id=1"));

    let sign_out = "const {location} = await (await fetch('/sso/logout', {method: 'POST'})).json();
        return location";
    let ticket = browser.run_async(sign_out).await;
    prefetch(&stage, &browser, hint, ticket.as_str().unwrap()).await;
    browser.run_async(&format!("await fetch({ticket}, {{method: 'HEAD'}})")).await;
    stage.nginx.request("HEAD /sso/logout?sso_ticket=").await;
    browser.click("Go on").await;
    stage.finish_logout(&browser).await;
    // The SSO routes refuse a prefetch with 400, so that the browser does not keep the response.
    stage.nginx.assert_no_errors_except(|get| get.status == 400 && get.sec_purpose == "prefetch");
}

cases! { a_prefetch_or_a_head_uses_up_nothing:
    https_speculation_rules(Hint::SpeculationRules, Https, Axum),
    https_link(Hint::Link, Https, Actix),
    http_link(Hint::Link, Http, Actix),
}
