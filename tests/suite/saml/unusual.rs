//! Messages that are legal or harmless, though few IdPs send them.

use idaas_core::Saml;
use idaas_tests::keys::{self, RSA};
use idaas_tests::saml::{self, attribute, edit, file, find, inflate, metadata, provider, sign};
use idaas_tests::{Adapter, on_both};
use serde_json::json;

async fn advice_may_hold_assertions_and_is_never_read(on: Adapter) {
    let app = on.with(provider());
    let other = || app.assertion().replace(">alice<", ">admin<").replace(">staff<", ">root<");
    let advice = format!("<saml:Advice>{}{}</saml:Advice>$0", other(), sign(&other()));
    let user = app.accepts_saml(&app.edited_response("<saml:AuthnStatement", &advice)).await;
    assert_eq!(json!([user["subject"], user["groups"]]), json!(["alice", ["admins", "staff"]]));

    // Only the assertion's own `Advice` is covered by its signature.
    let elsewhere = format!("<KeyInfo><saml:Advice>{}</saml:Advice></KeyInfo>$0", other());
    let signed = edit(&sign(&app.assertion()), "</Signature>", &elsewhere);
    app.refuses_saml(&app.response(&signed), "malformed").await;
}

async fn a_time_may_be_the_end_of_a_day_or_have_many_digits(on: Adapter) {
    let app = on.with(provider());
    let ending =
        |time: &str| app.edited_response(r#"(Data NotOnOrAfter=)".*?""#, &format!(r#"$1"{time}""#));
    // Noon, so that yesterday's end is past and today's is to come.
    app.clock.advance(43_200 - app.clock.unix() % 86_400);
    let [yesterday, today] = [-86_400, 0].map(|offset| app.clock.at(offset)[..10].to_owned());
    for time in ["24:00:00Z", "24:00:00.000", "13:00:00.123456789012Z", "14:00:00.5+01:00"] {
        app.accepts_saml(&ending(&format!("{today}T{time}"))).await;
    }
    app.refuses_saml(&ending(&format!("{yesterday}T24:00:00Z")), "expired").await;
    for time in ["24:00:01Z", "24:00:00.5Z"] {
        app.refuses_saml(&ending(&format!("{today}T{time}")), "malformed").await;
    }
}

async fn any_bearer_confirmation_may_be_the_one_that_matches(on: Adapter) {
    let app = on.with(provider().idp_initiated(false));
    for (pattern, replacement) in [
        (" InResponseTo=\".*?\"", " InResponseTo=\"id-other\""),
        (" InResponseTo=\".*?\"", ""),
        ("NotOnOrAfter=\".*?\"", "NotOnOrAfter=\"never\""),
        ("/corp/", "/other/"),
    ] {
        let browser = app.browser();
        let answers = format!(
            r#" InResponseTo="{}"$0"#,
            idaas_tests::saml::request_id(&browser.get("/mail").await)
        );
        let assertion = edit(&app.assertion(), " Recipient", &answers);
        let ours = find(&assertion, "<saml:SubjectConfirmation .*</saml:SubjectConfirmation>");
        let assertion = assertion.replace(&ours, &(edit(&ours, pattern, replacement) + &ours));
        let response = edit(&app.response(&sign(&assertion)), " Destination", &answers);
        browser.post_saml(&response).await.is_page(&format!("{}/mail", app.url));
    }
}

async fn what_a_login_does_not_need_may_be_missing(on: Adapter) {
    let app = on.with(provider());
    let nameless = attribute("x", &["y"]).replace(r#" Name="x""#, "") + "$0";
    app.accepts_saml(&app.edited_response("</saml:AttributeStatement>", &nameless)).await;

    let browser = app.browser();
    browser.post_saml(&app.edited_response(r#" AuthnInstant=".*?""#, "")).await;
    assert_eq!(
        (browser.get("/mail").await.status, browser.get("/recent").await.status),
        (200, 302)
    );
}

async fn the_destination_is_the_address_as_it_was_written(on: Adapter) {
    let (issuer, address) = ("https://IdP.example:443", "https://IdP.example:443/sso");
    let by_hand = Saml::new().issuer(issuer).login_url(address).key(keys::public_pem(&RSA));
    for provider in [by_hand, Saml::new().metadata_file(file(metadata(issuer, &RSA)))] {
        let request = inflate(&on.with(provider).browser().get("/mail").await.param("SAMLRequest"));
        assert_eq!(find(&request, r#"Destination="(.*?)""#), address);
    }
    let app = on.with(provider().logout_url("https://IdP.example:443"));
    let browser = app.browser();
    browser.post_saml(&app.response(&saml::sign(&app.assertion()))).await;
    let request = inflate(&browser.post("/sso/logout", &[]).await.param("SAMLRequest"));
    assert_eq!(find(&request, r#"Destination="(.*?)""#), "https://IdP.example:443");
}

async fn a_name_may_be_created_only_in_a_lasting_format_that_was_asked_for(on: Adapter) {
    let format = |name: &str| {
        provider().name_id_format(format!("urn:oasis:names:tc:SAML:2.0:nameid-format:{name}"))
    };
    for (provider, expected) in [
        (provider(), [false, false]),
        (format("transient"), [true, false]),
        (format("persistent"), [true, true]),
    ] {
        let request = inflate(&on.with(provider).browser().get("/mail").await.param("SAMLRequest"));
        assert_eq!(["NameIDPolicy", "AllowCreate"].map(|word| request.contains(word)), expected);
    }
}

on_both! {
    advice_may_hold_assertions_and_is_never_read,
    a_time_may_be_the_end_of_a_day_or_have_many_digits,
    any_bearer_confirmation_may_be_the_one_that_matches,
    what_a_login_does_not_need_may_be_missing,
    the_destination_is_the_address_as_it_was_written,
    a_name_may_be_created_only_in_a_lasting_format_that_was_asked_for,
}
