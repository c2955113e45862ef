//! A customer sets up their connection: the check, and the test login.

use openssl::asn1::Asn1Time;
use openssl::x509::X509;

use super::*;

fn certificate_for(days: u32) -> String {
    let mut builder = X509::builder().unwrap();
    builder.set_not_before(&Asn1Time::days_from_now(0).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::days_from_now(days).unwrap()).unwrap();
    builder.set_pubkey(&RSA).unwrap();
    builder.sign(&RSA, openssl::hash::MessageDigest::sha256()).unwrap();
    String::from_utf8(builder.build().to_pem().unwrap()).unwrap()
}

async fn findings(site: &Site, row: Connection) -> String {
    let report = site.app.sso.check_connection(&row).await.unwrap();
    let line = |finding: &idaas_core::Finding| {
        format!("{} {finding}\n", if finding.is_error() { "error" } else { "warning" })
    };
    assert_eq!(report.is_ok(), report.findings().iter().all(|finding| !finding.is_error()));
    report.findings().iter().map(line).collect()
}

fn link(site: &Site, row: &Connection) -> String {
    site.app.sso.test_login_url(row, "/admin/sso").unwrap()
}

/// The application's hook must not run in a test.
fn site(on: Adapter, rows: impl IntoIterator<Item = Connection>) -> Site {
    Site::start(on.plan(), rows, |sso| sso.on_login(|_| async { panic!("the hook ran") }))
}

fn outcomes(site: &Site) -> Vec<String> {
    std::mem::take(&mut site.table.0.lock().tests)
}

async fn the_check_says_what_to_enter_and_what_is_wrong(on: Adapter) {
    let site = Site::new(on, []);
    let report =
        site.app.sso.check_connection(&bare("acme").with("protocol", "saml")).await.unwrap();
    let values: BTreeMap<_, _> = report.for_idp().collect();
    assert_eq!(values["Callback URL"], format!("{}/sso/acme/callback", site.app.url));
    assert_eq!(values["Entity id"], format!("{}/sso/acme/metadata", site.app.url));
    let report = site.app.sso.check_connection(&oidc_row("acme")).await.unwrap();
    assert!(
        report.findings().is_empty() && report.details().any(|pair| pair == ("Trusted keys", "1"))
    );

    let by_hand = saml_row("a")
        .with("metadata", Value::Null)
        .with("idp_initiated", false)
        .with("issuer", "urn:idp")
        .with("login_url", LOGIN_URL);
    for (row, expected) in [
        (
            bare("a").with("protocol", "saml"),
            "error no IdP is configured yet; set `metadata_url`, `metadata`,",
        ),
        (
            saml_row("a").with("metadata", "<html/>"),
            "error setting `metadata`: it is not SAML 2.0 metadata",
        ),
        (saml_row("a"), "warning a certificate of the IdP expired at 2004"),
        (
            by_hand.clone().with("key", certificate_for(10)),
            "warning a certificate of the IdP expires in",
        ),
        (by_hand.clone(), "error setting `key`: is required"),
        (
            jwt_row("a").with("key", certificate_for(10)),
            "warning a certificate of the IdP expires in",
        ),
        (jwt_row("a"), "warning there is no `audience`"),
        (jwt_row("a").with("secret", "x"), "error setting `secret`: unknown key"),
        (jwt_row("a").with_domains(["*.a.example"]), "error setting `domains`"),
        (jwt_row("a").with_domains([""; 0]), "warning setting `domains`"),
        (
            oidc_row("a").with("issuer", "https://idp.test/typo"),
            "error cannot reach https://idp.test/typo",
        ),
        (
            bare("a").with("protocol", "saml").with("metadata_url", "https://idp.test/m"),
            "warning setting `issuer`",
        ),
        (oidc_row("a/b"), "error setting `id`"),
    ] {
        let found = findings(&site, row).await;
        assert_has(&found, expected);
        assert!(!found.contains("_file"), "{found}");
    }
    assert_eq!(findings(&site, by_hand.with("key", certificate_for(40))).await, "");
    assert!(!format!("{:?}", oidc_row("a")).contains("s3cret"));
}

async fn a_check_warns_of_each_setting_that_weakens_a_login(on: Adapter) {
    let (site, safe) = (Site::new(on, []), saml_row("a").with("idp_initiated", false));
    for key in ["legacy_crypto", "trust_email", "idp_initiated"] {
        let warning = format!("warning setting `{key}`");
        assert!(!findings(&site, safe.clone()).await.contains(&warning));
        assert_has(&findings(&site, safe.clone().with(key, true)).await, &warning);
    }
}

async fn a_test_login_shows_the_user_and_makes_no_session(on: Adapter) {
    for enabled in [false, true] {
        let cas = bare("d").with("protocol", "cas").with("server_url", "https://idp.test/cas");
        let rows = [jwt_row("a"), saml_row("b"), oidc_row("c"), cas.with("exact_service", true)];
        let rows = rows.map(|row| row.with_enabled(enabled));
        let site = site(on, rows.clone());
        let (app, browser) = (&site.app, site.app.browser());
        assert_eq!(browser.get("/sso/b/metadata").await.status, 200);

        let state = browser.get(&link(&site, &rows[0])).await.param("target_url");
        let token = callback(app, "a", json!({"name": "<b>Alice</b>"}));
        let by_jwt = browser.visit(&format!("{token}&target_url={state}")).await;
        assert!(!by_jwt.body.contains("<b>Alice") && by_jwt.body.contains("alice@a.example"));
        assert!(browser.visit(&token).await.status >= 400, "its message is used up");

        let to_idp = browser.get(&link(&site, &rows[1])).await;
        let answers = format!(r#" InResponseTo="{}"$0"#, saml::request_id(&to_idp));
        let assertion = saml::sign(&saml::edit(&site.assertion("b"), " Recipient", &answers));
        let response = keys::b64(readdress(&app.response(&assertion), "b"));
        let fields = [("SAMLResponse", &*response), ("RelayState", &to_idp.param("RelayState"))];
        let by_saml = browser.post_from_idp("/sso/b/callback", &fields).await;

        let by_oidc =
            browser.visit(&site.oidc_answer("c", &browser.get(&link(&site, &rows[2])).await)).await;

        let reply = "<serviceResponse><authenticationSuccess><user>alice</user></authenticationSuccess></serviceResponse>";
        site.http.set("/cas/p3/serviceValidate", 200, reply);
        browser.get(&link(&site, &rows[3])).await;
        let stateless = browser.visit("/sso/d/callback?ticket=ST-1").await;

        for page in [by_jwt, by_saml, by_oidc, stateless] {
            assert_has(page.text(), "The test login succeeded");
            assert_eq!(page.links(), [format!("{}/admin/sso", app.url)]);
        }
        assert_eq!(outcomes(&site), ["a: alice", "b: alice", "c: alice", "d: alice"]);
        assert_eq!((app.store.live_sessions().await, browser.cookies().len()), (0, 0));
    }
}

async fn a_test_login_shows_the_exact_failure(on: Adapter) {
    let rows = [saml_row("b"), oidc_row("c").with("issuer", "https://idp.test/typo"), jwt_row("a")];
    let rows = rows.map(|row| row.with_enabled(false));
    let site = site(on, rows.clone());
    let browser = site.app.browser();
    let foreign = saml::sign(&site.assertion("b").replace("@b.example", "@other.example"));
    let unsolicited = saml::sign(&site.assertion("b"));
    let for_another = saml::edit(&site.assertion("b"), " Recipient", r#" InResponseTo="_other"$0"#);
    for (content, expected) in [
        (saml::sign(&for_another), "no such test login"),
        (foreign, "alice@other.example"),
        (site.assertion("b"), "switch signing on"),
        (unsolicited, "idp_initiated"),
    ] {
        site.table.put(rows[0].clone().with("idp_initiated", false));
        let state = browser.get(&link(&site, &rows[0])).await.param("RelayState");
        let response = keys::b64(readdress(&site.app.response(&content), "b"));
        let page = browser
            .post_from_idp(
                "/sso/b/callback",
                &[("SAMLResponse", &response), ("RelayState", &state)],
            )
            .await;
        assert_has(page.text(), expected);
    }
    assert_has(
        browser.get(&link(&site, &rows[1])).await.text(),
        "cannot reach https://idp.test/typo",
    );
    site.table.put(rows[2].clone().with("<i>", 1));
    let page = browser.get(&link(&site, &rows[2])).await;
    assert!(page.text().contains("unknown key") && !page.text().contains("<i>"));
    let expected = [
        "b: unknown_request",
        "b: wrong_domain",
        "b: unsigned",
        "b: unsolicited",
        "c: idp_unavailable",
        "a: connection_unavailable",
    ];
    assert_eq!(outcomes(&site), expected);

    site.table.put(rows[2].clone());
    browser.get(&link(&site, &rows[2])).await;
    site.app.store.set_broken(Some("count once"));
    let page = browser.get(&callback(&site.app, "a", json!({}))).await;
    assert!(page.status == 503 && !page.body.contains("on purpose"));
    site.table.set_down(true);
    let page = browser.get(&link(&site, &rows[2])).await;
    assert!(
        page.status == 503 && !page.body.contains("database"),
        "the operator's faults stay hidden"
    );
}

async fn a_test_login_belongs_to_the_browser_that_asked(on: Adapter) {
    let (row, other) = (oidc_row("acme").with_enabled(false), oidc_row("evil"));
    let site = site(on, [row.clone(), other.clone()]);
    let (admin, stranger, url) = (site.app.browser(), site.app.browser(), link(&site, &row));
    assert_eq!(admin.send(http::Method::HEAD, &url, None).await.status, 400);
    let answer = site.oidc_answer("acme", &admin.get(&url).await);
    stranger.get(&url).await.refusal("replayed");
    stranger.get(&answer).await.refusal("unknown_request");
    stranger.get(&link(&site, &row)).await;
    stranger.get(&answer).await.refusal("unknown_request");
    stranger.get(&link(&site, &other).replace("/evil/", "/acme/")).await.refusal("expired");
    site.app.store.calls();
    let made_up = format!("id-t{}", "A".repeat(72));
    stranger.post("/sso/acme/callback", &[("state", &made_up)]).await.refusal("unknown_request");
    assert_eq!((site.app.store.calls(), outcomes(&site)), (vec![], vec![]));
    let copy = admin.copy();
    assert_has(admin.get(&answer).await.text(), "succeeded");
    site.table.calls();
    copy.get(&answer).await.refusal("unknown_request");
    assert_eq!(site.table.calls(), [""; 0], "a test is answered once");

    let (late, sold) = (link(&site, &row), link(&site, &Connection::new("acme", "seller")));
    admin.get(&sold).await.refusal("not_found");
    let answer = site.oidc_answer("acme", &admin.get(&link(&site, &row)).await);
    site.app.clock.advance(900);
    admin.get(&late).await.refusal("expired");
    admin.get(&answer).await.refusal("unknown_request");
}

async fn a_posted_answer_without_a_state_makes_no_session_either(on: Adapter) {
    let site = site(on, [jwt_row("acme")]);
    let browser = site.app.browser();
    for page in ["", "/mail"] {
        browser.get(&link(&site, &jwt_row("acme"))).await;
        let token = site.app.token(json!({"email": null}));
        let fields = [("id_token", &*token), ("target_url", page)];
        let result = browser.post_from_idp("/sso/acme/callback", &fields).await;
        assert_has(result.text(), "did not send back the state");
        browser.visit(&result.url).await;
        assert_eq!(site.app.store.live_sessions().await, 0);
    }
}

async fn an_abandoned_test_does_not_take_over_a_real_login(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let browser = site.app.browser();
    browser.get(&link(&site, &jwt_row("acme"))).await;
    browser.get("/sso/acme/login").await;
    browser.visit(&callback(&site.app, "acme", json!({}))).await;
    assert!(is_in(&browser).await);
}

on_both! {
    the_check_says_what_to_enter_and_what_is_wrong,
    a_check_warns_of_each_setting_that_weakens_a_login,
    a_test_login_shows_the_user_and_makes_no_session,
    a_test_login_shows_the_exact_failure,
    a_test_login_belongs_to_the_browser_that_asked,
    a_posted_answer_without_a_state_makes_no_session_either,
    an_abandoned_test_does_not_take_over_a_real_login,
}
