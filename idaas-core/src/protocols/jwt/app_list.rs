//! The application list that a JWT from IDaaS may carry. Its start URLs can hold the user's IDaaS
//! access token, which handlers must not see among the claims.

use serde_json::{Map, Value};
use url::Url;

use crate::provider::SignedIn;
use crate::user::{APP_LIST, Application};

pub(super) const KEPT: &str = "app_list";

/// Removes every text that holds an access token from the list in the claims. If there was one,
/// returns the original list, for the session to keep encrypted.
pub(super) fn hide_tokens(claims: &mut Map<String, Value>) -> Option<String> {
    let mut original = None;
    for name in APP_LIST {
        if let Some(claim) = claims.get_mut(name).filter(|claim| names_token(&claim.to_string())) {
            original.get_or_insert(claim.to_string());
            scrub(claim);
        }
    }
    original
}

pub(super) fn of(session: &SignedIn) -> Vec<(Application, Option<Url>)> {
    let kept = session.kept(KEPT).and_then(|json| serde_json::from_str::<Value>(json).ok());
    let claim = kept
        .as_ref()
        .or_else(|| APP_LIST.iter().find_map(|name| session.user().claims().get(*name)));
    claim.map(Application::list_in_claim).unwrap_or_default()
}

fn scrub(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(scrub),
        Value::Object(members) => {
            members.retain(|name, _| !names_token(name));
            members.values_mut().for_each(scrub);
        }
        Value::String(text) if names_token(text) => {
            let mut inner = serde_json::from_str(text).unwrap_or_default();
            scrub(&mut inner);
            *value = if inner.is_null() { inner } else { inner.to_string().into() };
        }
        _ => {}
    }
}

fn names_token(text: &str) -> bool {
    text.to_ascii_lowercase().replace('_', "").contains("accesstoken")
}
