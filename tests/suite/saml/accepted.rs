//! The forms in which real IdPs send a valid response.

use std::process::Command;

use idaas_tests::keys::{self, P256, P384, RSA, WEAK_RSA, b64};
use idaas_tests::saml::{self, Signing, attribute, edit, file, provider, sign};
use idaas_tests::{Adapter, App, form, on_both};
use serde_json::json;

pub const INCLUSIVE: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";

pub fn signature_forms(app: &App) -> Vec<(Signing, String)> {
    let modulus = b64(RSA.rsa().unwrap().n().to_vec());
    let bare_key = format!(
        "<KeyInfo><KeyValue><RSAKeyValue><Modulus>{modulus}</Modulus><Exponent>AQAB</Exponent></RSAKeyValue></KeyValue></KeyInfo>"
    );
    let usual = Signing::default;
    let mut forms = Vec::new();
    for signing in [
        usual(),
        Signing { prefix_list: "samlp xs #default", ..usual() },
        Signing { canonicalization: INCLUSIVE, ..usual() },
        Signing {
            canonicalization: INCLUSIVE,
            change: (r#"<Transform Algorithm="[^"]*REC[^"]*"></Transform>"#, ""),
            ..usual()
        },
        Signing {
            canonicalization: "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
            ..usual()
        },
        Signing { last: true, key_info: bare_key, ..usual() },
        Signing { method: "rsa-sha512", digest: "sha384", ..usual() },
        Signing { key: P256.clone(), method: "ecdsa-sha256", ..usual() },
        Signing { key: P384.clone(), method: "ecdsa-sha256", digest: "sha512", ..usual() },
    ] {
        let plain = || edit(&app.response(&app.assertion()), "<saml:Subject>", "<!-- note -->$0");
        let inner = Signing { element: Some("Assertion"), ..signing.clone() };
        let unprefixed = plain().replace("saml:", "").replace("xmlns:saml=", "xmlns=");
        let signed = [
            signing.sign(&plain()),
            inner.sign(&plain()),
            signing.sign(&inner.sign(&plain())),
            inner.sign(&unprefixed),
        ];
        forms.extend(signed.map(|xml| (signing.clone(), xml)));
    }
    forms.push((
        usual(),
        Signing { change: (r##"URI="#\w+""##, r#"URI="""#), ..usual() }
            .sign(&app.response(&app.assertion())),
    ));
    forms
}

async fn every_form_of_signature_is_accepted(on: Adapter) {
    let app = on.with(provider().key(keys::public_pem(&P256)).key(keys::certificate_pem(&P384)));
    for (_, xml) in signature_forms(&app) {
        let user = app.accepts_saml(&xml).await;
        assert_eq!(
            (&user["subject"], &user["groups"]),
            (&json!("alice"), &json!(["admins", "staff"]))
        );
    }
}

/// Our signer shares its canonicalizer with the product, so xmlsec must agree with it.
#[tokio::test]
#[ignore = "needs tests/run"]
async fn xmlsec_agrees_that_those_signatures_are_valid() {
    for (signing, xml) in signature_forms(&Adapter::Axum.with(provider())) {
        let mut command = Command::new("xmlsec1");
        command.args([
            "--verify",
            "--id-attr:ID",
            "Assertion",
            "--id-attr:ID",
            "Response",
            "--pubkey-pem",
        ]);
        let output =
            command.arg(file(keys::public_pem(&signing.key))).arg(file(&xml)).output().unwrap();
        assert!(output.status.success(), "{}\n{xml}", String::from_utf8_lossy(&output.stderr));
    }
}

async fn oddities_of_real_idps_are_accepted(on: Adapter) {
    let app = on.with(provider());
    let in_china = jiff::Timestamp::now().display_with_offset(jiff::tz::offset(8)).to_string();
    let other_bearer =
        r#"<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"/>$0"#;
    for (pattern, replacement) in [
        ("(<saml:Issuer>)(.*?)<", "$1\n  $2\n<"),
        ("(<saml:Audience>)(.*?)<", "${1}other</saml:Audience>$1 $2 <"),
        (r#" ID="_"#, r#" ID="9"#),
        (
            " Recipient",
            &format!(r#" NotBefore="{}" Address="127.0.0.1" InResponseTo=""$0"#, app.clock.at(0)),
        ),
        (r#"NotBefore=".*?""#, &format!(r#"NotBefore="{in_china}""#)),
        (r#"(IssueInstant=".*?)Z"#, "$1.1234567Z"),
        (r#"(AuthnInstant=".*?)Z"#, "$1"),
        (" SessionIndex", r#" SessionNotOnOrAfter="9999-12-31T23:59:59.9999999Z"$0"#),
        ("<saml:SubjectConfirmation ", other_bearer),
        ("</saml:Conditions>", "<saml:OneTimeUse/>$0"),
        (r#"<saml:Conditions .*?>"#, "<saml:Conditions>"),
    ] {
        assert_eq!(
            app.accepts_saml(&app.edited_response(pattern, replacement)).await["subject"],
            "alice"
        );
    }
    app.accepts_saml(&edit(
        &app.response(&sign(&app.assertion())),
        " Destination=.*?</saml:Issuer>",
        ">",
    ))
    .await;
    app.accepts_saml(&format!(
        "\u{FEFF}<?xml version=\"1.0\"?>\r\n{}",
        app.response(&sign(&app.assertion())).replace('\n', "\r\n")
    ))
    .await;

    let app = on.with(provider().entity_id("not a uri").callback_url("/index.php?acs"));
    let response =
        app.response(&edit(&app.assertion(), "<saml:Audience>.*?<", "<saml:Audience>not a uri<"));
    let response = b64(sign(&response.replace("/sso/corp/callback", "/index.php?acs")));
    app.browser()
        .post_from_idp("/index.php?acs", &[("SAMLResponse", &response)])
        .await
        .is_page(&format!("{}/", app.url));
}

async fn attributes_come_out_exactly(on: Adapter) {
    let app = on.with(provider());
    let attributes = [
        attribute("role", &["a"]),
        attribute("role", &[" b\n", "a"]),
        attribute("empty", &[""]),
        attribute("none", &[]),
        attribute("markup", &["&lt;b&gt;&amp;<![CDATA[<i>]]>&#13;爱"]),
        attribute("targeted", &["\n <saml:NameID>id-7</saml:NameID>\n"]),
    ];
    let user = app
        .accepts_saml(
            &app.edited_response("<saml:Attribute .*</saml:Attribute>", &attributes.concat()),
        )
        .await;
    let expected = json!({"role": ["a", " b\n", "a"], "empty": [""], "none": [], "markup": ["<b>&<i>\r爱"], "targeted": ["id-7"]});
    assert_eq!(user["claims"], expected);
}

/// The signer saw spaces and line feeds. On the way they became what XML says is the same.
async fn white_space_in_attributes_and_cdata_is_normalized(on: Adapter) {
    let app = on.with(provider());
    let more = attribute("a b c", &["<![CDATA[1\n2]]>"]) + "$0";
    let signed = app.edited_response("</saml:AttributeStatement>", &more);
    let user =
        app.accepts_saml(&signed.replace("a b c", "a\tb\r\nc").replace("1\n2", "1\r\n2")).await;
    assert_eq!(user["claims"]["a b c"], json!(["1\n2"]));
}

async fn a_comment_never_shortens_a_name(on: Adapter) {
    let app = on.with(provider());
    let signed = app.edited_response(">alice<", ">admin@example.org.evil.test<");
    let user = app
        .accepts_saml(
            &signed
                .replace("example.org", "example.org<!-- -->")
                .replace(">admins", ">admin<!---->s"),
        )
        .await;
    assert_eq!(
        (&user["subject"], &user["groups"][0]),
        (&json!("admin@example.org.evil.test"), &json!("admins"))
    );
}

async fn name_email_and_groups_are_found_or_mapped(on: Adapter) {
    let claims = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
    let mapped =
        provider().subject_claim("uid").name_claim("a.n").email_claim("e").groups_claim("g");
    for (saml, names, subject) in [
        (provider(), ["DisplayName", "Email", "memberOf"], "alice"),
        (
            provider(),
            [
                "urn:oid:2.16.840.1.113730.3.1.241",
                "urn:oid:0.9.2342.19200300.100.1.3",
                "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
            ],
            "alice",
        ),
        (
            provider(),
            [
                &format!("{claims}/name"),
                &format!("{claims}/emailaddress"),
                "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups",
            ],
            "alice",
        ),
        (mapped, ["a.n", "e", "g"], "u-1"),
    ] {
        let app = on.with(saml);
        let attributes = [
            attribute(names[0], &["N"]),
            attribute(names[1], &["e@example.org"]),
            attribute(names[2], &["x", "y"]),
            attribute("uid", &["u-1"]),
        ];
        let user = app
            .accepts_saml(
                &app.edited_response("<saml:Attribute .*</saml:Attribute>", &attributes.concat()),
            )
            .await;
        assert_eq!(
            json!([user["subject"], user["name"], user["email"], user["groups"]]),
            json!([subject, "N", "e@example.org", ["x", "y"]])
        );
    }
    let app = on.with(provider());
    let parts = attribute("firstname", &["First"]) + &attribute("sn", &["Last"]) + "$0";
    assert_eq!(
        app.accepts_saml(&app.edited_response("</saml:AttributeStatement>", &parts)).await["name"],
        "First Last"
    );
}

async fn a_group_guard_says_when_entra_sent_a_link(on: Adapter) {
    let app = on.with(provider());
    let (browser, link) = (
        app.browser(),
        attribute(
            "http://schemas.microsoft.com/claims/groups.link",
            &["https://graph.test/groups"],
        ),
    );
    browser.post_saml(&app.edited_response("<saml:Attribute .*</saml:Attribute>", &link)).await;
    assert!(
        browser
            .get("/admin")
            .await
            .refusal("groups_unavailable")
            .contains("a link in place of too many groups")
    );
}

async fn a_response_may_be_wrapped_deflated_or_in_the_query(on: Adapter) {
    let app = on.with(provider());
    let (home, response) = (format!("{}/", app.url), || app.response(&sign(&app.assertion())));
    let lines: Vec<String> = b64(response())
        .as_bytes()
        .chunks(76)
        .map(|line| String::from_utf8_lossy(line).into())
        .collect();
    app.browser()
        .post_from_idp("/sso/corp/callback", &[("SAMLResponse", &lines.join("\r\n "))])
        .await
        .is_page(&home);
    for query in [
        form(&[("SAMLResponse", &b64(response()))]),
        form(&[("SAMLResponse", &saml::deflate(&response()))]),
        format!("SAMLResponse={}", b64(response())),
        saml::signed_query("SAMLResponse", &response(), &RSA),
    ] {
        app.browser().visit(&format!("/sso/corp/callback?{query}")).await.is_page(&home);
    }
    for (xml, key, code) in [
        (app.response(&app.assertion()), &RSA, "unsigned"),
        (response(), &keys::OTHER_RSA, "bad_signature"),
    ] {
        app.browser()
            .visit(&format!("/sso/corp/callback?{}", saml::signed_query("SAMLResponse", &xml, key)))
            .await
            .refusal(code);
    }
}

async fn sha1_and_short_keys_need_legacy_crypto(on: Adapter) {
    let saml = provider().key(keys::certificate_pem(&WEAK_RSA));
    let (strict, legacy) = (on.with(saml.clone()), on.with(saml.legacy_crypto(true)));
    let usual = Signing::default;
    for signing in [
        Signing { method: "rsa-sha1", ..usual() },
        Signing { digest: "sha1", ..usual() },
        Signing { key: WEAK_RSA.clone(), ..usual() },
    ] {
        let log = strict
            .refuses_saml(
                &strict.response(&signing.sign(&strict.assertion())),
                "algorithm_not_allowed",
            )
            .await;
        assert!(log.contains("legacy_crypto"));
        legacy.accepts_saml(&legacy.response(&signing.sign(&legacy.assertion()))).await;
    }
    legacy
        .refuses_saml(
            &legacy.response(&Signing { digest: "md5", ..usual() }.sign(&legacy.assertion())),
            "algorithm_not_allowed",
        )
        .await;
}

async fn ten_thousand_values_arrive_whole(on: Adapter) {
    let app = on.with(provider());
    let values: Vec<String> = (0..10_000).map(|number| number.to_string()).collect();
    let many = attribute("groups", &values.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(
        app.accepts_saml(&app.edited_response("<saml:Attribute .*</saml:Attribute>", &many)).await
            ["groups"],
        json!(values)
    );
}

on_both! {
    every_form_of_signature_is_accepted,
    oddities_of_real_idps_are_accepted,
    attributes_come_out_exactly,
    white_space_in_attributes_and_cdata_is_normalized,
    a_comment_never_shortens_a_name,
    name_email_and_groups_are_found_or_mapped,
    a_group_guard_says_when_entra_sent_a_link,
    a_response_may_be_wrapped_deflated_or_in_the_query,
    sha1_and_short_keys_need_legacy_crypto,
    ten_thousand_values_arrive_whole,
}

#[tokio::test]
async fn eight_threads_verifying_at_once_agree() {
    let app = Adapter::Axum.with(saml::with_sp_key(provider(), &keys::OTHER_RSA));
    let good = app.response(&sign(&app.assertion()));
    let messages = [
        good.replace(">alice<", ">bob<"),
        app.response(&saml::Encryption::default().assertion(&sign(&app.assertion()))),
        good,
    ];
    let verify_all = || {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let verify = |xml: &String| {
            runtime.block_on(idaas_core::__devkit::check_message(
                &app.sso,
                None,
                xml.as_bytes(),
                None,
            ))
        };
        (0..20)
            .flat_map(|_| &messages)
            .map(|xml| {
                verify(xml)
                    .map_or_else(|error| error.code().to_string(), |user| user.subject().to_owned())
            })
            .collect()
    };
    let outcomes: Vec<Vec<String>> = std::thread::scope(|scope| {
        [(); 8].map(|()| scope.spawn(verify_all)).map(|thread| thread.join().unwrap()).into()
    });
    assert_eq!(outcomes, vec![["bad_signature", "alice", "alice"].repeat(20); 8]);
}
