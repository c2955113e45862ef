//! Files from real IdPs, which are kept outside the project because of their licences.
//!
//! `SAML_CORPUS` names their folder. `tests/run` sets it, or says that these tests are not run.

use std::path::PathBuf;
use std::time::SystemTime;

use idaas_core::__devkit::{check_message, check_provider};
use idaas_core::{Saml, Sso};
use serde_json::Value;

/// Each folder of `SAML_CORPUS/{kind}` with its `case.json`. Fails if there is none.
fn cases(kind: &str) -> Vec<(PathBuf, Value)> {
    let root = std::env::var("SAML_CORPUS").expect("SAML_CORPUS must name the corpus folder");
    let folders = std::fs::read_dir(format!("{root}/{kind}"))
        .unwrap_or_else(|error| panic!("there is no SAML corpus at {root}: {error}"));
    let read = |folder: PathBuf| {
        let case = std::fs::read(folder.join("case.json")).unwrap();
        (folder, serde_json::from_slice(&case).unwrap())
    };
    let cases: Vec<_> = folders.map(|folder| read(folder.unwrap().path())).collect();
    assert!(!cases.is_empty(), "{root}/{kind} is empty");
    cases
}

fn time(text: &str) -> SystemTime {
    text.parse::<jiff::Timestamp>().unwrap().into()
}

#[tokio::test]
#[ignore = "needs the SAML corpus"]
async fn every_response_gets_its_verdict_and_its_exact_identity() {
    check_responses(false).await;
}

#[cfg(feature = "samael")]
#[tokio::test]
#[ignore = "needs the SAML corpus"]
async fn every_response_gets_the_same_verdict_with_cross_check() {
    check_responses(true).await;
}

async fn check_responses(cross_check: bool) {
    for (folder, case) in cases("responses") {
        let check = async |legacy: bool| {
            let text = |name: &str| case[name].as_str().unwrap_or("unknown");
            let saml = Saml::new()
                .issuer(text("idp_entity_id"))
                .login_url("https://idp.test/")
                .key_file(folder.join("idp.pem"));
            let saml = saml
                .entity_id(text("sp_entity_id"))
                .callback_url(text("acs_url"))
                .idp_initiated(case["in_response_to"].is_null());
            let sso = Sso::builder("https://app.test")
                .provider("corp", saml.legacy_crypto(legacy).cross_check(cross_check))
                .clock(time(text("now")))
                .build()
                .unwrap();
            check_message(
                &sso,
                None,
                &std::fs::read(folder.join("response.xml")).unwrap(),
                case["in_response_to"].as_str(),
            )
            .await
        };
        let verdict = case["verdict"].as_str().unwrap();
        if verdict == "refuse" {
            let cause = if case["quirks"].to_string().contains("no-audience") {
                "no audience"
            } else {
                "Recipient"
            };
            assert!(check(true).await.unwrap_err().detail().contains(cause), "{folder:?}");
            continue;
        }
        if verdict == "legacy" {
            assert!(
                check(false).await.unwrap_err().detail().contains("legacy_crypto"),
                "{folder:?}"
            );
        }
        let user =
            check(verdict == "legacy").await.unwrap_or_else(|error| panic!("{folder:?}: {error}"));
        assert_eq!(user.subject(), case["expected"]["name_id"]);
        assert_eq!(Some(user.claims()), case["expected"]["attributes"].as_object());
    }
}

#[tokio::test]
#[ignore = "needs the SAML corpus"]
async fn every_metadata_file_gives_its_addresses_and_keys() {
    for (folder, case) in cases("metadata") {
        let idp = &case["expected"]["idps"][0];
        for (binding, preferred, other) in
            [("redirect", "Redirect", "POST"), ("post", "POST", "Redirect")]
        {
            let saml = Saml::new().metadata_file(folder.join("metadata.xml")).binding(binding);
            let sso = Sso::builder("https://app.test")
                .provider("corp", saml)
                .clock(time("2016-01-01T00:00:00Z"))
                .build()
                .unwrap();
            let (findings, outcome) = check_provider(&sso, "corp").await;
            outcome.unwrap();
            let found = |label: &str| {
                findings.iter().find(|finding| finding.0 == label).map(|finding| finding.1.clone())
            };
            let expected = |list: &str| {
                let url = |binding: &str| {
                    idp[list][format!("urn:oasis:names:tc:SAML:2.0:bindings:HTTP-{binding}")][0]
                        .as_str()
                };
                url(preferred).or(url(other)).map(|url| url::Url::parse(url).unwrap().to_string())
            };
            assert_eq!(found("IdP entity id").unwrap(), idp["entity_id"]);
            assert_eq!(
                (found("IdP login URL"), found("IdP logout URL")),
                (expected("sso_urls"), expected("slo_urls")),
                "{folder:?}"
            );

            let certificates = idp["signing_cert_sha256"]
                .as_array()
                .unwrap()
                .iter()
                .map(|hash| hash.as_str().unwrap().to_owned());
            let trusted = findings
                .iter()
                .filter(|finding| finding.0.starts_with("Certificate "))
                .map(|finding| finding.1.clone());
            assert_eq!(
                trusted.collect::<std::collections::BTreeSet<_>>(),
                certificates.collect(),
                "{folder:?}"
            );
        }
    }
}
