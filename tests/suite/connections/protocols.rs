//! Each protocol works as a connection, beside fixed providers or without any.

use super::*;

async fn a_connection_works_from_its_first_use_and_has_its_own_addresses(on: Adapter) {
    let site = Site::new(on, []);
    assert_eq!(site.table.calls(), [""; 0], "start-up reads nothing");
    site.table.put(jwt_row("a"));
    site.table.put(saml_row("b"));
    site.table.put(oidc_row("c"));
    site.table.put(bare("d").with("protocol", "cas").with("server_url", "https://idp.test/cas"));
    let oauth = bare("e").with("protocol", "oauth2").with("client_id", "client");
    let oauth = oauth
        .with("login_url", "https://idp.test/auth")
        .with("token_url", "https://idp.test/token");
    site.table.put(oauth.with("user_info_url", "https://idp.test/user"));

    let [b, d, e] = [(); 3].map(|()| site.app.browser());
    site.post_saml(&b, "b", &saml::sign(&site.assertion("b"))).await;
    let reply = "<serviceResponse><authenticationSuccess><user>alice</user></authenticationSuccess></serviceResponse>";
    site.http.set("/cas/p3/serviceValidate", 200, reply);
    d.visit(&format!("{}&ticket=ST-1", d.get("/sso/d/login").await.param("service"))).await;
    let (a, c) = (site.signed_in("a").await, site.signed_in_by_oidc("c").await);
    site.http.set("/user", 200, json!({"id": "alice", "email": "alice@e.example"}));
    let to_idp = e.get("/sso/e/login").await;
    e.visit(&format!("{}?code=1&state={}", to_idp.param("redirect_uri"), to_idp.param("state")))
        .await;

    for (id, browser) in [("a", a), ("b", b), ("c", c), ("d", d), ("e", e)] {
        let user = browser.user().await.expect(id);
        assert_eq!([&user["provider"], &user["subject"]], [id, "alice"]);
        assert_eq!(user["organization"], format!("{id} inc"));
    }
    let metadata = site.app.browser().get("/sso/b/metadata").await.body;
    assert_has(&metadata, &format!(r#"entityID="{}/sso/b/metadata""#, site.app.url));
}

async fn fixed_providers_work_beside_connections_and_have_no_organization(on: Adapter) {
    for whole in [false, true] {
        let mut plan = on.plan();
        plan.whole = whole;
        let site = Site::start(plan, [jwt_row("acme")], |sso| sso.provider("corp", jwt()));
        let user = site.app.signed_in(json!({})).await.user().await.unwrap();
        assert!(user["provider"] == "corp" && user.get("organization").is_none());
        assert_eq!(site.table.calls(), [""; 0]);
        assert!(is_in(&site.signed_in("acme").await).await);
    }
}

async fn without_connections_their_routes_stay_the_applications(on: Adapter) {
    let app = on.app();
    let reply = app.browser().get("/sso/acme/login").await;
    assert_eq!((reply.status, reply.body.contains("not_found")), (404, false));
    assert_eq!(app.browser().post("/sso/login", &[("email", "a@acme.example")]).await.status, 405);
    assert!(app.sso.reload_connection("acme").await.is_err());
}

async fn metadata_and_private_keys_may_come_as_text(on: Adapter) {
    let pem = keys::private_pem(&OTHER_RSA) + &keys::certificate_pem(&OTHER_RSA);
    let signed = saml::Signing { element: Some("EntityDescriptor"), ..Default::default() };
    let metadata = signed.sign(&saml::metadata(saml::ISSUER, &RSA));
    let pasted = format!("\u{FEFF}\r\n  <?xml version='1.0' encoding='UTF-16'?>\r\n{metadata}\r\n");
    let row = saml_row("a").with("metadata", pasted).with("sp_key", pem.clone());
    let site = Site::new(
        on,
        [
            row.clone().with("metadata_key", keys::certificate_pem(&RSA)),
            oidc_row("c").with("client_secret", Value::Null).with("client_key", pem),
        ],
    );
    let (browser, assertion) = (site.app.browser(), saml::sign(&site.assertion("a")));
    site.post_saml(&browser, "a", &saml::Encryption::default().assertion(&assertion)).await;
    assert!(is_in(&browser).await);
    site.signed_in_by_oidc("c").await;
    assert_has(site.http.requests("/token")[0].body(), "client_assertion=");

    site.edit(row.with("metadata_key", keys::certificate_pem(&OTHER_RSA)));
    assert_has(
        &browser.get("/sso/a/login").await.refusal("connection_unavailable"),
        "`metadata_key`",
    );
}

async fn pasted_metadata_stops_working_when_it_runs_out(on: Adapter) {
    let site = Site::new(on, []);
    let dated = format!(r#" validUntil="{}"$0"#, site.app.clock.at(100));
    let metadata = saml::edit(&saml::metadata(saml::ISSUER, &RSA), " entityID", &dated);
    site.table.put(saml_row("a").with("metadata", metadata));
    assert_eq!(site.app.browser().get("/sso/a/login").await.status, 302);
    site.app.clock.advance(100);
    assert_has(
        &site.app.browser().get("/sso/a/login").await.refusal("idp_unavailable"),
        "validUntil",
    );
}

async fn a_connections_metadata_may_not_be_as_large_as_a_federations(on: Adapter) {
    let row = bare("a").with("protocol", "saml").with("metadata_url", "https://idp.test/metadata");
    let site = Site::new(on, [row]);
    site.http.set("/metadata", 200, saml::metadata(saml::ISSUER, &RSA) + &" ".repeat(1 << 20));
    assert_has(
        &site.app.browser().get("/sso/a/login").await.refusal("idp_bad_reply"),
        "`limits.reply_bytes`",
    );
}

async fn a_logout_goes_on_to_the_connections_idp(on: Adapter) {
    let site = Site::new(on, [oidc_row("acme")]);
    let browser = site.signed_in_by_oidc("acme").await;
    let copy = browser.copy();
    assert!(browser.post("/sso/logout", &[]).await.location().starts_with("https://idp.test/end?"));
    assert!(!is_in(&copy).await);
    let page = browser.get("/sso/logout?remains_at=acme").await;
    assert!(page.links().iter().all(|link| link.starts_with(&site.app.url)), "{page:?}");

    let browser = site.signed_in_by_oidc("acme").await;
    site.table.set_down(true);
    site.app.sso.end_sessions("acme", "alice").await.unwrap();
    assert!(!is_in(&browser).await);
}

async fn a_test_can_act_as_a_connections_user(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let cookie = idaas_devkit::act_as_via(&site.app.sso, "acme", idaas_core::Identity::new("bob"));
    let browser = site.app.browser().with("cookie", &cookie.await.unwrap());
    assert_eq!(browser.user().await.unwrap()["organization"], "acme inc");
}

on_both! {
    a_connection_works_from_its_first_use_and_has_its_own_addresses,
    fixed_providers_work_beside_connections_and_have_no_organization,
    without_connections_their_routes_stay_the_applications,
    metadata_and_private_keys_may_come_as_text,
    pasted_metadata_stops_working_when_it_runs_out,
    a_connections_metadata_may_not_be_as_large_as_a_federations,
    a_logout_goes_on_to_the_connections_idp,
    a_test_can_act_as_a_connections_user,
}
