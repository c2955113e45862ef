//! Checks configured URLs and adds parameters to them.

use std::collections::BTreeSet;

use url::Url;

use super::error::ConfigError;

/// By default, nginx refuses a request line over 8 KiB.
const MAX_PARAMETER_BYTES: usize = 7700;
/// A real host name has under 256 bytes. Converting a long one to ASCII takes quadratic time.
const MAX_HOST_BYTES: usize = 1024;

/// An absolute `http` or `https` URL without credentials.
pub(crate) fn web_url(text: &str) -> Option<Url> {
    // The first piece is the scheme. The parser skips tabs and line breaks.
    let pieces = text.split(['/', '\\', '?', '#']).filter(|piece| !piece.trim().is_empty());
    if pieces.take(2).any(|piece| piece.len() > MAX_HOST_BYTES) {
        return None;
    }
    Url::parse(text).ok().filter(|url| {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
    })
}

/// The value of the setting `key` as a URL.
pub(crate) fn setting(key: &str, text: &str) -> Result<Url, ConfigError> {
    web_url(text.trim()).ok_or_else(|| {
        ConfigError::new(key, "must be an absolute http:// or https:// URL without a user name")
    })
}

pub(crate) fn optional_setting(key: &str, text: Option<&str>) -> Result<Option<Url>, ConfigError> {
    text.map(|text| setting(key, text)).transpose()
}

/// Sets the parameters, replacing any of the same name. The rest of the query keeps its bytes.
pub(crate) fn with_params(url: &Url, params: &[(&str, &str)]) -> Url {
    let names: BTreeSet<&str> = params.iter().map(|(name, _)| *name).collect();
    let replaced = |pair: &str| {
        form_urlencoded::parse(pair.as_bytes()).any(|(name, _)| names.contains(&*name))
    };
    let kept = url
        .query()
        .unwrap_or_default()
        .split('&')
        .filter(|pair| !pair.is_empty() && !replaced(pair));
    let kept = kept.collect::<Vec<_>>().join("&");
    let query = form_urlencoded::Serializer::new(kept).extend_pairs(params).finish();
    let mut url = url.clone();
    url.set_query(Some(query.as_str()).filter(|query| !query.is_empty()));
    url
}

pub(crate) fn form<K: AsRef<str>, V: AsRef<str>>(params: &[(K, V)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(params).finish()
}

/// The URL without its query and fragment. Logs use this, because a query may hold a token.
pub(crate) fn without_query(url: &str) -> &str {
    url.split(['?', '#']).next().unwrap_or_default()
}

/// The address, then without its fragment, then without its query too. None comes twice.
pub(crate) fn shorter_forms(url: &str) -> impl Iterator<Item = &str> {
    let mut forms = vec![url, url.split('#').next().unwrap_or_default(), without_query(url)];
    forms.dedup();
    forms.into_iter()
}

/// The longest of the [`shorter_forms`] that fits.
pub(crate) fn longest_form(url: &str, fits: impl Fn(&str) -> bool) -> Option<&str> {
    shorter_forms(url).find(|form| fits(form))
}

/// As much of the address as fits in a parameter of another one.
pub(crate) fn as_parameter(url: &str) -> Option<&str> {
    longest_form(url, |form| escape(form).len() <= MAX_PARAMETER_BYTES)
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

/// Warns if an address whose replies decide who gets in uses plain HTTP. It is not an error,
/// because intranets do so.
pub(crate) fn warn_if_plain_http(key: &str, url: Url) -> Url {
    if url.scheme() == "http" && !is_loopback(&url) {
        tracing::warn!(
            setting = key,
            "`{key}` uses plain HTTP, so anyone on the path to the IdP can sign in as anyone"
        );
    }
    url
}

/// A required address that we call at an IdP.
pub(crate) fn idp_setting(key: &str, text: Option<&String>) -> Result<Url, ConfigError> {
    Ok(warn_if_plain_http(key, setting(key, &super::settings::required(key, text)?)?))
}

/// An optional address that we call at an IdP.
pub(crate) fn optional_idp_setting(
    key: &str,
    text: Option<&str>,
) -> Result<Option<Url>, ConfigError> {
    Ok(optional_setting(key, text)?.map(|url| warn_if_plain_http(key, url)))
}

/// `path` appended to the URL's own.
pub(crate) fn below(base: &Url, path: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{path}", base.path().trim_end_matches('/')));
    url
}

/// Escapes a value as `application/x-www-form-urlencoded` does.
pub(crate) fn escape(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

pub(crate) fn unescape_segment(segment: &str) -> String {
    percent_encoding::percent_decode_str(segment).decode_utf8_lossy().into_owned()
}
