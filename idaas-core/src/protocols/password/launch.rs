//! The signed URL that trades the main token for one application's.

use std::time::SystemTime;

use url::Url;

use crate::base::clock::unix_millis;
use crate::base::crypto::sha256;
use crate::base::urls::with_params;

/// `sign` is the SHA-256 of the sorted, unencoded, non-blank parameters followed by the API Secret.
/// A token that the IdP has already put in `start_url` stays.
pub(super) fn signed_url(
    start_url: &Url,
    token: &str,
    redirect_url: Option<&str>,
    secret: &str,
    now: SystemTime,
) -> Url {
    let timestamp = unix_millis(now).to_string();
    let has_token =
        start_url.query_pairs().any(|(name, value)| name == "access_token" && !value.is_empty());
    let added = [
        (!has_token).then_some(("access_token", token)),
        Some(("timestamp", &*timestamp)),
        redirect_url.map(|url| ("redirectUrl", url)),
    ];
    let url = with_params(start_url, &added.into_iter().flatten().collect::<Vec<_>>());

    let mut params: Vec<_> = url
        .query_pairs()
        .filter(|(name, value)| name != "sign" && !value.trim().is_empty())
        .collect();
    params.sort();
    let joined =
        params.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&");
    with_params(&url, &[("sign", &hex::encode(sha256([joined.as_bytes(), secret.as_bytes()])))])
}
