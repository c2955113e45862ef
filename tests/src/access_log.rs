//! The access log of [`Nginx`](crate::nginx::Nginx).

use serde::{Deserialize, Deserializer};

/// Each field of [`Request`], and the nginx variable that fills it.
const FIELDS: [(&str, &str); 17] = [
    ("host", "host"),
    ("protocol", "server_protocol"),
    ("status", "status"),
    ("line", "request"),
    ("accept", "http_accept"),
    ("upgrade_insecure_requests", "http_upgrade_insecure_requests"),
    ("sec_fetch_dest", "http_sec_fetch_dest"),
    ("sec_fetch_mode", "http_sec_fetch_mode"),
    ("sec_fetch_site", "http_sec_fetch_site"),
    ("sec_fetch_user", "http_sec_fetch_user"),
    ("sec_purpose", "http_sec_purpose"),
    ("origin", "http_origin"),
    ("referer", "http_referer"),
    ("cookie", "http_cookie"),
    ("cookie_bytes", "http_cookie"),
    ("location", "sent_http_location"),
    ("set_cookie", "sent_http_set_cookie"),
];

/// One line of the log. A header that the request or response did not have is empty.
#[derive(Clone, Debug, Deserialize)]
pub struct Request {
    /// The host name, without the port.
    pub host: String,
    /// Either `HTTP/1.1` or `HTTP/2.0`.
    pub protocol: String,
    #[serde(deserialize_with = "number")]
    pub status: u16,
    /// The request line, such as `GET /mail?id=1 HTTP/2.0`.
    pub line: String,
    pub accept: String,
    pub upgrade_insecure_requests: String,
    pub sec_fetch_dest: String,
    pub sec_fetch_mode: String,
    pub sec_fetch_site: String,
    pub sec_fetch_user: String,
    pub sec_purpose: String,
    pub origin: String,
    pub referer: String,
    pub cookie: String,
    /// The length of the `Cookie` header.
    #[serde(deserialize_with = "length")]
    pub cookie_bytes: usize,
    /// The response's `Location` header.
    pub location: String,
    /// The response's `Set-Cookie` header. If it had several, some versions of nginx log only one.
    pub set_cookie: String,
}

/// The `log_format` that writes a [`Request`] as one line of JSON.
pub(crate) fn format() -> String {
    let members = FIELDS.map(|(field, variable)| format!(r#""{field}":"${variable}""#));
    format!("escape=json '{{{}}}'", members.join(","))
}

/// Leaves out a last line that nginx is still writing.
pub(crate) fn parse(log: &str) -> Vec<Request> {
    let lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn number<'de, D: Deserializer<'de>>(text: D) -> Result<u16, D::Error> {
    String::deserialize(text)?.parse().map_err(serde::de::Error::custom)
}

fn length<'de, D: Deserializer<'de>>(text: D) -> Result<usize, D::Error> {
    Ok(String::deserialize(text)?.len())
}
