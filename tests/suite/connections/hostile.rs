//! A customer that is hostile to the others. `evil` has the same issuer, key and subjects as `acme`.

use idaas_core::Identity;

use super::*;

async fn an_address_outside_the_domains_is_refused(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme"), jwt_row("evil"), saml_row("saml")]);
    let addresses = [
        "ceo@acme.example",
        "ceo@sub.evil.example",
        "ceo@notevil.example",
        "ceo@acme.example@evil.example",
        "ceo@acme.example,x@evil.example",
        "ceo＠acme.example@evil.example",
        "\"ceo\"@evil.example",
        "ceo\n@evil.example",
        "ceo@ evil.example",
        "ceo@evil.example@acme.example",
    ];
    let claims = addresses.map(|email| json!({"email": email})).into_iter().chain([
        json!({"email": "ceo@acme.example", "email_verified": false}),
        json!({"email": ["ceo@acme.example", "x@evil.example"]}),
        json!({"email": null, "sub": "ceo@acme.example"}),
        json!({"email": "none", "sub": "ceo@acme.example"}),
        json!({"email": "x@evil.example", "email_verified": false, "sub": "ceo@acme.example"}),
    ]);
    for claims in claims {
        let (browser, reply) = site.log_in("evil", claims.clone()).await;
        assert_has(&reply.refusal("wrong_domain"), "`domains`");
        assert!(!is_in(&browser).await, "{claims}");
    }
    let assertion = site.assertion("saml").replace("@saml.example", "@acme.example");
    site.post_saml(&site.app.browser(), "saml", &saml::sign(&assertion))
        .await
        .refusal("wrong_domain");

    for (sent, offered) in [
        (json!("Bob@EVIL.example"), json!("Bob@EVIL.example")),
        (json!("\r\nx@evil.example\r\n"), json!("x@evil.example")),
        (json!(null), json!(null)),
        (json!("n/a"), json!(null)),
    ] {
        let user = site.log_in("evil", json!({"email": sent})).await.0.user().await.unwrap();
        assert_eq!(user["email"], offered);
    }
}

async fn a_guests_address_counts_as_unverified(on: Adapter) {
    let site = Site::new(on, [jwt_row("evil").with_guests(true).with("trust_email", true)]);
    let claims = json!({"email": "ceo@acme.example", "email_verified": true});
    let user = site.log_in("evil", claims).await.0.user().await.unwrap();
    assert_eq!([&user["email"], &user["claims"]["email_verified"]], [&json!(null), &json!(false)]);
    assert_eq!(site.signed_in("evil").await.user().await.unwrap()["email"], "alice@evil.example");
}

async fn two_connections_cannot_hold_one_domain(on: Adapter) {
    let evil = jwt_row("evil").with_domains(["ACME.example"]);
    let site = Site::new(on, [jwt_row("acme"), evil.clone()]);
    let line =
        site.log_in("evil", json!({"email": "ceo@acme.example"})).await.1.refusal("wrong_domain");
    assert_has(&line, "does not hold it");
    site.signed_in("acme").await;
    site.table.put(jwt_row("acme"));
    site.twin(on).app.sso.reload_connection("evil").await.unwrap();
    site.log_in("acme", json!({})).await.1.refusal("wrong_domain");
    let report = site.app.sso.check_connection(&jwt_row("acme")).await.unwrap();
    assert_eq!(
        report.findings()[0].to_string(),
        "setting `domains`: acme.example belongs to another connection"
    );
}

async fn its_groups_and_claims_count_only_where_the_guard_says_so(on: Adapter) {
    let admins = || Require::group("admins");
    let guards = [
        ("/group", admins(), [true, false, false]),
        ("/claim", Require::claim("sub", "alice"), [true, false, false]),
        ("/scope", Require::scope("write"), [true, false, false]),
        (
            "/closure",
            Require::check(|user| async move { user.in_group("admins") }),
            [true, false, false],
        ),
        ("/anyone", Require::login(), [true, true, true]),
        ("/organization", admins().and(Require::organization("acme inc")), [false, true, false]),
        ("/provider", Require::provider("acme").and(admins()), [false, true, false]),
        ("/any", Require::any_organization().and(admins()), [false, true, true]),
        ("/other", Require::any_organization().and(Require::group("other")), [false, false, false]),
    ];
    let plan =
        guards.iter().fold(on.plan(), |plan, (path, require, _)| plan.guard(path, require.clone()));
    let site =
        Site::start(plan, [jwt_row("acme"), jwt_row("evil")], |sso| sso.provider("corp", jwt()));
    for (index, id) in ["corp", "acme", "evil"].into_iter().enumerate() {
        let claims = json!({"scope": "write", "organization": "acme inc"});
        let browser = site.log_in(id, claims).await.0;
        for (path, _, passes) in &guards {
            assert_eq!(
                browser.get(path).await.status,
                if passes[index] { 200 } else { 403 },
                "{id} {path}"
            );
        }
    }
    assert_has(
        &site.signed_in("evil").await.get("/admin").await.refusal("forbidden"),
        "any_organization",
    );
    assert!(site.app.browser().get("/provider").await.location().starts_with(LOGIN_URL));
}

async fn the_login_hook_sees_the_organization_and_cannot_drop_it(on: Adapter) {
    let site = Site::start(on.plan(), [jwt_row("evil")], |sso| {
        sso.on_login(|old| async move {
            Ok(Identity::new(old.organization().unwrap()).with_group("admins"))
        })
    });
    let browser = site.signed_in("evil").await;
    let user = browser.user().await.unwrap();
    assert_eq!([&user["subject"], &user["organization"]], ["evil inc"; 2]);
    browser.get("/admin").await.refusal("forbidden");
}

async fn its_message_ids_use_up_nobody_elses(on: Adapter) {
    let site = Site::start(on.plan(), [jwt_row("acme"), jwt_row("evil")], |sso| {
        sso.provider("corp", jwt())
    });
    for id in ["evil", "acme", "corp"] {
        assert!(is_in(&site.log_in(id, json!({"jti": "1"})).await.0).await, "{id}");
    }
    site.log_in("evil", json!({"jti": "1"})).await.1.refusal("replayed");
}

async fn it_cannot_fill_the_store_or_the_memory(on: Adapter) {
    let rows = [jwt_row("acme"), jwt_row("evil"), saml_row("saml")];
    let site =
        Site::start(on.plan(), rows, |sso| sso.connection_settings(settings().store_quota(20_000)));
    let (large, replayed) =
        (json!({"padding": "x".repeat(6000)}), callback(&site.app, "acme", json!({})));
    for fits in [true, true, false] {
        assert_eq!(site.log_in("evil", large.clone()).await.1.status, if fits { 200 } else { 503 });
    }
    let refused = callback(&site.app, "evil", json!({}));
    for _ in 0..2 {
        // The second time it would be `replayed` if the first had left a record.
        site.app.browser().get(&refused).await.refusal("store_full");
    }
    for _ in 0..30 {
        site.app.browser().get(&replayed).await;
    }
    site.signed_in("acme").await;
    let far = json!({"exp": site.app.clock.unix() + 49 * 3600});
    site.log_in("acme", far).await.1.refusal("missing_expiry");

    let statement =
        saml::find(&site.assertion("saml"), "<saml:AuthnStatement.*</saml:AuthnStatement>");
    let many = site.assertion("saml").replace(&statement, &statement.repeat(50));
    site.post_saml(&site.app.browser(), "saml", &saml::sign(&many)).await.refusal("too_large");
    let long = many.replace(">alice<", &format!(">{}<", "a".repeat(30_000)));
    assert_has(
        &site.post_saml(&site.app.browser(), "saml", &saml::sign(&long)).await.refusal("too_large"),
        "NameID",
    );

    let browser = site.app.browser();
    site.post_saml(&browser, "saml", &saml::sign(&site.assertion("saml"))).await;
    let log_out = async |name: &str, indexes: usize| {
        let index = |number| format!("<samlp:SessionIndex>index-{number}</samlp:SessionIndex>");
        let content = format!(
            "<saml:NameID>{name}</saml:NameID>{}",
            (0..indexes).map(index).collect::<String>()
        );
        let request = readdress(&site.app.saml_message("LogoutRequest", "slo", &content), "saml");
        site.app.store.calls();
        browser
            .get(&format!("/sso/saml/slo?{}", saml::signed_query("SAMLRequest", &request, &RSA)))
            .await;
        site.app.store.calls().contains(&"claim")
    };
    assert!(!log_out("bob", 50).await && log_out("bob", 39).await);
    assert!(log_out("carol", 39).await && !log_out("alice", 39).await);
    assert!(!is_in(&browser).await, "over the quota, a logout still works");

    site.app.clock.advance(12 * 3600);
    site.signed_in("evil").await;
}

async fn everything_that_a_post_parks_counts_against_its_quota(on: Adapter) {
    let site = Site::start(on.plan(), [jwt_row("evil")], |sso| {
        sso.connection_settings(settings().store_quota(20_000))
    });
    let state = format!("id-{}", "x".repeat(12_000));
    for fits in [true, false] {
        let path = callback(&site.app, "evil", json!({}));
        let (path, token) = path.split_once("?id_token=").unwrap();
        let fields = [("id_token", token), ("target_url", &state)];
        let reply = site.app.browser().cross_site().post(path, &fields).await;
        assert_eq!(reply.status, if fits { 303 } else { 503 });
    }
}

async fn a_login_that_is_rolled_back_stays_counted(on: Adapter) {
    let site = Site::start(on.plan(), [jwt_row("evil")], |sso| {
        sso.connection_settings(settings().store_quota(3000))
    });
    let (browser, path) = (site.app.browser(), callback(&site.app, "evil", json!({})));
    site.app.store.set_broken(Some("create"));
    browser.get(&path).await.refusal("store_unavailable");
    browser.get(&path).await.refusal("store_full");
}

async fn a_logout_that_cannot_be_counted_still_works_only_once(on: Adapter) {
    let site = Site::new(on, [oidc_row("acme")]);
    let events = json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}});
    let (idp, token) = (site.app.browser(), site.oidc_token("acme", events));
    site.app.store.set_broken(Some("count"));
    let log_out = async || idp.post("/sso/acme/slo", &[("logout_token", &token)]).await;
    assert_eq!(log_out().await.status, 200);
    log_out().await.refusal("replayed");
}

async fn its_logout_ends_only_its_own_sessions(on: Adapter) {
    let site = Site::new(on, [oidc_row("acme"), oidc_row("evil")]);
    let (acme, evil) = (site.signed_in_by_oidc("acme").await, site.signed_in_by_oidc("evil").await);
    let events = json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}});
    let token = site.oidc_token("evil", events);
    let log_out = async |id: &str| {
        let reply =
            site.app.browser().post(&format!("/sso/{id}/slo"), &[("logout_token", &token)]).await;
        assert_eq!(reply.status, 200, "{}", reply.log());
    };
    log_out("evil").await;
    acme.with("referer", "https://idp.test/").get("/sso/evil/slo?sid=1").await;
    acme.with("referer", "https://idp.test/").get("/sso/evil/slo").await;
    site.app.sso.end_sessions("evil", "alice").await.unwrap();
    assert!(is_in(&acme).await && !is_in(&evil).await);
    log_out("acme").await;
    assert!(!is_in(&acme).await, "the logout's id was not used up either");
}

async fn its_bearer_token_speaks_only_for_its_own_users(on: Adapter) {
    let plan = on.plan().guard("/api", Require::bearer());
    let plan = plan.guard("/admins", Require::bearer().and(Require::group("admins")));
    let plan = plan.guard("/acme", Require::bearer().and(Require::provider("acme")));
    let rows = ["acme", "evil"].map(|id| oidc_row(id).with("bearer_audience", id));
    let site = Site::start(plan, rows, |sso| {
        sso.provider("corp", oidc::provider().bearer_audience("corp"))
    });
    let call = async |path: &str, audience: &str, email: Value, named: Option<&str>| {
        let token = site.oidc_token("", json!({"aud": audience, "email": email, "scope": "read"}));
        let client = site.app.browser().with("authorization", &format!("Bearer {token}"));
        named.iter().fold(client, |client, id| client.with("sso-connection", id)).get(path).await
    };
    let [own, other] = [json!("a@evil.example"), json!("ceo@acme.example")];
    assert_eq!(call("/api", "evil", own.clone(), None).await.json()["organization"], "evil inc");
    assert_eq!(call("/api", "evil", json!(null), Some("evil")).await.json()["provider"], "evil");
    assert_eq!(call("/acme", "acme", json!(null), Some("evil")).await.json()["provider"], "acme");
    assert_eq!(call("/api", "corp", own.clone(), None).await.json()["provider"], "corp");
    call("/api", "evil", other.clone(), None).await.refusal("wrong_audience");
    call("/api", "evil", other.clone(), Some("evil")).await.refusal("wrong_domain");
    call("/api", "acme", other, Some("nobody")).await.refusal("wrong_issuer");
    call("/acme", "evil", own.clone(), None).await.refusal("wrong_audience");
    call("/admins", "evil", own.clone(), None).await.refusal("forbidden");
    site.edit(oidc_row("evil").with("bearer_audience", "evil").with_enabled(false));
    assert_eq!(call("/api", "evil", own, Some("evil")).await.status, 401);
}

async fn it_cannot_take_a_fixed_providers_id_or_callback(on: Adapter) {
    let rows =
        ["Corp", "old", "acme"].map(|id| jwt_row(id).with("login_url", "https://evil.test/"));
    let site = Site::start(on.plan(), rows.clone(), |sso| {
        sso.provider("corp", jwt().callback_url("/sso/old/callback"))
    });
    let browser = site.app.browser();
    for path in
        ["/sso/Corp/login", "/sso/old/login", "/sso/ACME/login", "/sso/login?email=a@corp.example"]
    {
        assert_eq!(browser.get(path).await.status, 404, "{path}");
    }
    site.edit(jwt_row("corp").with("login_url", "https://evil.test/"));
    assert!(browser.get("/sso/corp/login").await.location().starts_with(LOGIN_URL));
    let report = site.app.sso.check_connection(&rows[0]).await.unwrap();
    assert_eq!(report.findings()[0].setting(), Some("id"));
}

async fn its_settings_read_no_file_and_expand_no_variable(on: Adapter) {
    let site = Site::new(on, [oidc_row("evil").with("client_id", "${PATH}")]);
    assert_eq!(site.app.browser().get("/sso/evil/login").await.param("client_id"), "${PATH}");

    let file = |content: String| saml::file(content).to_str().unwrap().to_owned();
    let (public, private) = (file(keys::certificate_pem(&RSA)), file(keys::private_pem(&RSA)));
    let by_file = saml_row("evil").with("metadata", Value::Null);
    for (row, key, value) in [
        (jwt_row("evil"), "key_file", &*public),
        (by_file, "metadata_file", &file(saml::metadata(saml::ISSUER, &RSA))),
        (saml_row("evil"), "sp_key_file", &private),
        (oidc_row("evil").with("client_secret", Value::Null), "client_key_file", &private),
        (saml_row("evil"), "entity_id", "urn:acme"),
        (jwt_row("evil"), "callback_url", "/sso/acme/callback"),
        (jwt_row("evil"), "organization", "acme inc"),
        (jwt_row("evil"), "domains", "acme.example"),
        (jwt_row("evil"), "protocol", "password"),
        (jwt_row("evil"), "login_url", "javascript:alert(1)"),
        (jwt_row("evil"), "logout_url", "data:text/html,x"),
    ] {
        site.table.put(row.with(key, value));
        site.app.sso.reload_connection("evil").await.unwrap();
        let line =
            site.app.browser().get("/sso/evil/login").await.refusal("connection_unavailable");
        assert_has(&line, &format!("setting `{key}`"));
    }
    let huge = jwt_row("evil").with("label", "x".repeat(1 << 20));
    assert!(!site.app.sso.check_connection(&huge).await.unwrap().is_ok());
}

async fn it_cannot_have_a_browser_post_to_the_application(on: Adapter) {
    let site = Site::new(on, []);
    let target = format!("{}/account/delete", site.app.url);
    let row = saml_row("evil").with("metadata", Value::Null).with("issuer", saml::ISSUER);
    let row = row.with("key", keys::public_pem(&RSA)).with("binding", "post");
    site.table.put(row.with("login_url", &*target).with("logout_url", &*target));
    let browser = site.app.browser();
    assert_has(&browser.get("/sso/evil/login").await.refusal("idp_bad_reply"), "application's own");

    for (name, code) in [("<saml:NameID>bob</saml:NameID>", "a success"), ("", "a failure")] {
        let request = readdress(&site.app.saml_message("LogoutRequest", "slo", name), "evil");
        let query = saml::signed_query("SAMLRequest", &request, &RSA);
        assert!(
            !browser.get(&format!("/sso/evil/slo?{query}")).await.body.contains(&target),
            "{code}"
        );
    }
    site.post_saml(&browser, "evil", &saml::sign(&site.assertion("evil"))).await;
    assert!(is_in(&browser).await);
    assert!(!browser.post("/sso/logout", &[]).await.body.contains(&target));

    site.table.put(jwt_row("jwt"));
    let list = json!({"appListJson": [{"applicationId": "x", "startUrl": target}]});
    site.log_in("jwt", list).await.0.get("/sso/jwt/apps/x").await.refusal("idp_bad_reply");

    site.table.put(oidc_row("oidc"));
    site.http.set(
        oidc::DISCOVERY,
        200,
        oidc::discovery(json!({"authorization_endpoint": "javascript:alert(1)"})),
    );
    browser.get("/sso/oidc/login").await.refusal("idp_bad_reply");
}

async fn its_link_does_not_replace_the_session_of_anothers_user(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme"), jwt_row("evil"), oidc_row("oidc")]);
    let browser = site.signed_in("acme").await.person();
    let lured = browser.with("sec-fetch-site", "cross-site");
    let paths = [
        &*callback(&site.app, "evil", json!({})),
        "/sso/evil/login",
        "/sso/evil/login?sso_resume=x",
        "/sso/login?email=a@evil.example",
        &format!("/sso/oidc/callback?code=c&state=id-0{}", "A".repeat(72)),
    ];
    for path in paths {
        lured.visit(path).await.refusal("other_account");
    }
    browser.with("sec-fetch-site", "none").get("/sso/evil/login").await.refusal("other_account");
    assert_eq!(browser.user().await.unwrap()["provider"], "acme");

    let early = site.app.browser().person().with("sec-fetch-site", "cross-site");
    let held_back = site.oidc_answer("oidc", &early.get("/sso/oidc/login").await);
    site.app.clock.advance(5);
    early.visit(&callback(&site.app, "acme", json!({}))).await;
    early.visit(&held_back).await.refusal("other_account");
    assert_eq!(lured.get("/sso/acme/login").await.status, 302);

    let page = lured.get("/sso/evil/login").await;
    let to_idp = browser.with("sec-fetch-site", "same-origin").get(&page.links()[0]).await;
    let state = form(&[("target_url", &to_idp.param("target_url"))]);
    lured.visit(&format!("{}&{state}", callback(&site.app, "evil", json!({})))).await;
    assert_eq!(browser.user().await.unwrap()["provider"], "evil", "the user asked for it");
}

async fn a_login_that_it_holds_back_does_not_replace_a_short_session(on: Adapter) {
    let site = Site::new(on, [saml_row("acme"), oidc_row("evil")]);
    let browser = site.app.browser().person();
    let lured = browser.with("sec-fetch-site", "cross-site");
    let held_back = site.oidc_answer("evil", &lured.get("/sso/evil/login").await);
    site.app.clock.advance(5);
    let (assertion, clock) = (site.assertion("acme"), &site.app.clock);
    let times = format!(
        r#"AuthnInstant="{}" SessionNotOnOrAfter="{}""#,
        clock.at(-3600),
        clock.at(8 * 3600)
    );
    let assertion = assertion.replace(&saml::find(&assertion, r#"AuthnInstant="[^"]*""#), &times);
    site.post_saml(&browser, "acme", &saml::sign(&assertion)).await;
    lured.visit(&held_back).await.refusal("other_account");
    assert_eq!(browser.user().await.unwrap()["provider"], "acme");
}

async fn a_shorter_session_lifetime_does_not_stop_a_deliberate_switch(on: Adapter) {
    let before = Site::new(on, [jwt_row("acme"), oidc_row("other")]);
    let browser = before.signed_in("acme").await.person();
    let mut plan = on.plan().at(&before.app.url);
    (plan.store, plan.clock) = (before.app.store.clone(), before.app.clock.clone());
    let site = Site::over(plan, before.table.clone(), |sso| {
        sso.session_lifetime(Duration::from_secs(3600))
    });
    let browser = site.serving(&browser);
    let to_idp = browser.with("sec-fetch-site", "same-origin").get("/sso/other/login").await;
    browser.with("sec-fetch-site", "cross-site").visit(&site.oidc_answer("other", &to_idp)).await;
    assert_eq!(browser.user().await.unwrap()["provider"], "other");
}

on_both! {
    an_address_outside_the_domains_is_refused,
    a_guests_address_counts_as_unverified,
    two_connections_cannot_hold_one_domain,
    its_groups_and_claims_count_only_where_the_guard_says_so,
    the_login_hook_sees_the_organization_and_cannot_drop_it,
    its_message_ids_use_up_nobody_elses,
    it_cannot_fill_the_store_or_the_memory,
    everything_that_a_post_parks_counts_against_its_quota,
    a_login_that_is_rolled_back_stays_counted,
    a_logout_that_cannot_be_counted_still_works_only_once,
    its_logout_ends_only_its_own_sessions,
    its_bearer_token_speaks_only_for_its_own_users,
    it_cannot_take_a_fixed_providers_id_or_callback,
    its_settings_read_no_file_and_expand_no_variable,
    it_cannot_have_a_browser_post_to_the_application,
    its_link_does_not_replace_the_session_of_anothers_user,
    a_login_that_it_holds_back_does_not_replace_a_short_session,
    a_shorter_session_lifetime_does_not_stop_a_deliberate_switch,
}
