use http::Method;
use idaas_core::Sso;
use idaas_core::pages::Content;
use idaas_tests::app::jwt;
use idaas_tests::journey::{Protocol, World};
use idaas_tests::{Adapter, Browser, Reply, on_both};

const PORTAL: &str = "https://portal.test";

fn in_frame(browser: &Browser, site: &str) -> Browser {
    browser.replacing("sec-fetch-dest", "iframe").with("sec-fetch-site", site)
}

fn ancestors(reply: &Reply) -> &str {
    let policy = reply.header("content-security-policy").split(';').next().unwrap();
    policy.strip_prefix("frame-ancestors ").unwrap()
}

#[track_caller]
fn assert_new_tab(page: &Reply, url: &str) {
    assert_eq!((ancestors(page), page.links()), ("*", vec![url.to_owned()]));
    assert!(page.text().contains(r#"target="_blank""#) && !page.text().contains("<form"));
}

fn framed_by_portal(on: Adapter) -> World {
    let plan = on.plan().at("https://app.test");
    World::start(plan, Protocol::Oidc, |sso| sso.frame_ancestors([PORTAL]))
}

async fn a_frame_on_another_site_gets_a_link_to_a_new_tab(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let (browser, page) = (world.browser(), world.url("/mail?id=1"));
    let clicked_inside = in_frame(&browser, "same-origin").with("sec-fetch-storage-access", "none");
    for frame in [in_frame(&browser, "cross-site"), clicked_inside] {
        let reply = frame.get(&page).await;
        assert_new_tab(&reply, &page);
        assert_eq!(reply.status, 401);
        assert_new_tab(&frame.get("/sso/login").await, &world.url("/sso/corp/login"));
    }
    assert_eq!(browser.cookies(), []);

    let frame = in_frame(&browser, "cross-site");
    let lost = world.answer(&world.browser(), "/sso/login", "alice").await;
    assert_new_tab(&lost.send(&frame).await, &world.url("/sso/corp/login"));

    let own_frame = in_frame(&browser, "same-origin");
    world.open(&own_frame, &page).await.is_page(&page);
    assert_new_tab(&own_frame.get("/sso/logout").await, &world.url("/sso/logout"));
}

async fn over_plain_http_only_a_page_about_cookies_may_be_framed(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let frame = world.app.browser().person_over_http().without_cookies();
    let page = world.open(&frame, "/mail").await;
    page.refusal("unknown_request");
    assert!(ancestors(&page) == "*" && page.text().contains(r#"target="_blank""#));
    assert_eq!(ancestors(&frame.get("/sso/logout").await), "'none'");

    let world = World::start(on.plan(), Protocol::Oidc, |sso| {
        sso.pages(|page| matches!(page.content(), Content::Failure { .. }).then(String::new))
    });
    let frame = world.app.browser().person_over_http().without_cookies();
    assert_eq!(ancestors(&world.open(&frame, "/mail").await), "'none'");
}

async fn frame_ancestors_partitions_the_cookies_and_names_who_may_frame(on: Adapter) {
    let world = framed_by_portal(on);
    let frame = in_frame(&world.browser(), "cross-site");
    let to_idp = frame.with("referer", PORTAL).get("/mail").await;
    let callback = world.next(&to_idp, "alice").unwrap().send(&frame).await;
    for cookie in to_idp.set_cookies().into_iter().chain(callback.set_cookies()) {
        let attributes: Vec<_> = cookie.split("; ").collect();
        let wanted = ["SameSite=None", "Partitioned", "Secure", "HttpOnly"];
        assert!(wanted.iter().all(|one| attributes.contains(one)), "{cookie}");
    }
    for path in ["/mail", "/mail", "/sso/logout"] {
        let page = frame.get(path).await;
        assert_eq!((page.status, ancestors(&page)), (200, "https://app.test https://portal.test"));
    }
    let stranger = in_frame(&world.browser(), "cross-site").with("referer", "https://evil.test/");
    assert_new_tab(&stranger.get("/mail").await, &world.url("/mail"));
}

async fn frame_ancestors_does_not_open_the_application_to_csrf(on: Adapter) {
    let world = framed_by_portal(on);
    let browser = world.browser();
    world.open(&browser, "/mail").await;
    // A browser sends `SameSite=None` cookies with all of these.
    let forger = world.app.browser().with("cookie", &browser.cookie_header());
    let by_worker =
        forger.person().replacing("sec-fetch-dest", "empty").with("sec-fetch-site", "same-origin");
    let own_referer = world.url("/page");
    let cross_site = forger.with("sec-fetch-site", "cross-site");
    for (sender, method) in [
        (cross_site.person(), Method::POST),
        (by_worker.with("origin", "null"), Method::POST),
        (by_worker.with("origin", "https://evil.test").with("referer", &own_referer), Method::POST),
        (by_worker.with("referer", "https://evil.test/"), Method::POST),
        (by_worker.with("referer", &world.url("/worker.js")), Method::POST),
        (cross_site.with("sec-fetch-mode", "no-cors"), Method::GET),
        (forger.with("origin", "https://evil.test").with("upgrade", "websocket"), Method::GET),
    ] {
        sender.send(method, "/mail", None).await.refusal("login_required");
    }
    cross_site.person().post("/sso/logout", &[]).await.refusal("cross_site_request");
    assert_eq!(cross_site.person().get("/mail").await.status, 200);
    by_worker.post("/sso/logout", &[]).await.refusal("cross_site_request");
    for honest in [by_worker.with("referer", &own_referer), by_worker.with("sec-ch-ua", "Chromium")]
    {
        assert_eq!(honest.post("/mail", &[]).await.status, 200);
    }
    let own_page = forger.with("sec-fetch-site", "same-origin").with("origin", &world.app.url);
    assert_eq!(own_page.post("/mail", &[]).await.status, 200);

    let cleared = own_page.post("/sso/logout", &[]).await;
    let session = format!("{}=;", browser.session_cookie().0);
    let cleared = cleared.set_cookies().into_iter().filter(|cookie| cookie.starts_with(&session));
    assert_eq!(Vec::from_iter(cleared.map(|cookie| cookie.contains("Partitioned"))), [true, false]);
}

#[test]
fn frame_ancestors_takes_origins_and_needs_secure_cookies() {
    let build = |base_url: &str, origin: &str| {
        Sso::builder(base_url).provider("corp", jwt()).frame_ancestors([origin]).build()
    };
    for origin in ["*", "https://*.test", "https://p.test/page", "p.test", "https://p;x.test"] {
        assert_eq!(build("https://app.test", origin).unwrap_err().key(), "frame_ancestors");
    }
    assert!(build("http://app.test", PORTAL).unwrap_err().to_string().contains("https://"));
    assert!(build("http://localhost:8080", " https://p.test/ ").is_ok());
}

on_both! {
    a_frame_on_another_site_gets_a_link_to_a_new_tab,
    over_plain_http_only_a_page_about_cookies_may_be_framed,
    frame_ancestors_partitions_the_cookies_and_names_who_may_frame,
    frame_ancestors_does_not_open_the_application_to_csrf,
}
