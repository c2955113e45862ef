//! A portal on another site shows the application in a frame.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Page;
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::process::eventually;
use idaas_tests::stage::Protocol::{self, Jwt, Oidc};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::Chromium;
use idaas_tests::webdriver::RealBrowser;

const NEW_TAB: &str = "Open in a new tab";

fn framing(url: &str) -> Page {
    Page::html(format!("<h1>Portal</h1><iframe src='{url}' width=700 height=480></iframe>"))
}

async fn a_frame_offers_a_new_tab(scheme: Scheme, protocol: Protocol, on: Adapter) {
    let browser = RealBrowser::start(Chromium).await;
    let mut plan = Stage::plan(on, protocol, scheme);
    plan.page(&plan.portal_url.clone(), framing(&format!("{}/mail?id=1", plan.app.url)));
    let stage = plan.start(|sso| sso).await;
    browser.open(&stage.portal_url).await;
    browser.enter_frame().await;
    browser.expect(&stage.app.url, NEW_TAB).await;
    browser.screenshot(&format!("frame-{scheme:?}")).await;
    let framed = stage.nginx.request("GET /mail?id=1").await;
    let expected = if scheme == Https { ("iframe", 401) } else { ("", 302) };
    assert_eq!((framed.sec_fetch_dest.as_str(), framed.status), expected);

    browser.click_to_new_tab(NEW_TAB).await;
    if protocol != Jwt {
        stage.log_in(&browser).await;
    }
    stage.expect_user(&browser, "/mail?id=1").await;
    stage.nginx.assert_no_errors();
}

// Over plain HTTP a browser does not say that it is loading a frame, so the frame goes to the IdP.
// Neither real IdP works in a frame of another site, and so the stand-in sends it back.
cases! { a_frame_offers_a_new_tab: https_oidc(Https, Oidc, Axum), http_jwt(Http, Jwt, Actix) }

async fn a_listed_portal_gets_a_login_in_its_frame(
    portal: &str,
    base: &str,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(Chromium).await;
    let mut plan = Stage::plan_at(base, on, protocol, scheme);
    let (app, portal, unlisted) =
        (plan.app.url.clone(), plan.origin(portal), plan.origin("unlisted.test"));
    let nameless = format!("{unlisted}/nameless");
    plan.page(&portal, framing(&format!("{app}/mail?id=1")));
    plan.page(&unlisted, framing(&format!("{app}/mail?id=2")));
    plan.page(
        &nameless,
        framing(&format!("{app}/mail?id=3")).header("Referrer-Policy", "no-referrer"),
    );
    let stage = plan.start(|sso| sso.frame_ancestors([&portal])).await;

    browser.open(&portal).await;
    browser.enter_frame().await;
    if protocol != Jwt {
        stage.log_in(&browser).await;
    }
    stage.expect_user(&browser, "/mail?id=1").await;
    assert_eq!(stage.nginx.request("GET /sso/corp/callback").await.sec_fetch_dest, "iframe");

    browser.open(&unlisted).await;
    browser.enter_frame().await;
    browser.expect(&stage.url("/mail?id=2"), NEW_TAB).await;

    // A site that hides its name gets as far as a login. The browser then refuses to show the page.
    if protocol == Jwt {
        browser.open(&nameless).await;
        assert_eq!(stage.nginx.requests("GET /mail?id=3", 2).await[1].status, 200);
        browser.enter_frame().await;
        let is_blocked = async || browser.run("return location.protocol").await == "chrome-error:";
        eventually("the browser's error page", is_blocked).await;
    }
    stage.nginx.assert_no_errors();
}

// oidc-provider has `SameSite=Lax` cookies, so it works only under a portal on its own site. The
// setting needs `Secure` cookies, which over plain HTTP only `localhost` can have.
cases! { a_listed_portal_gets_a_login_in_its_frame:
    https_oidc("portal.idp.test", "app.test", Https, Oidc, Actix),
    https_jwt("portal.test", "app.test", Https, Jwt, Axum),
    http_jwt("portal.test", "localhost", Http, Jwt, Actix),
}
