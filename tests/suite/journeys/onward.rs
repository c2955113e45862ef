//! The pages that take a browser on by themselves: for a fragment, and after a form.

use idaas_tests::app::jwt;
use idaas_tests::journey::{Protocol, World};
use idaas_tests::{Adapter, form, on_both};
use serde_json::json;

use crate::password;

async fn a_fragment_is_kept_as_text_and_only_by_opt_in(on: Adapter) {
    let plain = World::new(on, Protocol::Oidc);
    assert_eq!(plain.browser().get("/mail").await.status, 302);

    let world = World::start(on.plan(), Protocol::Oidc, |sso| sso.keep_fragment(true));
    assert_eq!(world.app.browser().get("/mail").await.status, 302, "a program has no fragment");
    for (fragment, kept) in [
        ("inbox/5", "#inbox/5"),
        ("/a?b=1&c=%20#d", "#/a?b=1&c=%20#d"),
        ("\"><script>", "#%22%3E%3Cscript%3E"),
        ("@evil.test/\r\nx: y", "#@evil.test/x:%20y"),
        ("", ""),
    ] {
        let browser = world.browser();
        let page = browser.get("/mail?id=1").await;
        assert_eq!((page.status, page.set_cookies().len()), (200, 0));
        let policy = page.header("content-security-policy");
        assert!(policy.contains("default-src 'none'") && policy.contains("script-src 'sha256-"));
        // The script appends the fragment to the link. Without scripts, the link is opened as it is.
        assert_eq!(page.refresh().unwrap(), page.links()[0]);
        let link = format!("{}{}", page.links()[0], &form(&[("", fragment)])[1..]);
        world.open(&browser, &link).await.is_page(&world.url(&format!("/mail?id=1{kept}")));
    }
}

async fn a_browsers_logout_leaves_by_a_page_and_a_scripts_as_before(on: Adapter) {
    let app = on.with(jwt().logout_url("https://idp.test/slo?a=\"b\""));
    let to_idp = app.signed_in(json!({})).await.post("/sso/logout", &[]).await;
    assert_eq!(to_idp.status, 303);
    for over_https in [true, false] {
        let browser = app.signed_in(json!({})).await;
        let person = if over_https { browser.person() } else { browser.person_over_http() };
        let (old, page) = (browser.copy(), person.post("/sso/logout", &[]).await);
        assert_eq!((page.status, page.refresh()), (200, Some(to_idp.location())));
        assert_eq!(page.links(), [to_idp.location()]);
        assert_eq!((browser.cookies().len(), old.user().await), (0, None));
    }
    let local = on.app();
    let stays_here = local.signed_in(json!({})).await.person().post("/sso/logout", &[]).await;
    assert_eq!(stays_here.status, 303);
}

async fn a_password_login_leaves_for_another_origin_by_a_page(on: Adapter) {
    let app = on.plan().start(|sso| {
        let sso = sso.provider("corp", password::provider()).http_client(password::idp());
        sso.return_origins(["https://docs.test"])
    });
    let browser = app.browser().person();
    let page = browser.get("/sso/corp/login?return_to=https://docs.test/a").await;
    let page = browser.submit(&page, &[("username", "alice"), ("password", "p")]).await;
    assert_eq!(page.refresh().unwrap(), "https://docs.test/a");
    assert!(browser.user().await.is_some());
}

on_both! {
    a_fragment_is_kept_as_text_and_only_by_opt_in,
    a_browsers_logout_leaves_by_a_page_and_a_scripts_as_before,
    a_password_login_leaves_for_another_origin_by_a_page,
}
