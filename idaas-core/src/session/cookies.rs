//! Names, reads and writes this application's cookies.

use std::time::Duration;

use cookie::{Cookie, SameSite};
use http::HeaderMap;
use http::header::COOKIE;

/// The value of a session cookie: 256 random bits in base64url.
pub(crate) type SessionId = [u8; 43];

/// All of our cookies share one name. The session cookie uses it as it is, and the others add a
/// suffix.
pub(crate) struct Cookies {
    name: String,
    secure: bool,
}

impl Cookies {
    /// Browsers share cookies between the ports of a host, so the name includes `app`, which is
    /// derived from `base_url`.
    pub(crate) fn new(app: u32, secure: bool) -> Self {
        let prefix = if secure { "__Host-" } else { "" };
        Self { name: format!("{prefix}idaas-{app:08x}"), secure }
    }

    /// Finds the session id among the values of the `Cookie` headers.
    pub(crate) fn session_id<'a>(
        &self,
        headers: impl Iterator<Item = &'a [u8]>,
    ) -> Option<&'a SessionId> {
        self.after_name(headers).find_map(|rest| rest.strip_prefix(b"=")?.try_into().ok())
    }

    /// The suffix and value of each of our cookies.
    pub(crate) fn ours<'a>(
        &'a self,
        headers: &'a HeaderMap,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.after_name(header_values(headers)).filter_map(|rest| {
            let (suffix, value) = str::from_utf8(rest).ok()?.split_once('=')?;
            // The suffix is sent back when its cookie is cleared, so it must be safe in a header.
            let is_plain = suffix.len() <= 64
                && suffix.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            is_plain.then_some((suffix, value))
        })
    }

    /// A `Set-Cookie` value. Without `max_age`, the cookie lasts until the browser closes.
    pub(crate) fn set(&self, suffix: &str, value: &str, max_age: Option<Duration>) -> String {
        let mut cookie = Cookie::build((format!("{}{suffix}", self.name), value))
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.secure)
            .build();
        cookie.set_max_age(max_age.and_then(|age| age.try_into().ok()));
        cookie.to_string()
    }

    pub(crate) fn clear(&self, suffix: &str) -> String {
        self.set(suffix, "", Some(Duration::ZERO))
    }

    pub(crate) fn set_session(&self, id: &str) -> String {
        self.set("", id, None)
    }

    pub(crate) fn clear_session(&self) -> String {
        self.clear("")
    }

    /// For each cookie that starts with our name, the rest of it.
    ///
    /// This works on bytes, unlike the parser of the `cookie` crate. Another application's cookie
    /// in the same header may hold anything, and must not hide ours.
    fn after_name<'a>(
        &self,
        headers: impl Iterator<Item = &'a [u8]>,
    ) -> impl Iterator<Item = &'a [u8]> {
        let cookies = headers.flat_map(|header| header.split(|&byte| byte == b';'));
        cookies.filter_map(|cookie| cookie.trim_ascii().strip_prefix(self.name.as_bytes()))
    }
}

/// The values of the `Cookie` headers.
pub(crate) fn header_values(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(COOKIE).into_iter().map(|value| value.as_bytes())
}
