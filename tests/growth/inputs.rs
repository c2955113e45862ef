//! The inputs that a customer controls, each with a count that can grow.

use fastrand::Rng;
use idaas_core::Connection;
use idaas_tests::app::LOGIN_URL;
use idaas_tests::events::event;
use idaas_tests::keys::{self, OTHER_RSA, P384, RSA};
use idaas_tests::{App, oidc, saml};
use serde_json::{Map, Value, json};

pub struct Case {
    pub name: &'static str,
    /// The largest count, which is near what the default limits allow.
    pub most: usize,
    /// The status of the last answer, which shows that the input got as far as it should.
    pub status: u16,
    pub make: fn(&App, &mut Rng, usize) -> Input,
}

pub struct Input {
    pub row: Connection,
    /// The IdP's answers, by path.
    pub replies: Vec<(&'static str, String)>,
    pub request: Request,
}

pub enum Request {
    /// A URL, and one header.
    Get(String, (&'static str, String)),
    /// One field, for the callback.
    Post(&'static str, String),
    Events(String),
    /// A whole OIDC login.
    Oidc,
}

impl Request {
    pub fn len(&self) -> usize {
        match self {
            Self::Get(url, (_, value)) => url.len() + value.len(),
            Self::Post(_, text) | Self::Events(text) => text.len(),
            Self::Oidc => 0,
        }
    }
}

const fn case(
    name: &'static str,
    most: usize,
    status: u16,
    make: fn(&App, &mut Rng, usize) -> Input,
) -> Case {
    Case { name, most, status, make }
}

pub const CASES: &[Case] = &[
    case("groups against `require_claims`", 20_000, 403, |_, rng, count| {
        let row = oidc_row().with("require_claims", json!({"teams": words(rng, count)}));
        user_info(row, json!({"teams": words(rng, count)}))
    }),
    case("groups in one text", 20_000, 200, |_, rng, count| {
        user_info(
            oidc_row().with("groups_separator", ","),
            json!({"teams": words(rng, count).join(",")}),
        )
    }),
    case("claims", 20_000, 200, |_, rng, count| {
        user_info(oidc_row(), Value::from_iter(words(rng, count).into_iter().map(|name| (name, 1))))
    }),
    case("small objects", 8000, 200, |_, _, count| {
        user_info(oidc_row(), json!({"x": vec![json!({"a": 0}); count]}))
    }),
    case("paths into JSON in a string", 100, 200, |_, rng, count| {
        let names = words(rng, count);
        let objects: Vec<Value> =
            names.iter().flat_map(|name| vec![json!({name: "a"}); 20]).collect();
        let wanted: Map<_, _> =
            names.iter().map(|name| (format!("x.{name}"), json!("a"))).collect();
        user_info(
            oidc_row().with("require_claims", wanted),
            json!({"x": json!(objects).to_string()}),
        )
    }),
    case("a discovery document", 50_000, 200, |_, rng, count| {
        let document = oidc::discovery(json!({"scopes_supported": words(rng, count)}));
        let mut input = user_info(oidc_row(), json!({}));
        input.replies.push((oidc::DISCOVERY, document.to_string()));
        input
    }),
    case("a key set", 100, 401, |_, rng, count| {
        let keys: Vec<_> = words(rng, count).iter().map(|id| keys::jwk(&P384, id)).collect();
        let row = jwt_row().with("key", Value::Null).with("jwks_url", "https://idp.test/jwks");
        let row = row.with("audience", "APP");
        let token = keys::jwt(&keys::RSA, json!({"alg": "RS256"}), &json!({}));
        Input {
            row,
            replies: vec![("/jwks", json!({"keys": keys}).to_string())],
            request: Request::Post("id_token", token),
        }
    }),
    case("a token", 4000, 200, |app, rng, count| {
        posted(jwt_row(), "id_token", app.token(json!({"groups": words(rng, count)})))
    }),
    case("domains", 5000, 200, |app, rng, count| {
        let domains = words(rng, count - 1).into_iter().map(|word| word + ".example");
        posted(
            jwt_row().with_domains(domains.chain(["example.org".into()])),
            "id_token",
            app.token(json!({})),
        )
    }),
    case("SAML attribute values", 10_000, 200, |app, rng, count| {
        let groups = words(rng, count);
        assertion(
            app,
            saml::attribute("groups", &groups.iter().map(String::as_str).collect::<Vec<_>>()),
        )
    }),
    case("SAML attributes", 5000, 200, |app, rng, count| {
        assertion(app, words(rng, count).iter().map(|name| saml::attribute(name, &["a"])).collect())
    }),
    case("SAML metadata", 5000, 200, |app, rng, count| {
        let formats: String = words(rng, count)
            .iter()
            .map(|it| format!("<NameIDFormat>{it}</NameIDFormat>"))
            .collect();
        let metadata = saml::metadata(saml::ISSUER, &RSA)
            .replace("<SingleSignOn", &(formats + "<SingleSignOn"));
        let input = assertion(app, saml::attribute("a", &["b"]));
        Input { row: input.row.clone().with("metadata", metadata), ..input }
    }),
    case("account events", 2000, 200, |app, rng, count| {
        let lock = |id: &String| event("ud:user:lock", json!({"userId": id, "username": id}));
        let events: Vec<_> = words(rng, count).iter().map(lock).collect();
        let settings = json!({"audience": "app_1", "key": keys::public_pem(&OTHER_RSA), "encryption_key": "a7".repeat(32)});
        let request = Request::Events(app.event_token(&events, json!({})));
        Input { row: jwt_row().with("account_events", settings), replies: Vec::new(), request }
    }),
    case("cookies", 4000, 200, |app, rng, count| {
        with_header(app, "cookie", words(rng, count).join("=1; idaas") + "=1")
    }),
    case("a user agent", 4000, 200, |app, rng, count| {
        with_header(app, "user-agent", words(rng, count).join(" "))
    }),
    case("languages", 4000, 200, |app, rng, count| {
        with_header(app, "accept-language", words(rng, count).join(";q=0.5,"))
    }),
];

fn words(rng: &mut Rng, count: usize) -> Vec<String> {
    (0..count).map(|_| (0..rng.usize(6..10)).map(|_| rng.lowercase()).collect()).collect()
}

fn bare(protocol: &str) -> Connection {
    Connection::new("corp", "corp").with_domains(["example.org"]).with("protocol", protocol)
}

fn jwt_row() -> Connection {
    let row = bare("jwt").with("login_url", LOGIN_URL).with("issuer", "https://idp.test/");
    row.with("key", keys::public_pem(&RSA))
}

fn oidc_row() -> Connection {
    let row = bare("oidc").with("issuer", oidc::ISSUER).with("client_id", "client");
    let row = row.with("client_secret", "s").with("groups_claim", "teams");
    row.with("user_info_url", "https://idp.test/me")
}

fn user_info(row: Connection, claims: Value) -> Input {
    let claims = idaas_tests::merged(claims, json!({"sub": "alice"}));
    Input { row, replies: vec![("/me", claims.to_string())], request: Request::Oidc }
}

fn posted(row: Connection, name: &'static str, value: String) -> Input {
    Input { row, replies: Vec::new(), request: Request::Post(name, value) }
}

fn assertion(app: &App, attributes: String) -> Input {
    let row = bare("saml")
        .with("idp_initiated", true)
        .with("metadata", saml::metadata(saml::ISSUER, &RSA));
    let assertion =
        app.assertion().replace(&saml::attribute("groups", &["admins", "staff"]), &attributes);
    posted(row, "SAMLResponse", keys::b64(app.response(&saml::sign(&assertion))))
}

fn with_header(app: &App, name: &'static str, value: String) -> Input {
    let url = app.callback(&[("id_token", &app.token(json!({})))]);
    Input { row: jwt_row(), replies: Vec::new(), request: Request::Get(url, (name, value)) }
}
