//! Another site posts a form to an application that has a service worker.
//!
//! When the worker passes such a request on, Firefox and WebKit send `Sec-Fetch-Site: same-origin`,
//! and often the application's own `Origin`.

use idaas_core::SsoBuilder;
use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Page;
use idaas_tests::nginx::Scheme::Https;
use idaas_tests::stage::Protocol::Jwt;
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::{self, Chromium, Firefox, WebKit};
use idaas_tests::webdriver::RealBrowser;

use super::workers::{PASSING, assert_passed_on, start_with_worker};

const REFERRER_POLICIES: [&str; 2] = ["strict-origin-when-cross-origin", "no-referrer"];

/// Has the portal post to this path under each referrer policy, while the user is signed in.
/// Returns the requests' statuses, and whether the user was still signed in after each.
async fn forge(
    engine: Engine,
    on: Adapter,
    path: &str,
    configure: fn(SsoBuilder) -> SsoBuilder,
) -> (Vec<u16>, Vec<bool>) {
    let browser = RealBrowser::start(engine).await;
    let mut plan = Stage::plan(on, Jwt, Https);
    let form =
        format!("<form method=post action={}{path}><button>Send</button></form>", plan.app.url);
    for policy in REFERRER_POLICIES {
        let url = format!("{}/{policy}", plan.portal_url);
        plan.page(&url, Page::html(&form).header("Referrer-Policy", policy));
    }
    let stage = start_with_worker(plan, &browser, PASSING, configure).await;

    let (mut statuses, mut is_signed_in) = (Vec::new(), Vec::new());
    for (round, policy) in REFERRER_POLICIES.into_iter().enumerate() {
        browser.open(&stage.url("/me")).await;
        stage.expect_user(&browser, "/me").await;
        browser.open(&format!("{}/{policy}", stage.portal_url)).await;
        browser.click("Send").await;
        browser.expect(&stage.app.url, "").await;
        let post = stage.nginx.requests(&format!("POST {path}"), round + 1).await.remove(round);
        println!("{policy}: {post:#?}");
        assert_passed_on(&post);
        statuses.push(post.status);
        browser.open(&stage.url("/")).await;
        is_signed_in.push(browser.run_async("return (await fetch('/me')).ok").await == true);
    }
    stage.nginx.assert_no_errors();
    (statuses, is_signed_in)
}

async fn another_site_cannot_sign_the_user_out(engine: Engine, on: Adapter) {
    let (_, is_signed_in) = forge(engine, on, "/sso/logout", |sso| sso).await;
    assert_eq!(is_signed_in, [true, true], "after posts with {REFERRER_POLICIES:?}");
}

cases! { another_site_cannot_sign_the_user_out: firefox(Firefox, Axum), webkit(WebKit, Actix) }

async fn frame_ancestors_lets_no_other_site_post_as_the_user(engine: Engine, on: Adapter) {
    let (statuses, _) =
        forge(engine, on, "/mail", |sso| sso.frame_ancestors(["https://listed.test"])).await;
    assert_eq!(statuses, [401, 401], "for posts with {REFERRER_POLICIES:?}");
}

cases! { frame_ancestors_lets_no_other_site_post_as_the_user:
    chromium(Chromium, Axum),
    firefox(Firefox, Actix),
    webkit(WebKit, Axum),
}
