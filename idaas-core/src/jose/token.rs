//! A token before its signature is checked.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::base::budget::Budget;
use crate::base::crypto::from_base64url;
use crate::base::error::{Error, error, refuse};
use crate::base::json;
use crate::provider::Context;

/// A JWS in compact form (RFC 7515), not yet verified.
pub(crate) struct Token<'a> {
    /// The header and the payload, as signed.
    pub(super) signed: &'a str,
    payload: &'a str,
    pub(super) signature: Vec<u8>,
    header: Header,
    /// Whether it carries a whole message, and so may be much larger than a user's claims.
    is_whole_message: bool,
}

/// `jku`, `jwk`, `x5u` and `x5c` are never read: a token does not choose its key.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<Box<RawValue>>,
    typ: Option<String>,
    crit: Option<IgnoredAny>,
}

impl<'a> Token<'a> {
    pub(crate) fn parse(cx: &Context, token: &'a str) -> Result<Self, Error> {
        let (token, limit) = (token.trim(), cx.limits.token_bytes);
        if token.len() > limit {
            refuse!(
                TooLarge,
                "the token has {} bytes, and `limits.token_bytes` is {limit}",
                token.len()
            );
        }
        Ok(Self { is_whole_message: false, ..Self::parse_any_length(token)? })
    }

    /// For a token that carries a whole message, and whose size has been limited as such.
    pub(crate) fn parse_any_length(token: &'a str) -> Result<Self, Error> {
        let parts: Vec<&str> = token.splitn(6, '.').collect();
        let [header, payload, signature] = parts[..] else {
            let hint =
                if parts.len() == 5 { "; it looks encrypted, which is not supported" } else { "" };
            refuse!(Malformed, "the token is not three parts joined by dots{hint}");
        };
        let signed = &token[..header.len() + 1 + payload.len()];
        let header: Header = part(header).ok_or_else(|| {
            error!(Malformed, "the token's header is not base64url of a JOSE header")
        })?;
        if header.alg.eq_ignore_ascii_case("none") || signature.is_empty() {
            refuse!(Unsigned, "the token has no signature");
        }
        // RFC 7515, section 4.1.11: we understand no extension.
        if header.crit.is_some() {
            refuse!(Malformed, "the token's header has `crit`");
        }
        let signature = from_base64url(signature.trim_end_matches('='))
            .ok_or_else(|| error!(Malformed, "the token's signature is not base64url"))?;
        Ok(Self { signed, payload, signature, header, is_whole_message: true })
    }

    /// Whether `typ` is this media type, given without `application/`.
    pub(crate) fn is_typed(&self, name: &str) -> bool {
        let typ = self.header.typ.as_deref().unwrap_or_default().to_ascii_lowercase();
        typ.strip_prefix("application/").unwrap_or(&typ) == name
    }

    /// The unverified `iss` claim. Use it only to pick the provider that will verify the token.
    pub(crate) fn alleged_issuer(&self) -> Option<String> {
        #[derive(Deserialize)]
        struct Alleged {
            iss: String,
        }
        part(self.payload).map(|Alleged { iss }| iss)
    }

    /// The unverified claims. Use this only on a token that was verified before it was stored.
    pub(crate) fn stored_claims(&self) -> Option<Map<String, Value>> {
        part(self.payload)
    }

    /// Whether the token says that it is signed with a shared secret (HMAC).
    pub(crate) fn uses_secret(&self) -> bool {
        self.header.alg.starts_with("HS")
    }

    pub(crate) fn algorithm(&self) -> &str {
        &self.header.alg
    }

    pub(super) fn key_id(&self) -> Option<String> {
        json::text(&json::scalar(self.header.kid.as_deref()?)?)
    }

    /// Parses the payload, within the provider's limits. Call it only once the signature is valid.
    pub(super) async fn read_claims(&self, budget: &Budget) -> Result<Map<String, Value>, Error> {
        let malformed = || error!(Malformed, "the token's payload is not a JSON object");
        let json = part_text(self.payload).ok_or_else(malformed)?;
        let bounds = &budget.bounds;
        let bound = if self.is_whole_message { bounds.working_bytes } else { bounds.parsed_bytes };
        budget.admit_json("the token", &json, bound).await?;
        serde_json::from_str(&json).map_err(|_| malformed())
    }
}

/// Decodes the header or the payload.
pub(super) fn part<T: serde::de::DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_str(&part_text(text)?).ok()
}

fn part_text(text: &str) -> Option<String> {
    String::from_utf8(from_base64url(text.trim_end_matches('='))?).ok()
}
