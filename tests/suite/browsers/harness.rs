//! The browsers and nginx behave as the other tests assume. No application takes part.

use idaas_tests::Browser;
use idaas_tests::doubles::serve;
use idaas_tests::nginx::{Config, Page, Scheme};
use idaas_tests::webdriver::Engine::{self, Chromium, Firefox, WebKit};
use idaas_tests::webdriver::RealBrowser;

async fn tabs_frames_and_scripts_work(engine: Engine) {
    let mut config = Config::new(Scheme::Https);
    let (app, portal) = (config.url("app.test"), config.url("portal.test"));
    let home = Page::html("<script src=/htmx.js></script><button hx-get=/part>Load</button>");
    let cookie = "one=12345; HttpOnly";
    config.page(&app, home.header("Set-Cookie", cookie));
    config.page(&format!("{app}/htmx.js"), Page::htmx());
    config.page(&format!("{app}/part"), Page::html("A part"));
    let worker = "onfetch = event => event.respondWith(new Response('From the worker'))";
    config.page(&format!("{app}/worker.js"), Page::script(worker));
    config.page(&portal, Page::html(format!("Portal <iframe src='{app}/part?framed'></iframe>")));
    let (nginx, browser) = (config.start().await, RealBrowser::start(engine).await);

    browser.open(&app).await;
    browser.click("Load").await;
    browser.expect(&app, "A part").await;
    assert_eq!(browser.cookie_bytes().await, "one=12345".len());
    assert_eq!(nginx.request("GET /part ").await.cookie_bytes, "one=12345".len());

    let (first, urls) = (browser.current_tab().await, [1, 2, 3].map(|n| format!("{app}/part?{n}")));
    for (tab, url) in browser.open_tabs(&urls).await.iter().zip(&urls) {
        browser.switch_to(tab).await;
        browser.expect(url, "A part").await;
        browser.close_tab().await;
    }
    browser.switch_to(&first).await;
    assert_eq!(browser.tabs().await, [first]);

    browser.open(&portal).await;
    browser.enter_frame().await;
    browser.expect(&app, "A part").await;
    browser.leave_frames().await;
    browser.expect(&portal, "Portal").await;
    assert_eq!(nginx.request("GET /part?framed").await.sec_fetch_site, "cross-site");

    browser.open(&app).await;
    let register = "await navigator.serviceWorker.register('/worker.js');
        return (await navigator.serviceWorker.ready).scope";
    assert_eq!(browser.run_async(register).await, format!("{app}/"));
    browser.open(&format!("{app}/anything")).await;
    browser.expect(&app, "From the worker").await;
    nginx.assert_no_errors();
}

cases! { tabs_frames_and_scripts_work: chromium(Chromium), firefox(Firefox), webkit(WebKit) }

#[tokio::test]
#[ignore = "needs tests/run"]
async fn javascript_can_be_switched_off() {
    let mut config = Config::new(Scheme::Http);
    let app = config.url("app.test");
    config.page(&app, Page::html("<body><noscript>No scripts</noscript>"));
    let (_nginx, browser) = (config.start().await, RealBrowser::without_javascript().await);
    browser.open(&app).await;
    browser.expect(&app, "No scripts").await;
}

#[tokio::test]
#[ignore = "needs tests/run"]
async fn nginx_has_its_stock_limits_and_reports_what_exceeds_them() {
    let reply = async |uri: http::Uri| [("x-filler", uri.query().unwrap_or_default().to_owned())];
    let server = serve(axum::Router::new().fallback(reply)).await;
    let mut config = Config::new(Scheme::Http);
    config.proxy("localhost", server.rsplit(':').next().unwrap().parse().unwrap());
    let browser = Browser::new(&config.url("localhost"));
    let nginx = config.start().await;

    let query = |bytes| format!("/?{}", "x".repeat(bytes));
    assert_eq!(browser.with("cookie", &"x".repeat(8000)).get(&query(3800)).await.status, 200);
    nginx.assert_no_errors();
    assert_eq!(browser.get(&query(4100)).await.status, 502);
    assert_eq!(browser.get(&query(8200)).await.status, 414);
    assert_eq!(browser.with("cookie", &"x".repeat(8200)).get("/").await.status, 400);
    assert_eq!(nginx.overflows().len(), 3);
}
