use http::Method;
use idaas_tests::app::jwt;
use idaas_tests::journey::{Protocol, World};
use idaas_tests::{Adapter, Browser, on_both, param};
use serde_json::json;

const OFFICE: &str = "Mozilla/4.0 (compatible; ms-office; MSOffice 16)";

/// The browser's prefetches, fetches and images, as it marks them over HTTPS.
fn marked_as_background(browser: &Browser) -> Vec<Browser> {
    let prefetches = [
        ("sec-purpose", "prefetch"),
        ("sec-purpose", "prefetch;prerender"),
        ("purpose", "prefetch"),
        ("x-moz", "prefetch"),
        ("x-purpose", "preview"),
    ];
    let prefetches = prefetches.map(|(name, value)| browser.person().with(name, value));
    let fetches = ["cors", "no-cors", "same-origin"]
        .map(|mode| browser.with("sec-fetch-mode", mode).with("accept", "text/html"));
    prefetches.into_iter().chain(fetches).collect()
}

async fn only_a_navigation_costs_a_cookie(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let browser = world.app.browser();
    let over_http = ["text/html", "text/html, application/xhtml+xml"]
        .map(|accept| browser.with("user-agent", "Mozilla/5.0").with("accept", accept));
    for sender in marked_as_background(&browser).iter().chain(&over_http) {
        assert_eq!(sender.get("/mail").await.status, 401);
        assert_ne!(sender.get("/sso/login").await.status, 200);
    }
    for path in ["/mail", "/sso/login"] {
        assert_eq!(browser.send(Method::HEAD, path, None).await.status, 302);
    }
    assert_eq!(browser.cookies(), []);

    // A browser that was taken for a script has a link, and the login behind it recovers.
    let link = over_http[0].get("/mail?id=1").await.links().remove(0);
    world.open(&over_http[0], &link).await.is_page(&world.url("/mail?id=1"));
}

async fn old_browsers_service_workers_and_programs_still_begin_a_login(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let new = || world.app.browser();
    let old = new().with("user-agent", "Mozilla/5.0 (Trident/7.0) like Gecko");
    for (sender, path) in [
        (new().person_over_http(), "/mail"),
        (old.with("accept", "text/html, application/xhtml+xml, image/jxr, */*"), "/mail"),
        (new().person().replacing("sec-fetch-mode", "same-origin"), "/mail"),
        (new().with("user-agent", "node").with("sec-fetch-mode", "cors"), "/sso/login"),
        (new().with("accept-language", "*").with("sec-fetch-mode", "cors"), "/sso/login"),
    ] {
        world.open(&sender, path).await;
        assert_eq!((sender.user().await.is_some(), world.idp_visits()), (true, 1));
    }
}

async fn a_background_request_uses_up_no_callback_and_no_logout_ticket(on: Adapter) {
    let app = on.with(jwt().logout_url("https://idp.test/slo"));
    let (browser, callback) = (app.browser(), app.callback(&[("id_token", &app.token(json!({})))]));
    for sender in marked_as_background(&browser) {
        sender.get(&callback).await.refusal("background_request");
    }
    assert_eq!(browser.with("user-agent", OFFICE).get(&callback).await.status, 200);
    assert_eq!((browser.cookies().len(), app.store.calls().len()), (0, 0));
    browser.visit(&callback).await;

    let signed_out = browser.api().post("/sso/logout", &[]).await.json();
    let ticket = signed_out["location"].as_str().unwrap();
    browser.send(Method::HEAD, ticket, None).await;
    for sender in marked_as_background(&browser) {
        sender.get(ticket).await;
    }
    assert!(browser.person().get(ticket).await.location().starts_with("https://idp.test/slo"));
}

async fn office_gets_a_page_so_that_it_hands_the_link_to_the_browser(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    for agent in [OFFICE, "Microsoft Office Existence Discovery", "Mozilla/5.0 (Macintosh) Word/16"]
    {
        for path in ["/mail?id=1", "/sso/login?return_to=/mail?id=1"] {
            let office = world.app.browser().with("user-agent", agent);
            let page = office.get(path).await;
            assert_eq!((page.status, office.cookies().len()), (200, 0));
            // Office has a browser of its own inside, whose user must get through.
            world.go_on(&office, page).await.is_page(&world.url("/mail?id=1"));
        }
    }
}

async fn htmx_is_told_where_to_go(on: Adapter) {
    let app = on.app();
    let htmx = |browser: &Browser, open_page: &str| {
        browser.with("hx-request", "true").with("hx-current-url", open_page)
    };
    let (browser, open_page) = (app.browser(), format!("{}/mail?id=1#top", app.url));
    for method in [Method::GET, Method::POST] {
        let reply = htmx(&browser, &open_page).send(method, "/me", None).await;
        reply.refusal("login_required");
        assert_eq!(param(reply.header("hx-redirect"), "return_to").unwrap(), open_page);
    }
    let boosted = htmx(&browser, &open_page).with("hx-boosted", "true");
    for path in ["/admin", "/sso/login?return_to=/admin"] {
        let to = param(boosted.get(path).await.header("hx-redirect"), "return_to");
        assert_eq!(to.unwrap(), format!("{}/admin", app.url));
    }
    for useless in ["https://evil.test/".to_owned(), format!("{}/?{}", app.url, "&".repeat(2000))] {
        let reply = htmx(&browser, &useless).get("/me").await;
        assert_eq!(reply.header("hx-redirect"), format!("{}/sso/corp/login", app.url));
    }
    assert_eq!(browser.cookies(), []);

    let signed_in = htmx(&app.signed_in(json!({"groups": []})).await, &open_page);
    assert!(!signed_in.get("/admin").await.headers.contains_key("hx-redirect"));
    let signed_out = signed_in.post("/sso/logout", &[]).await;
    assert_eq!(signed_out.header("hx-redirect"), format!("{}/sso/logout", app.url));
}

on_both! {
    only_a_navigation_costs_a_cookie,
    old_browsers_service_workers_and_programs_still_begin_a_login,
    a_background_request_uses_up_no_callback_and_no_logout_ticket,
    office_gets_a_page_so_that_it_hands_the_link_to_the_browser,
    htmx_is_told_where_to_go,
}
