//! Checks who signed a delivery and for whom, and decrypts it.
//!
//! A delivery may hold passwords, so no error quotes its content.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::event::AccountEvent;
use crate::base::bounds::Bound;
use crate::base::error::{ConfigError, Error, error, refuse};
use crate::base::log::Quoted;
use crate::base::{json, settings, text, urls};
use crate::jose::{ACCOUNT_EVENT_ISSUER, Claims, ContentKey, KeySet, KeySource, Token};
use crate::protocols::settings::public_keys;
use crate::provider::account_events::AccountEvents;
use crate::provider::{Context, Setup};

pub(crate) struct EventVerifier {
    audience: String,
    keys: KeySource,
    content_keys: Vec<ContentKey>,
}

impl EventVerifier {
    /// It returns an `Option`, as its stand-in must when the feature is off.
    pub(crate) fn new(settings: AccountEvents, setup: &Setup) -> Result<Option<Self>, ConfigError> {
        let content_keys = settings.encryption_key.iter().map(|key| {
            ContentKey::from_hex(key.expose().trim())
                .ok_or_else(|| ConfigError::new("encryption_key", "must be 64 hex digits"))
        });
        Ok(Some(Self {
            audience: settings::required("audience", settings.audience.as_ref())?,
            keys: signing_keys(&settings, setup)?,
            content_keys: content_keys.collect::<Result<_, _>>()?,
        }))
    }

    /// The events in the body of a POST.
    pub(crate) async fn verify(
        &self,
        cx: &Context,
        body: &[u8],
    ) -> Result<Vec<AccountEvent>, Error> {
        cx.budget().step_aside_for(body.len()).await;
        let body = text::decode(body).ok().and_then(|body| token_in(&body));
        let body = body.ok_or_else(|| error!(Malformed, "the body is not JSON with an `event`"))?;
        let token = Token::parse_any_length(body.trim())?;
        let claims = self.keys.verify(cx, &token).await?;
        let issuer = claims.text("iss").unwrap_or_default();
        if issuer != ACCOUNT_EVENT_ISSUER {
            refuse!(
                WrongIssuer,
                "the token's `iss` is {}, and an account event's is {ACCOUNT_EVENT_ISSUER:?}",
                Quoted(&issuer)
            );
        }
        claims.check_audience("account_events.audience", &self.audience)?;
        claims.check_lifetime(cx, None)?;
        if claims.time("iat")?.is_none() {
            refuse!(Malformed, "the token has no `iat`");
        }
        let mut payload = self.payload(cx, claims).await?;
        let Some(Value::Array(events)) = payload.remove("eventData").and_then(json::unquoted)
        else {
            refuse!(Malformed, "the token's `eventData` is not a list");
        };
        let bound = Bound { max: cx.limits.delivery_events, setting: "limits.delivery_events" };
        let fits = bound.check("the number of events in the delivery", events.len());
        fits.map_err(|problem| error!(TooLarge, "{problem}"))?;
        let read = |event| match event {
            Value::Object(event) => Some(AccountEvent::read(&cx.id, event)),
            _ => None,
        };
        Ok(events.into_iter().filter_map(read).collect())
    }

    /// Labelled findings for `idaas check`.
    pub(crate) async fn check(&self, cx: &Context) -> Result<Vec<(String, String)>, Error> {
        let count = self.keys.count(cx).await;
        let count =
            count.map_err(|it| it.map_detail(|text| format!("`account_events`: {text}")))?;
        Ok(vec![
            ("Account events URL".to_owned(), format!("{}/events", cx.root_url)),
            ("Trusted event keys".to_owned(), count.to_string()),
        ])
    }

    /// Plain events are taken even with `encryption_key`. The signature is what proves their origin,
    /// and a refusal would leave a disabled user signed in.
    async fn payload(&self, cx: &Context, claims: Claims) -> Result<Map<String, Value>, Error> {
        let (budget, bound) = (cx.budget(), cx.budget().bounds.working_bytes);
        let payload = match claims.map().get("dataEncrypted").and_then(json::flag) {
            Some(true) => {
                Some(self.decrypt(&claims.text("cipherData").unwrap_or_default())?.into())
            }
            _ => claims.into_map().remove("plainData"),
        };
        if let Some(Value::String(json)) = &payload {
            budget.admit_json("the events", json, bound).await?;
        }
        let Some(Value::Object(payload)) = payload.and_then(json::unquoted) else {
            refuse!(Malformed, "the token's `plainData` or `cipherData` holds no JSON object");
        };
        budget.admit_object("the events", &payload, bound)?;
        Ok(payload)
    }

    fn decrypt(&self, jwe: &str) -> Result<String, Error> {
        for key in &self.content_keys {
            if let Some(content) = key.decrypt(jwe)? {
                return Ok(String::from_utf8_lossy(&content).into_owned());
            }
        }
        let state = if self.content_keys.is_empty() { "is not set" } else { "does not fit" };
        refuse!(
            DecryptionFailed,
            "the events are encrypted, and `account_events.encryption_key` {state}; copy it from \
             the application's settings at IDaaS"
        )
    }
}

fn signing_keys(settings: &AccountEvents, setup: &Setup) -> Result<KeySource, ConfigError> {
    let mut set = KeySet::new("`key_file` or `key` of `account_events`");
    for (setting, key) in public_keys(setup, "key_file", &settings.key_file, &settings.key)? {
        set.add_public(&key, None).map_err(|problem| ConfigError::new(setting, problem))?;
    }
    match (urls::optional_idp_setting("jwks_url", settings.jwks_url.as_deref())?, set.len()) {
        (None, 0) => {
            Err(ConfigError::new("jwks_url", "is required, unless there is `key_file` or `key`"))
        }
        (None, _) => Ok(KeySource::Pinned(set)),
        (Some(url), 0) => Ok(KeySource::remote(url, None)),
        (Some(_), _) => {
            Err(ConfigError::new("jwks_url", "cannot be combined with `key_file` or `key`"))
        }
    }
}

/// The body of a delivery, if this capture is one or holds its token. Nothing is verified.
pub(crate) fn delivery_in_capture(capture: &str) -> Option<String> {
    // Terminals and mail programs wrap long lines.
    let capture: String = capture.split_whitespace().collect();
    if token_in(&capture).is_some() {
        return Some(capture);
    }
    // The token may also stand alone, in quotes or in damaged JSON.
    let is_event = |text: &&str| {
        let issuer = Token::parse_any_length(text).ok().and_then(|token| token.alleged_issuer());
        issuer.is_some_and(|issuer| issuer == ACCOUNT_EVENT_ISSUER)
    };
    let token = capture.split(['"', '\'', '`']).find(is_event)?;
    Some(serde_json::json!({ "event": token }).to_string())
}

fn token_in(body: &str) -> Option<String> {
    /// Only `event` is read. Anyone can post a body, and parsing all of it could take much memory.
    #[derive(Deserialize)]
    struct Body {
        event: String,
    }
    let Body { event } = serde_json::from_str(body).ok()?;
    Some(event).filter(|token| !token.trim().is_empty())
}
