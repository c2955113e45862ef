use idaas_tests::app::jwt;
use idaas_tests::{Adapter, on_both};
use serde_json::json;

async fn get_asks_and_post_signs_out(on: Adapter) {
    let app = on.app();
    let browser = app.signed_in(json!({})).await;
    let (old, question) = (browser.copy(), browser.get("/sso/logout").await);
    assert!(question.text().contains("Alice 爱丽丝"));
    assert_eq!(question.header("referrer-policy"), "same-origin");
    assert!(browser.user().await.is_some());
    assert!(browser.submit(&question, &[]).await.text().contains("Signed out"));
    assert_eq!((browser.cookies().len(), old.user().await), (0, None));
}

async fn a_logout_from_another_origin_is_refused(on: Adapter) {
    let app = on.app();
    let browser = app.signed_in(json!({})).await;
    let forger = app.browser().with("cookie", &browser.cookie_header());
    for (name, value) in [
        ("origin", "https://evil.test"),
        ("origin", "http://localhost:1"),
        ("origin", "null"),
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("referer", "https://evil.test/page"),
    ] {
        forger.with(name, value).post("/sso/logout", &[]).await.refusal("cross_site_request");
        assert!(browser.user().await.is_some());
    }
    assert!(app.browser().post("/sso/logout", &[]).await.set_cookies().is_empty());
    forger
        .with("origin", "null")
        .with("sec-fetch-site", "same-origin")
        .post("/sso/logout", &[])
        .await;
    assert_eq!(browser.user().await, None);
}

async fn logout_goes_on_to_the_idp(on: Adapter) {
    let app = on.plan().start(|sso| {
        sso.provider("corp", jwt().logout_url("https://idp.test/public/sp/slo/APP"))
            .logout_page("/bye")
    });
    let reply = app.signed_in(json!({})).await.post("/sso/logout", &[]).await;
    assert!(reply.location().starts_with("https://idp.test/public/sp/slo/APP?"));
    assert_eq!((reply.status, reply.param("redirect_url")), (303, format!("{}/bye", app.url)));

    let script = app.signed_in(json!({})).await.api().post("/sso/logout", &[]).await;
    assert_eq!(
        app.browser().get(script.json()["location"].as_str().unwrap()).await.location(),
        reply.location()
    );
    let idle = app.signed_in(json!({})).await;
    app.clock.advance(7200);
    assert_eq!(
        idle.post("/sso/logout", &[]).await.location(),
        reply.location(),
        "the IdP's session may be alive"
    );
    assert_eq!(app.browser().post("/sso/logout", &[]).await.location(), format!("{}/bye", app.url));
}

async fn while_the_store_is_down_the_cookie_goes_and_the_page_says_what_remains(on: Adapter) {
    const IDP: &str = "https://idp.test/public/sp/slo/APP";
    let app = on.plan().start(|sso| sso.provider("corp", jwt().logout_url(IDP)));
    let (browser, script) = (app.signed_in(json!({})).await, app.signed_in(json!({})).await.api());
    let old = browser.copy();
    app.store.set_broken(Some("all"));
    let (page, reply) =
        (browser.post("/sso/logout", &[]).await, script.post("/sso/logout", &[]).await);
    assert_eq!((page.status, browser.cookies().len(), script.cookies().len()), (503, 0, 0));
    assert!(page.text().contains("kept us from ending your session on the server"));
    assert!(page.links()[0].starts_with(IDP));
    assert!(reply.refusal("store_unavailable").contains("the browser is signed out"));
    app.store.set_broken(None);
    assert!(old.user().await.is_some());

    // One call that fails does not stop the others.
    app.store.set_broken(Some("delete_tagged"));
    assert_eq!(old.copy().post("/sso/logout", &[]).await.status, 503);
    assert_eq!(old.user().await, None);
}

on_both! {
    get_asks_and_post_signs_out,
    a_logout_from_another_origin_is_refused,
    logout_goes_on_to_the_idp,
    while_the_store_is_down_the_cookie_goes_and_the_page_says_what_remains,
}
