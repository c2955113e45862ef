//! Names, reads and writes this application's cookies.

use std::time::Duration;

use cookie::{Cookie, SameSite};
use http::HeaderMap;
use http::header::COOKIE;
use memchr::memchr;
use memchr::memmem::Finder;

use crate::web::request::Request;

/// The value of a session cookie: 256 random bits in base64url.
pub(crate) type SessionId = [u8; 43];

/// All of our cookies share one name. The session cookie uses it as it is, and the others add a
/// suffix.
pub(crate) struct Cookies {
    name: String,
    /// Finds `{name}=`.
    session_name: Finder<'static>,
    secure: bool,
    /// With `frame_ancestors`, the application's origin. The cookies then also go with requests
    /// from other sites.
    framed_origin: Option<String>,
}

impl Cookies {
    /// Browsers share cookies between the ports of a host, so the name includes `app`, which is
    /// derived from `base_url`.
    pub(crate) fn new(app: u32, origin: &str, may_be_framed: bool) -> Self {
        let secure = origin.starts_with("https:");
        let prefix = if secure { "__Host-" } else { "" };
        let name = format!("{prefix}idaas-{app:08x}");
        let session_name = Finder::new(&format!("{name}=")).into_owned();
        Self { name, session_name, secure, framed_origin: may_be_framed.then(|| origin.to_owned()) }
    }

    /// Whether the request has our cookies only because they are `SameSite=None`. Its session must
    /// not count then, or `frame_ancestors` would open the application's routes to CSRF.
    pub(crate) fn came_cross_site(&self, request: &Request) -> bool {
        self.framed_origin.as_ref().is_some_and(|origin| request.is_barred_by_lax(origin))
    }

    /// Finds the first session id among the values of the `Cookie` headers.
    pub(crate) fn session_id<'a>(
        &self,
        mut headers: impl Iterator<Item = &'a [u8]>,
    ) -> Option<&'a SessionId> {
        headers.find_map(|header| self.session_id_in(header))
    }

    /// Every session id in the request. A browser can hold several cookies of one name, if they
    /// differ in their domain, path or partition.
    pub(crate) fn session_ids<'a>(
        &'a self,
        headers: &'a HeaderMap,
    ) -> impl Iterator<Item = &'a SessionId> {
        let cookies = header_values(headers).flat_map(split_cookies);
        cookies.filter_map(|cookie| self.session_id_in(cookie))
    }

    /// Every guarded request comes through here, so this searches for our cookie's name rather than
    /// parsing all of the header's cookies.
    fn session_id_in<'a>(&self, header: &'a [u8]) -> Option<&'a SessionId> {
        let mut value_at = 0;
        loop {
            let name_at = value_at + self.session_name.find(&header[value_at..])?;
            value_at = name_at + self.session_name.needle().len();
            let (id, after) = header[value_at..].split_first_chunk()?;
            let starts_cookie = matches!(header[..name_at].trim_ascii_end(), [] | [.., b';']);
            let ends_cookie = matches!(after.trim_ascii_start(), [] | [b';', ..]);
            if starts_cookie && ends_cookie && memchr(b';', id).is_none() {
                return Some(id);
            }
        }
    }

    /// The suffix and value of each of our cookies.
    pub(crate) fn ours<'a>(
        &'a self,
        headers: &'a HeaderMap,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        header_values(headers).flat_map(split_cookies).filter_map(|cookie| {
            let (suffix, value) =
                str::from_utf8(cookie).ok()?.strip_prefix(&self.name)?.split_once('=')?;
            // The suffix is sent back when its cookie is cleared, so it must be safe in a header.
            let is_plain = suffix.len() <= 64
                && suffix.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            is_plain.then_some((suffix, value))
        })
    }

    /// A `Set-Cookie` value. Without `max_age`, the cookie lasts until the browser closes.
    pub(crate) fn set(&self, suffix: &str, value: &str, max_age: Option<Duration>) -> String {
        self.build(suffix, value, max_age, self.framed_origin.is_some())
    }

    pub(crate) fn clear(&self, suffix: &str) -> String {
        self.set(suffix, "", Some(Duration::ZERO))
    }

    pub(crate) fn set_session(&self, id: &str) -> String {
        self.set("", id, None)
    }

    /// The `Set-Cookie` values that remove the session cookie. With `frame_ancestors`, the browser
    /// may also have one from before that was set, which is not partitioned.
    pub(crate) fn clear_session(&self) -> Vec<String> {
        let mut cookies = vec![self.clear(""), self.build("", "", Some(Duration::ZERO), false)];
        cookies.dedup();
        cookies
    }

    fn build(&self, suffix: &str, value: &str, max_age: Option<Duration>, framed: bool) -> String {
        let mut cookie = Cookie::build((format!("{}{suffix}", self.name), value))
            .path("/")
            .http_only(true)
            .same_site(if framed { SameSite::None } else { SameSite::Lax })
            .secure(self.secure || framed)
            .partitioned(framed)
            .build();
        cookie.set_max_age(max_age.and_then(|age| age.try_into().ok()));
        cookie.to_string()
    }
}

/// The values of the `Cookie` headers.
fn header_values(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(COOKIE).into_iter().map(|value| value.as_bytes())
}

/// The `name=value` pairs of one `Cookie` header.
///
/// This works on bytes, unlike the parser of the `cookie` crate. Another application's cookie in
/// the same header may hold anything, and must not hide ours.
fn split_cookies(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|&byte| byte == b';').map(<[u8]>::trim_ascii)
}
