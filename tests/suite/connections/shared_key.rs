//! The SP key that the operator lends to every SAML connection.

use saml::{Encryption, Signing, edit, file, sign};

use super::*;

fn site(on: Adapter, rows: impl IntoIterator<Item = Connection>) -> Site {
    let lent = settings().sp_key_file(file(keys::private_pem(&OTHER_RSA)));
    let lent = lent.sp_cert_file(file(keys::certificate_pem(&OTHER_RSA)));
    Site::start(on.plan(), rows, |sso| sso.connection_settings(lent))
}

/// Posts a response that is signed as a whole.
async fn post_signed(site: &Site, id: &str, content: &str) -> Reply {
    let response = readdress(&site.app.response(content), id);
    let response = Signing { element: Some("Response"), ..Signing::default() }.sign(&response);
    let url = format!("/sso/{id}/callback");
    site.app.browser().post_from_idp(&url, &[("SAMLResponse", &keys::b64(response))]).await
}

async fn the_lent_key_signs_and_decrypts_unless_a_connection_has_its_own(on: Adapter) {
    let own =
        saml_row("own").with("sp_key", keys::private_pem(&RSA) + &keys::certificate_pem(&RSA));
    let (site, published) = (site(on, [saml_row("acme"), own]), |key| {
        keys::b64(keys::certificate(key).to_der().unwrap())
    });
    let browser = site.app.browser();
    assert_has(&browser.get("/sso/acme/metadata").await.body, &published(&OTHER_RSA));
    assert_has(&browser.get("/sso/own/metadata").await.body, &published(&RSA));
    assert!(!browser.get("/sso/acme/login").await.param("Signature").is_empty());
    let encrypted = Encryption::default().assertion(&sign(&site.assertion("acme")));
    site.post_saml(&browser, "acme", &encrypted).await;
    assert!(is_in(&browser).await);
}

async fn the_lent_key_does_not_decrypt_one_customers_secrets_for_another(on: Adapter) {
    let (site, encryption) = (site(on, [saml_row("evil")]), Encryption::default());
    let detail = |line: String| {
        line.split_once("idaas::audit:").unwrap().1.split(" event=").next().unwrap().to_owned()
    };
    let mut details = Vec::new();
    for stolen in [site.assertion("acme"), "<not xml".to_owned(), "<other/>".to_owned()] {
        let reply = post_signed(&site, "evil", &encryption.assertion(&stolen)).await;
        details.push(detail(reply.refusal("decryption_failed")));
    }
    assert!(details.iter().all(|one| *one == details[0] && !one.contains("acme")), "{details:?}");

    let namespace = r#"xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion""#;
    let name =
        encryption.wrap("EncryptedID", &format!("<saml:NameID {namespace}>stolen</saml:NameID>"));
    let with_name = edit(&site.assertion("evil"), "<saml:NameID.*?</saml:NameID>", &name);
    assert_has(
        &post_signed(&site, "evil", &with_name).await.refusal("decryption_failed"),
        "`sp_key`",
    );

    let attribute =
        saml::attribute("salary", &["stolen"]).replacen(" Name", &format!(" {namespace} Name"), 1);
    let attribute = encryption.wrap("EncryptedAttribute", &attribute) + "$0";
    let browser = site.app.browser();
    site.post_saml(
        &browser,
        "evil",
        &sign(&edit(&site.assertion("evil"), "</saml:AttributeStatement>", &attribute)),
    )
    .await;
    assert!(!browser.user().await.unwrap_or_default().to_string().contains("stolen"));
}

async fn with_the_lent_key_a_logouts_name_must_be_under_gcm(on: Adapter) {
    let site = site(on, [saml_row("acme")]);
    let browser = site.app.browser();
    site.post_saml(&browser, "acme", &sign(&site.assertion("acme"))).await;
    for (cipher, stays) in [("aes128-cbc", true), ("aes128-gcm", false)] {
        let name = r#"<saml:NameID xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion">alice</saml:NameID>"#;
        let name = Encryption { cipher, ..Encryption::default() }.wrap("EncryptedID", name);
        let request = readdress(&site.app.saml_message("LogoutRequest", "slo", &name), "acme");
        let query = saml::signed_query("SAMLRequest", &request, &RSA);
        site.app.browser().get(&format!("/sso/acme/slo?{query}")).await;
        assert_eq!(is_in(&browser).await, stays, "{cipher}");
    }
}

on_both! {
    the_lent_key_signs_and_decrypts_unless_a_connection_has_its_own,
    the_lent_key_does_not_decrypt_one_customers_secrets_for_another,
    with_the_lent_key_a_logouts_name_must_be_under_gcm,
}
