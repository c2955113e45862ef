use idaas_tests::keys::{self, OTHER_RSA};
use idaas_tests::saml::{edit, find, inflate, provider, request_id, sign, with_sp_key};
use idaas_tests::{Adapter, on_both};
use openssl::hash::MessageDigest;

async fn a_request_asks_for_no_more_than_is_set(on: Adapter) {
    let app = on.with(provider());
    let to_idp = app.browser().get("/mail?id=1").await;
    assert!(to_idp.location().starts_with("https://idp.test/sso?tenant=1&SAMLRequest="));
    assert!(
        !to_idp.location().contains("Signature") && !to_idp.param("RelayState").contains("/mail")
    );
    assert!(to_idp.param("RelayState").len() <= 80);
    let request = inflate(&to_idp.param("SAMLRequest"));
    assert_eq!(find(&request, r#"ServiceURL="(.*?)""#), format!("{}/sso/corp/callback", app.url));
    assert!(
        ["AuthnContext", "ForceAuthn", "Format"].iter().all(|word| !request.contains(word)),
        "{request}"
    );

    let app = on.with(
        with_sp_key(provider(), &OTHER_RSA).entity_id("a<b&c").name_id_format("urn:example:format"),
    );
    let to_idp = app.browser().get("/mail").await;
    let request = inflate(&to_idp.param("SAMLRequest"));
    assert!(
        request.contains(">a&lt;b&amp;c<") && request.contains(r#"Format="urn:example:format""#)
    );
    let signed = find(&to_idp.location(), "(SAMLRequest=.*)&Signature=");
    assert_eq!(
        keys::unb64(&to_idp.param("Signature")),
        keys::sign(&OTHER_RSA, MessageDigest::sha256(), false, signed.as_bytes())
    );
}

async fn a_response_belongs_to_the_browser_that_asked(on: Adapter) {
    for idp_initiated in [false, true] {
        let app = on.with(provider().idp_initiated(idp_initiated));
        let (browser, other) = (app.browser(), app.browser());
        let to_idp = browser.get("/mail?id=1").await;
        let others_request = other.get("/mail").await.param("RelayState");
        other.post_saml(&app.solicited_response(&to_idp)).await.starts_again();
        other
            .post_saml(&edit(&app.solicited_response(&to_idp), r#" InResponseTo=".*?""#, ""))
            .await
            .starts_again();
        other
            .post_saml(&edit(&app.solicited_response(&to_idp), "id-[^\"]*", &others_request))
            .await
            .refusal("malformed");
        assert_eq!(other.user().await, None);

        let response = app.solicited_response(&to_idp);
        browser.post_saml(&response).await.is_page(&format!("{}/mail?id=1", app.url));
        assert_eq!(browser.post_saml(&response).await.status, 200, "the Back button");
    }
}

async fn an_unsolicited_response_needs_the_opt_in(on: Adapter) {
    let app = on.with(provider().idp_initiated(false));
    let (browser, response) = (app.browser(), || app.response(&sign(&app.assertion())));
    app.refuses_saml(&response(), "unsolicited").await;
    let state = request_id(&browser.get("/mail").await);
    browser
        .post_from_idp(
            "/sso/corp/callback",
            &[("SAMLResponse", &keys::b64(response())), ("RelayState", &state)],
        )
        .await
        .refusal("unsolicited");
    let relabelled = edit(&response(), " Destination", &format!(r#" InResponseTo="{state}"$0"#));
    browser.post_saml(&relabelled).await.refusal("unsolicited");
    browser.post_saml(&sign(&relabelled)).await.is_page(&format!("{}/mail", app.url));

    let app = on.with(provider());
    for (relay_state, page) in [("/mail?id=2", "/mail?id=2"), ("https://evil.test/", "/")] {
        let response = keys::b64(app.response(&sign(&app.assertion())));
        let landed = app
            .browser()
            .post_from_idp(
                "/sso/corp/callback",
                &[("SAMLResponse", &response), ("RelayState", relay_state)],
            )
            .await;
        landed.is_page(&format!("{}{page}", app.url));
    }
}

async fn an_authentication_context_is_asked_for_and_checked(on: Adapter) {
    let app = on.with(provider().authn_contexts(["urn:example:mfa"]));
    assert!(
        inflate(&app.browser().get("/mail").await.param("SAMLRequest"))
            .contains("Ref>urn:example:mfa<")
    );
    app.refuses_saml(&app.response(&sign(&app.assertion())), "wrong_authn_context").await;
    app.accepts_saml(&app.edited_response(":password", ":mfa")).await;
}

async fn a_recent_guard_sends_force_authn_and_checks_the_time(on: Adapter) {
    let app = on.with(provider());
    let (browser, old) = (app.browser(), format!(r#"AuthnInstant="{}""#, app.clock.at(-3600)));
    browser.post_saml(&app.edited_response(r#"AuthnInstant=".*?""#, &old)).await;
    let to_idp = browser.get("/recent").await;
    assert!(inflate(&to_idp.param("SAMLRequest")).contains(r#"ForceAuthn="true""#));
    let ignored = format!(r#" InResponseTo="{}"$1 {old}"#, to_idp.param("RelayState"));
    browser
        .post_saml(&app.edited_response(r#"( Recipient.*) AuthnInstant=".*?""#, &ignored))
        .await
        .refusal("stale_authentication");
    browser
        .post_saml(&app.solicited_response(&to_idp))
        .await
        .is_page(&format!("{}/recent", app.url));
}

async fn a_session_ends_when_the_idp_says(on: Adapter) {
    let app = on.with(provider());
    let browser = app.browser();
    browser
        .post_saml(&app.edited_response(
            " SessionIndex",
            &format!(r#" SessionNotOnOrAfter="{}"$0"#, app.clock.at(600)),
        ))
        .await;
    app.clock.advance(500);
    assert!(browser.user().await.is_some());
    app.clock.advance(101);
    assert_eq!(browser.user().await, None);
}

on_both! {
    a_request_asks_for_no_more_than_is_set,
    a_response_belongs_to_the_browser_that_asked,
    an_unsolicited_response_needs_the_opt_in,
    an_authentication_context_is_asked_for_and_checked,
    a_recent_guard_sends_force_authn_and_checks_the_time,
    a_session_ends_when_the_idp_says,
}
