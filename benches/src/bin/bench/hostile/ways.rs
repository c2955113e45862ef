//! What the hostile customer sets up, and what its clients then send again and again.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use idaas_benches::inputs::{self, ISSUER};
use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use serde_json::{Value, json};

use super::client::Client;

const CALLBACK: &str = "/sso/corp/callback";
const FORM: &str = "application/x-www-form-urlencoded";

/// Makes one attempt, and returns its last status.
type Attack = Box<dyn Fn(&mut Client) -> u16 + Sync>;

pub struct Way {
    pub name: &'static str,
    pub settings: Value,
    /// What its IdP answers, by path.
    pub replies: Value,
    pub clients: usize,
    pub attack: Attack,
    /// Some attempts must end with this status, which shows that they did all of their work.
    pub status: u16,
}

pub fn all() -> Vec<Way> {
    let words =
        |word: &str| (0..25_000).map(|number| format!("{word}{number}")).collect::<Vec<_>>();
    let objects = |count: usize| json!({"x": vec![json!({"a": 0}); count]});
    let required = json!({"require_claims": {"groups": words("wanted")}});
    let large_token = json!({"access_token": "a".repeat(1_000_000)}).to_string();
    let mut ways = vec![
        large_saml(),
        many_saml_keys(),
        many_jwt_keys(),
        events(),
        Way {
            status: 403,
            ..logins(
                "25,000 groups against 25,000 values",
                required,
                json!({"groups": words("other")}),
            )
        },
        logins("user info that parses to 8 MiB", json!({}), objects(10_000)),
        Way {
            status: 502,
            ..logins("user info that would parse to 100 MB", json!({}), objects(125_000))
        },
        logins("small logins up to the quota", json!({}), json!({})),
    ];
    let mut tokens = logins("kept tokens of 1 MB", json!({"keep_tokens": true}), json!({}));
    tokens.replies["/token"] = large_token.into();
    let silent = logins("a silent IdP", json!({}), json!({}));
    ways.extend([tokens, Way { replies: json!({}), clients: 200, status: 503, ..silent }]);
    ways
}

/// Whole OAuth 2.0 logins with this user info. After each, a handler reads the claims.
fn logins(name: &'static str, more: Value, mut user_info: Value) -> Way {
    let mut settings = json!({
        "protocol": "oauth2", "client_id": "a", "client_secret": "b", "subject_claim": "sub",
        "login_url": "https://idp.example/login", "token_url": "https://idp.example/token",
        "user_info_url": "https://idp.example/me",
    });
    settings.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    user_info["sub"] = "mallory".into();
    let attack = |client: &mut Client| {
        let to_idp = client.get("/sso/corp/login", "");
        let state = to_idp.location.split(['?', '&']).find(|pair| pair.starts_with("state="));
        let Some(state) = state else { return to_idp.status };
        let back = client.get(&format!("{CALLBACK}?code=c&{state}"), &to_idp.cookies);
        back.session.map_or(back.status, |cookie| client.get("/claims", &cookie).status)
    };
    let replies = json!({"/token": r#"{"access_token": "a"}"#, "/me": user_info.to_string()});
    Way { name, settings, replies, clients: 20, status: 200, attack: Box::new(attack) }
}

/// Eight clients post the same body.
fn posts(name: &'static str, settings: Value, path: &str, kind: &str, body: &str) -> Way {
    let request = format!(
        "POST {path} HTTP/1.1\r\nHost: x\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let attack = Box::new(move |client: &mut Client| client.send(&request).status);
    Way { name, settings, replies: json!({}), clients: 8, status: 401, attack }
}

fn saml(name: &'static str, key: String, response: &str) -> Way {
    let settings = json!({
        "protocol": "saml", "issuer": ISSUER, "login_url": ISSUER, "key": key,
    });
    let mut body = form_urlencoded::Serializer::new(String::new());
    posts(name, settings, CALLBACK, FORM, &body.append_pair("SAMLResponse", response).finish())
}

/// The response is validly signed, so each one is verified in full before it is refused.
fn large_saml() -> Way {
    saml("SAML responses of 10,000 values", inputs::certificate_pem(), &inputs::response(10_000))
}

fn many_saml_keys() -> Way {
    let xml = String::from_utf8(STANDARD.decode(inputs::response(1)).unwrap()).unwrap();
    let value = xml.split("SignatureValue>").nth(1).unwrap().split('<').next().unwrap();
    let xml = xml.replace(value, &inputs::base64([1; 96])).replace("#rsa-sha256", "#ecdsa-sha384");
    saml("bad SAML signatures for 100 P-384 keys", hundred_keys(), &inputs::base64(xml))
}

fn many_jwt_keys() -> Way {
    let settings =
        json!({"protocol": "jwt", "login_url": ISSUER, "issuer": ISSUER, "key": hundred_keys()});
    let parts = [&br#"{"alg":"ES384"}"#[..], b"{}", &[1; 96]].map(|it| URL_SAFE_NO_PAD.encode(it));
    let body = format!("id_token={}", parts.join("."));
    posts("bad JWT signatures for 100 P-384 keys", settings, CALLBACK, FORM, &body)
}

fn hundred_keys() -> String {
    let group = EcGroup::from_curve_name(Nid::SECP384R1).unwrap();
    let pem = |_| EcKey::generate(&group).unwrap().public_key_to_pem().unwrap();
    String::from_utf8((0..100).flat_map(pem).collect()).unwrap()
}

/// Three deliveries have more leavers than the quota for events has room for, so some never finish.
fn events() -> Way {
    const EVENTS: &str = "urn:alibaba:idaas:app:event";
    let event = |id: usize| {
        let kind = format!("{EVENTS}:ud:user:lock");
        json!({"eventId": id.to_string(), "eventType": kind, "bizData": {"userId": id.to_string()}})
    };
    let delivery = |first: usize| {
        let (now, events): (i64, Vec<Value>) =
            (inputs::now(), (first..first + 6000).map(event).collect());
        let claims = json!({
            "iss": EVENTS, "sub": "idaas_1", "aud": "app_1", "iat": now, "exp": now + 1800,
            "jti": first.to_string(), "dataEncrypted": false, "plainData": {"eventData": events},
        });
        json!({"event": inputs::token(&claims)}).to_string()
    };
    let key = inputs::certificate_pem();
    let settings = json!({
        "protocol": "jwt", "login_url": ISSUER, "issuer": ISSUER, "key": key,
        "account_events": {"audience": "app_1", "key": key},
    });
    let name = "deliveries of 6,000 account events";
    let one =
        |first| posts(name, json!({}), "/sso/corp/events", "application/json", &delivery(first));
    let deliveries = [0, 6000, 12_000].map(one);
    let attack = move |client: &mut Client| (deliveries[fastrand::usize(..3)].attack)(client);
    Way { name, settings, replies: json!({}), clients: 8, status: 200, attack: Box::new(attack) }
}
