//! Checks the claims of a token whose signature is valid (RFC 7519, section 4.1).

use std::time::{Duration, SystemTime};

use serde_json::{Map, Value};

use super::token::Token;
use crate::base::clock::{after, from_unix, unix};
use crate::base::error::{Error, refuse};
use crate::base::json;
use crate::base::log::Quoted;
use crate::provider::Context;

/// The `iss` of every account event from Alibaba Cloud IDaaS.
pub(crate) const ACCOUNT_EVENT_ISSUER: &str = "urn:alibaba:idaas:app:event";

/// The claims of a token that a trusted key has signed.
pub(crate) struct Claims {
    pub(super) map: Map<String, Value>,
}

impl Claims {
    pub(crate) fn map(&self) -> &Map<String, Value> {
        &self.map
    }

    pub(crate) fn into_map(self) -> Map<String, Value> {
        self.map
    }

    /// A string or an integer.
    pub(crate) fn text(&self, name: &str) -> Option<String> {
        self.map.get(name).and_then(json::text)
    }

    /// A time claim. One that cannot be read is an error, so that it is never mistaken for "no
    /// limit".
    pub(crate) fn time(&self, name: &str) -> Result<Option<SystemTime>, Error> {
        let Some(value) = self.map.get(name).filter(|value| !value.is_null()) else {
            return Ok(None);
        };
        match value.as_f64().or_else(|| json::integer(value).map(|seconds| seconds as f64)) {
            // As seconds this is the year 5138, and the token would never expire.
            Some(seconds) if seconds >= 1e11 => refuse!(
                Malformed,
                "`{name}` is {seconds}, which looks like milliseconds, not seconds"
            ),
            Some(seconds) => Ok(Some(from_unix(seconds as u64))),
            None => refuse!(Malformed, "`{name}` is not a number of seconds"),
        }
    }

    /// `auth_time`, in Unix seconds. ADFS writes it as a date in text, and some IdPs in
    /// milliseconds. It limits nothing, so one that cannot be read counts as unknown, and
    /// `Require::recent` is then not met.
    pub(crate) fn authenticated_at(&self) -> Option<u64> {
        let as_date = || self.text("auth_time")?.trim().parse::<jiff::Timestamp>().ok();
        let as_millis = || u64::try_from(json::integer(self.map.get("auth_time")?)? / 1000).ok();
        let time = self.time("auth_time").ok().flatten().or_else(|| as_date().map(Into::into));
        time.map(unix).or_else(as_millis)
    }

    /// Returns the time at which the token stops being valid.
    pub(crate) fn check_lifetime(
        &self,
        cx: &Context,
        max_token_age: Option<Duration>,
    ) -> Result<SystemTime, Error> {
        let issued_at = self.time("iat")?;
        let by_age = match (max_token_age, issued_at) {
            (Some(_), None) => {
                refuse!(MissingExpiry, "the token has no `iat`, so its age cannot be checked")
            }
            (max_token_age, issued_at) => issued_at
                .zip(max_token_age)
                .map(|(issued_at, max_token_age)| after(issued_at, max_token_age)),
        };
        let Some(end) = self.time("exp")?.into_iter().chain(by_age).min() else {
            refuse!(MissingExpiry, "the token has no `exp`");
        };
        cx.check_lifetime(self.time("nbf")?.max(issued_at), end)?;
        Ok(end)
    }

    pub(crate) fn check_issuer(&self, setting: &str, expected: &str) -> Result<(), Error> {
        match self.map.get("iss").and_then(Value::as_str) {
            Some(issuer) if issuer == expected => Ok(()),
            Some(issuer) => refuse!(
                WrongIssuer,
                "the token's `iss` is {}, and `{setting}` is {expected:?}",
                Quoted(issuer)
            ),
            None => refuse!(WrongIssuer, "the token has no `iss`, and `{setting}` is {expected:?}"),
        }
    }

    pub(crate) fn audiences(&self) -> impl Iterator<Item = &str> {
        self.map.get("aud").map(json::items).unwrap_or_default().iter().filter_map(Value::as_str)
    }

    pub(crate) fn check_audience(&self, setting: &str, expected: &str) -> Result<(), Error> {
        if !self.audiences().any(|audience| audience == expected) {
            let found = self.audiences().collect::<Vec<_>>().join(", ");
            refuse!(
                WrongAudience,
                "the token's `aud` is {}, and `{setting}` is {expected:?}",
                Quoted(&found)
            );
        }
        Ok(())
    }

    /// The id for replay protection: the `jti`, or without one the signed part of the token. The
    /// signature would not do, because anyone can turn one ECDSA signature into a second valid one.
    pub(crate) fn replay_id(&self, token: &Token<'_>) -> String {
        match self.text("jti") {
            Some(jti) => [
                "jti",
                &self.text("iss").unwrap_or_default(),
                &self.text("sub").unwrap_or_default(),
                &jti,
            ]
            .join("\n"),
            None => token.signed.to_owned(),
        }
    }

    /// Refuses a token that was made for something other than a login (RFC 8725, section 3.11).
    pub(crate) fn check_signs_in(&self, token: &Token<'_>) -> Result<(), Error> {
        if token.is_typed("at+jwt") {
            refuse!(WrongTokenType, "this is an access token");
        }
        self.check_not_event(token)
    }

    /// A logout token has `events` (RFC 8417). Neither it nor an IDaaS account event must ever sign
    /// anyone in.
    pub(crate) fn check_not_event(&self, token: &Token<'_>) -> Result<(), Error> {
        let events = self.map.get("events").and_then(Value::as_object);
        if token.is_typed("logout+jwt")
            || self.map.get("iss").is_some_and(|issuer| issuer == ACCOUNT_EVENT_ISSUER)
            || events.is_some_and(|events| events.keys().any(|name| name.contains(':')))
        {
            refuse!(WrongTokenType, "this is a logout or event token");
        }
        Ok(())
    }
}
