//! What a login costs.

use std::path::Path;
use std::time::SystemTime;

use idaas_benches::inputs::{self, AUDIENCE, BASE_URL, ISSUER, KEY, REQUEST_ID};
use idaas_benches::{logins, runtime};
use idaas_core::{Saml, Sso};
use idaas_tower::SsoLayer;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use openssl::x509::X509;
use samael::crypto::{CertificateDer, Crypto, CryptoProvider};
use samael::service_provider::ServiceProvider;
use serde_json::Value;

use crate::timing::{each, paired};

fn repeated(count: usize, mut work: impl AsyncFnMut()) -> impl FnMut() -> f64 {
    let runtime = runtime();
    move || runtime.block_on(each(0..count, async |_| work().await))
}

fn compare(name: &str, peer_name: &str, ours: impl AsyncFnMut(), peer: impl AsyncFnMut()) {
    let rounds = paired(41, [&mut repeated(200, ours), &mut repeated(40, peer)]);
    let [ours, peer] = rounds.medians();
    println!(
        "{name}: idaas {ours:.1} µs, {peer_name} {peer:.1} µs: {:.1} times as fast",
        rounds.median(|[ours, peer]| peer / ours)
    );
}

pub fn saml() {
    let corpus = std::env::var("SAML_CORPUS")
        .unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/saml-corpus").to_owned());
    for name in ["pingfederate-assertion-signed", "keycloak-2017-repeated-attribute"] {
        match Path::new(&corpus).join("responses").join(name) {
            folder if folder.exists() => recorded(name, &folder),
            _ => println!("{name}: skipped, because SAML_CORPUS does not have it"),
        }
    }
    let (sso, response) =
        (logins::builder().provider("corp", logins::saml()).build().unwrap(), inputs::response(2));
    let peer = ServiceProvider {
        entity_id: Some(AUDIENCE.to_owned()),
        acs_url: Some(format!("{BASE_URL}/sso/corp/callback")),
        idp_metadata: inputs::metadata(1).parse().unwrap(),
        ..ServiceProvider::default()
    };
    let accept = async || drop(peer.parse_base64_response(&response, Some(&[REQUEST_ID])).unwrap());
    compare(
        "fresh",
        "samael's ServiceProvider",
        async || logins::verify_saml(&sso, &response, None).await,
        accept,
    );
    cross_check(&sso, &response);
}

/// What `cross_check` adds to a response with one signature, including the hand-over to a worker.
fn cross_check(plain: &Sso, response: &str) {
    let checked =
        logins::builder().provider("corp", logins::saml().cross_check(true)).build().unwrap();
    for (name, response) in [("2 values", response), ("1,000 values", &inputs::response(1000))] {
        let verify =
            |sso| repeated(40, async move || logins::verify_saml(sso, response, None).await);
        let rounds = paired(41, [&mut verify(plain), &mut verify(&checked)]);
        let [without, with] = rounds.medians();
        println!("{name}: {without:.0} µs, and {with:.0} µs with cross_check");
    }
}

/// samael's clock cannot be set, so on these it checks the signature and nothing else.
fn recorded(name: &str, folder: &Path) {
    let read = |file: &str| std::fs::read(folder.join(file)).unwrap();
    let (case, xml): (Value, _) =
        (serde_json::from_slice(&read("case.json")).unwrap(), read("response.xml"));
    let text = |name: &str| case[name].as_str().unwrap();
    let saml = Saml::new()
        .issuer(text("idp_entity_id"))
        .login_url(ISSUER)
        .key_file(folder.join("idp.pem"));
    let sso = logins::builder()
        .provider("corp", saml.entity_id(text("sp_entity_id")).callback_url(text("acs_url")));
    let sso = sso
        .clock(SystemTime::from(text("now").parse::<jiff::Timestamp>().unwrap()))
        .build()
        .unwrap();
    let (response, certificate) = (
        inputs::base64(&xml),
        CertificateDer::from(X509::from_pem(&read("idp.pem")).unwrap().to_der().unwrap()),
    );
    let ours = async || logins::verify_saml(&sso, &response, Some(text("in_response_to"))).await;
    compare(name, "samael's signature check", ours, async || {
        Crypto::verify_signed_xml(&xml, &certificate, Some("ID")).unwrap()
    });
}

/// Each round has an empty store, in which these tokens are new. Every login must succeed.
fn callbacks(tokens: &[String]) -> impl FnMut() -> f64 {
    let runtime = runtime();
    move || {
        runtime.block_on(async {
            let layer = SsoLayer::new(logins::sso());
            let pending = logins::pending(&layer).await;
            let requests: Vec<_> =
                tokens.iter().map(|token| logins::callback(token, &pending)).collect();
            each(requests.into_iter(), async |request| {
                assert_eq!(
                    logins::send(&layer, request).await.headers()["location"],
                    "https://app.example.com/mail"
                )
            })
            .await
        })
    }
}

pub fn jwt() {
    let tokens: Vec<String> = (0..2000).map(|number| inputs::token_of_size(number, 1)).collect();
    let (key, mut validation) = (
        DecodingKey::from_rsa_der(&KEY.rsa().unwrap().public_key_to_der_pkcs1().unwrap()),
        Validation::new(Algorithm::RS256),
    );
    validation.set_audience(&[AUDIENCE]);
    let runtime = runtime();
    let mut decode = || {
        runtime.block_on(each(tokens.iter(), async |token| {
            drop(jsonwebtoken::decode::<Value>(token, &key, &validation).unwrap())
        }))
    };
    let rounds = paired(41, [&mut callbacks(&tokens), &mut decode]);
    let [ours, bare] = rounds.medians();
    println!(
        "a token of {} bytes: the callback {ours:.1} µs, jsonwebtoken::decode {bare:.1} µs: {:.2} times",
        tokens[0].len(),
        rounds.median(|[ours, bare]| ours / bare)
    );
}

pub fn sizes() {
    let median = |candidate: &mut dyn FnMut() -> f64| paired(11, [candidate]).medians()[0];
    for times in [1, 10] {
        let tokens: Vec<String> =
            (0..500).map(|number| inputs::token_of_size(number, times)).collect();
        println!("token of {} bytes: {:.0} µs", tokens[0].len(), median(&mut callbacks(&tokens)));
    }
    let sso: Sso = logins::builder().provider("corp", logins::saml()).build().unwrap();
    for values in [2, 100, 600, 1000, 10_000] {
        let response = inputs::response(values);
        let time =
            median(&mut repeated(20, async || logins::verify_saml(&sso, &response, None).await));
        println!("response of {} bytes, {values} values: {time:.0} µs", response.len() * 3 / 4);
    }
    for path in [1000, 10_000].map(logins::metadata_file) {
        let time = median(&mut repeated(1, async || drop(logins::read_metadata(&path))));
        println!("metadata of {} bytes: {:.1} ms", path.metadata().unwrap().len(), time / 1000.0);
    }
}
