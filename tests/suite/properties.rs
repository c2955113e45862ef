//! Seeded: a failure names its input and comes back on every run.

use fastrand::Rng;
use idaas_core::__devkit::check_message;
use idaas_core::adapter::{Endpoints, Guard, Request};
use idaas_tests::app::jwt;
use idaas_tests::saml::{self, sign};
use idaas_tests::{Adapter, App, form, param};
use serde_json::json;

fn joined(rng: &mut Rng, pieces: &[&str], most: usize) -> String {
    (0..rng.usize(1..=most)).map(|_| *rng.choice(pieces).unwrap()).collect()
}

fn get(target: &str, cookie: &[u8]) -> Request {
    let headers =
        http::HeaderValue::from_bytes(cookie).map(|cookie| (http::header::COOKIE, cookie));
    Request::new(http::Method::GET, target, headers.into_iter().collect())
}

async fn serve(app: &App, request: &Request) -> http::Response<bytes::Bytes> {
    Endpoints::of(&app.sso).serve(request, futures_util::stream::empty::<Result<&[u8], ()>>()).await
}

#[tokio::test]
async fn no_string_makes_a_return_address_leave_the_origin() {
    let app = Adapter::Axum.plan().at("https://app.test").start(|sso| sso.provider("corp", jwt()));
    let pieces = [
        "/",
        "/",
        "//",
        "\\",
        "https:",
        "https://",
        "http://",
        "javascript:",
        "app.test",
        "https://app.test",
        "evil.test",
        "@",
        ":",
        ":443",
        ".",
        "..",
        "?",
        "#",
        ";",
        "%2f",
        "%5c",
        "%0a",
        "%40",
        "\t",
        "\r\n",
        " ",
        "\0",
        "。",
        "／",
        "＠",
        "\u{AD}",
        "[::1]",
    ];
    let (mut rng, mut kept) = (Rng::with_seed(1), 0);
    for _ in 0..5000 {
        let address = joined(&mut rng, &pieces, 6);
        let response =
            serve(&app, &get(&format!("/sso/login?{}", form(&[("return_to", &address)])), b""))
                .await;
        let page = param(response.headers()["location"].to_str().unwrap(), "target_url").unwrap();
        // By its letters, so that no parser has to agree.
        assert!(
            page.starts_with("https://app.test/")
                && page.bytes().all(|byte| byte.is_ascii_graphic()),
            "{address:?} became {page:?}"
        );
        kept += usize::from(page != "https://app.test/");
    }
    assert!(kept > 50, "{kept}");
}

/// Inserts, removes, replaces or copies a piece, mostly at the edge of some markup.
fn mutated(rng: &mut Rng, original: &str, pieces: &[&str]) -> Vec<u8> {
    let mut bytes = original.as_bytes().to_vec();
    for _ in 0..rng.usize(1..=2) {
        let mut place = || {
            let (at, after) = (rng.usize(..bytes.len()), rng.usize(..3));
            let edge =
                bytes[at..].iter().position(|byte| b"<>.".contains(byte)).filter(|_| after < 2);
            (at + edge.map_or(0, |edge| edge + after)).min(bytes.len())
        };
        let (at, one, other) = (place(), place(), place());
        let end = bytes.len().min(at + rng.usize(1..12));
        let (range, new) = match rng.u8(..5) {
            0 => (at..end, Vec::new()),
            1 => (at..bytes.len().min(at + 1), vec![rng.u8(..)]),
            2 => (at..at, bytes[one.min(other)..one.max(other)].to_vec()),
            _ => (at..at, rng.choice(pieces).unwrap().as_bytes().to_vec()),
        };
        bytes.splice(range, new);
    }
    bytes
}

async fn no_change_yields_another_identity(app: &App, original: &str, pieces: &[&str]) {
    let identity = async |message: &[u8]| {
        check_message(&app.sso, None, message, None).await.map(|user| json!(user))
    };
    let (expected, mut rng, mut accepted) =
        (identity(original.as_bytes()).await.unwrap(), Rng::with_seed(2), 0);
    for _ in 0..2000 {
        let message = mutated(&mut rng, original, pieces);
        if let Ok(found) = identity(&message).await {
            assert_eq!(found, expected, "{}", String::from_utf8_lossy(&message));
            accepted += 1;
        }
    }
    assert!((1..1500).contains(&accepted), "{accepted}");
}

#[tokio::test]
async fn no_change_to_a_signed_token_yields_another_identity() {
    let app = Adapter::Axum.app();
    no_change_yields_another_identity(
        &app,
        &app.token(json!({})),
        &[".", "=", " ", "\n", "A", "e30", "%2e"],
    )
    .await;
}

#[tokio::test]
async fn no_change_to_a_signed_response_yields_another_identity() {
    let app = Adapter::Axum.with(saml::provider());
    let forged = saml::attribute("groups", &["root"]);
    let pieces = [
        "<!---->",
        "<!--",
        "-->",
        "<?a?>",
        "<![CDATA[]]>",
        "<![CDATA[x]]>",
        "&#32;",
        " ",
        "\r",
        r#" xmlns="""#,
        r#" xmlns:saml="""#,
        r#" xmlns:saml="urn:x""#,
        r#" xmlns:x="urn:x""#,
        r#" x:Name="groups" xmlns:x="urn:x""#,
        r#" xml:space="preserve""#,
        r#" ID="_1""#,
        "<saml:NameID>root</saml:NameID>",
        &forged,
    ];
    no_change_yields_another_identity(&app, &app.response(&sign(&app.assertion())), &pieces).await;
    no_change_yields_another_identity(&app, &sign(&app.response(&app.assertion())), &pieces).await;
}

#[tokio::test]
async fn no_cookie_header_panics_or_passes_without_the_session_id() {
    let app = Adapter::Axum.app();
    let browser = app.signed_in(json!({})).await;
    browser.get("/sso/login").await;
    let ((name, id), original) = (browser.session_cookie(), browser.cookie_header());
    let (login, streak) = (format!("; {name}-login-"), format!("; {name}-streak="));
    let pieces = [
        ";",
        "=",
        " ",
        "\"",
        "爱",
        ".",
        "99999999999999999999",
        "4294967295.1",
        &name,
        &login,
        &streak,
    ];
    let (guard, mut rng) = (Guard::new(app.sso.clone()), Rng::with_seed(3));
    for _ in 0..3000 {
        let cookie = mutated(&mut rng, &original, &pieces);
        let has_session = String::from_utf8_lossy(&cookie).contains(&format!("{name}={id}"));
        let passes = guard.decide(&get("/mail", &cookie), None).await.is_ok();
        assert!(
            has_session || !passes && guard.pass_now([&cookie[..]].into_iter(), None).is_none()
        );
        assert!(!serve(&app, &get("/sso/login", &cookie)).await.status().is_server_error());
    }
}

fn element(rng: &mut Rng, depth: usize) -> String {
    let name = *rng.choice(&["e", "a:e", "b:e", "saml:e"]).unwrap();
    let mut attributes = [
        &["", r#" xmlns="""#, r#" xmlns="urn:1""#, r#" xmlns="urn:2""#][..],
        &["", r#" xmlns:a="urn:1""#, r#" xmlns:a="urn:9&amp;""#],
        &["", "", r#" xmlns:b="urn:2""#, r#" xmlns:c="urn:c""#],
        &["", r#" z='"&#9;&#10;&#13;&lt;>&amp;'"#, r#" 爱="1""#],
        &["", r#" a:k="1""#, r#" y="""#],
        &["", r#" b:j="2""#, r#" xml:lang="zh""#],
    ]
    .map(|choices| *rng.choice(choices).unwrap());
    rng.shuffle(&mut attributes);
    let texts = ["", " \n", "&#13;&gt;\"'\t&amp;爱", "<![CDATA[<&]]>", "<!-- c -->"];
    let child = |rng: &mut Rng| {
        if depth > 0 && rng.bool() { element(rng, depth - 1) } else { joined(rng, &texts, 2) }
    };
    let content: String = (0..rng.usize(..4)).map(|_| child(rng)).collect();
    format!("<{name}{}>{content}</{name}>", attributes.concat())
}

/// The signer canonicalizes with `bergshamra-c14n`, and the product with its own code. With the
/// feature `samael`, libxmlsec1 must agree too.
#[tokio::test]
async fn exclusive_canonicalization_agrees_with_another_implementation() {
    let start = |cross_check| {
        Adapter::Axum
            .plan()
            .at("https://app.test")
            .start(|sso| sso.provider("corp", saml::provider().cross_check(cross_check)))
    };
    let (app, checked, mut rng) =
        (start(false), start(cfg!(feature = "samael")), Rng::with_seed(4));
    for _ in 0..300 {
        let advice = format!("<saml:Advice><?p?><?q r ?>{}</saml:Advice>$0", element(&mut rng, 3));
        let response = app.response(&saml::edit(&app.assertion(), "<saml:AuthnStatement", &advice));
        let outside = format!(
            r#" xmlns:a="urn:a" xmlns:b="urn:b"{} ID="#,
            rng.choice(["", r#" xmlns="urn:1""#]).unwrap()
        );
        let signing = saml::Signing {
            element: Some("Assertion"),
            prefix_list: rng.choice(["", "a", "#default c", "samlp b b xml absent"]).unwrap(),
            ..saml::Signing::default()
        };
        let xml = signing.sign(&response.replacen(" ID=", &outside, 1));
        // libxml2 does not escape an ampersand in a namespace as Canonical XML requires.
        let sso = if xml.contains("urn:9&amp;") { &app.sso } else { &checked.sso };
        let outcome = check_message(sso, None, xml.as_bytes(), None).await;
        assert!(outcome.is_ok(), "{outcome:?}\n{xml}");
    }
}

#[tokio::test]
async fn any_claims_come_back_from_a_session_whole() {
    let (app, mut rng) = (Adapter::Axum.app(), Rng::with_seed(6));
    let texts =
        ["", "sub", "aud", "name", "username", "a", "z", "\u{1}", "\u{1F}\n", "\"", "爱", "alice"];
    for _ in 0..300 {
        let (mut identity, mut claims) =
            (idaas_core::Identity::new("alice").with_name(joined(&mut rng, &texts, 1)), json!({}));
        for _ in 0..rng.usize(..5) {
            let [name, text] = [(); 2].map(|()| joined(&mut rng, &texts, 1));
            claims[&name] = rng.choice([json!(text), json!({&text: [text, null, -1.5]})]).unwrap();
            identity = identity.with_claim(&name, claims[&name].clone());
        }
        let cookie = idaas_devkit::act_as(&app.sso, identity).await.unwrap();
        let user = Guard::new(app.sso.clone())
            .pass_now([cookie.as_bytes()].into_iter(), None)
            .unwrap()
            .into_user()
            .unwrap();
        let stored: serde_json::Value =
            serde_json::from_str(app.store.written().last().unwrap()).unwrap();
        assert_eq!([&json!(user.claims()), &stored["claims"]], [&claims; 2]);
    }
}
