//! `/sso/login` finds the connection by a work email address.

use super::*;

fn site(on: Adapter) -> Site {
    let books = oidc_row("books").with_domains(["Bücher.Example", "straße.example"]);
    let rows = [oidc_row("acme"), books, oidc_row("paused").with_enabled(false)];
    Site::start(on.plan(), rows, |sso| sso.provider("corp", jwt().label("Our staff")))
}

async fn a_work_email_leads_to_its_connection_and_back_to_the_page(on: Adapter) {
    let site = site(on);
    let browser = site.app.browser().person();
    let page = browser.visit("/recent?tab=2").await;
    assert_has(&page.body, "Our staff");
    assert!(
        !page.body.contains("acme") && site.table.calls().is_empty(),
        "customers are not listed"
    );

    let to_idp = browser.submit(&page, &[("email", " Alice@ACME.example ")]).await;
    assert_eq!(to_idp.param("redirect_uri"), format!("{}/sso/acme/callback", site.app.url));
    assert_eq!(
        [to_idp.param("login_hint"), to_idp.param("max_age")],
        ["Alice@ACME.example", "300"]
    );

    let page = browser.visit("/mail?tab=2").await;
    let to_idp = browser.submit(&page, &[("email", "alice@acme.example")]).await;
    let landed = browser.visit(&site.oidc_answer("acme", &to_idp)).await;
    landed.is_page(&format!("{}/mail?tab=2", site.app.url));
}

async fn a_domain_matches_in_any_spelling_but_only_as_a_whole(on: Adapter) {
    let site = site(on);
    let ask = async |email: &str| {
        site.app.browser().get(&format!("/sso/login?{}", form(&[("email", email)]))).await
    };
    for email in [
        "a@bücher.example",
        "张三@BÜCHER.EXAMPLE.",
        "a@xn--bcher-kva.example",
        "a@bu\u{308}cher。example",
        "a@straße.example",
    ] {
        assert_has(&ask(email).await.param("redirect_uri"), "/sso/books/");
    }
    let refused = [
        "a@mail.acme.example",
        "a@example",
        "a@notacme.example",
        "a@acme.example.evil.test",
        "a@strasse.example",
        "a@paused.example",
        "acme.example",
        "@acme.example",
        "a@b@acme.example",
        "a@",
        "a@*.example",
        "a@acme.example/",
    ];
    for email in refused {
        let page = ask(email).await;
        page.refusal("unknown_domain");
        assert_has(&page.body, &format!(r#"name="email" value="{email}""#));
    }
    assert!(!ask("\"><script>x</script>@a.example").await.body.contains("<script>"));
    assert_eq!(ask(" ").await.status, 200);
    ask("hunter2-typed-here").await;
    idaas_tests::log::assert_absent("hunter2-typed-here");
    let json = site.app.browser().api().get("/sso/login?email=a@nobody.example").await.json();
    assert_eq!(json["error"], "unknown_domain");
}

async fn another_sites_form_only_fills_in_the_address(on: Adapter) {
    let site = site(on);
    let page =
        site.app.browser().cross_site().post("/sso/login", &[("email", "a@acme.example")]).await;
    assert_eq!(page.status, 200);
    assert_has(&page.body, r#"value="a@acme.example""#);
    let chinese = site.app.browser().with("accept-language", "zh-CN").get("/sso/login").await;
    assert_has(&chinese.body, "工作邮箱");
}

async fn a_login_hint_goes_where_the_protocol_has_a_place_for_it(on: Adapter) {
    let app = on.plan().start(|sso| {
        let sso = sso.provider("oidc", oidc::provider().login_params([("login_hint", "usual")]));
        sso.provider("saml", saml::provider()).provider("jwt", jwt()).http_client(oidc::idp())
    });
    let hint = async |id: &str, hint: &str| {
        let url = format!("/sso/{id}/login?{}", form(&[("login_hint", hint)]));
        idaas_tests::param(&app.browser().get(&url).await.location(), "login_hint")
    };
    for id in ["oidc", "saml"] {
        assert_eq!(hint(id, "a+b&state=1@c").await.unwrap(), "a+b&state=1@c");
    }
    assert_eq!(hint("jwt", "a@b").await, None);
    for unusable in ["", "a\r\nb", &"a".repeat(255)] {
        assert_eq!(hint("oidc", unusable).await.unwrap(), "usual");
    }
}

on_both! {
    a_work_email_leads_to_its_connection_and_back_to_the_page,
    a_domain_matches_in_any_spelling_but_only_as_a_whole,
    another_sites_form_only_fills_in_the_address,
    a_login_hint_goes_where_the_protocol_has_a_place_for_it,
}
