//! What a browser does once its session has ended.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Page;
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::Chromium;
use idaas_tests::webdriver::RealBrowser;
use serde_json::json;

const INBOX: &str = "<script src=/htmx.js></script>
    <button hx-get=/admin hx-target=#user>Load</button><p id=user>Nothing yet</p>";

async fn fetches_cost_no_cookie_and_htmx_signs_in_again(
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(Chromium).await;
    let mut plan = Stage::plan(on, protocol, scheme);
    let inbox = format!("{}/inbox?folder=2", plan.app.url);
    plan.page(&inbox, Page::html(INBOX));
    plan.page(&format!("{}/htmx.js", plan.app.url), Page::htmx());
    let stage = plan.start(|sso| sso).await;
    stage.sign_in(&browser).await;
    browser.open(&inbox).await;
    browser.click("Load").await;
    browser.expect(&inbox, "alice@example.org").await;
    stage.expire_sessions();

    let poll = "const poll = n => fetch(`/mail?poll=${n}`, {headers: {Accept: 'text/html'}});
        const replies = await Promise.all([...Array(30).keys()].map(poll));
        return replies.map(reply => reply.status)";
    assert_eq!(browser.run_async(poll).await, json!(vec![401; 30]));
    for fetch in stage.nginx.requests("GET /mail?poll=", 30).await {
        assert_eq!((fetch.accept.as_str(), fetch.set_cookie.as_str()), ("text/html", ""));
        assert_eq!(fetch.sec_fetch_mode, if scheme == Https { "cors" } else { "" });
    }

    // Only a new copy of the page has this text again.
    browser.click("Load").await;
    browser.expect(&inbox, "Nothing yet").await;
    assert_eq!(browser.run("return location.href").await, inbox);
    browser.click("Load").await;
    browser.expect(&inbox, "alice@example.org").await;
    let statuses = stage.nginx.requests("GET /admin ", 3).await.into_iter().map(|get| get.status);
    assert_eq!(Vec::from_iter(statuses), [200, 401, 200]);
    stage.nginx.assert_no_errors();
}

cases! { fetches_cost_no_cookie_and_htmx_signs_in_again:
    https_saml(Https, Saml, Axum),
    http_oidc(Http, Oidc, Actix),
}

async fn a_stale_cookie_does_not_hide_a_live_one(scheme: Scheme, protocol: Protocol, on: Adapter) {
    let browser = RealBrowser::start(Chromium).await;
    let stage = Stage::start(on, protocol, scheme).await;
    stage.sign_in(&browser).await;
    // The names of the other cookies are the session cookie's with a suffix.
    let cookies = browser.cookies().await;
    let (name, stale) = cookies.iter().min_by_key(|(name, _)| name.len()).unwrap();
    stage.end_sessions(&browser).await;
    stage.forget_cookies(&browser).await;

    // A login cannot replace this cookie, and the browser sends it first because it is older. Two
    // `__Host-` cookies of one name can differ only in their partition.
    let scope = if scheme == Https { "Secure; Partitioned" } else { "Domain=app.test" };
    browser.run_async(&format!("document.cookie = '{name}={stale}; Path=/; {scope}'")).await;
    browser.open(&stage.url("/mail")).await;
    stage.expect_user(&browser, "/mail").await;
    browser.open(&stage.url("/admin")).await;
    stage.expect_user(&browser, "/admin").await;

    let (visit, prefix) = (stage.nginx.request("GET /admin").await, format!("{name}="));
    let sent: Vec<_> =
        visit.cookie.split("; ").filter_map(|one| one.strip_prefix(&prefix)).collect();
    assert_eq!((visit.status, sent.len(), sent[0]), (200, 2, stale.as_str()));
    stage.nginx.assert_no_errors();
}

cases! { a_stale_cookie_does_not_hide_a_live_one:
    https_oidc(Https, Oidc, Actix),
    http_saml(Http, Saml, Axum),
}
