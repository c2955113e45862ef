//! Names, reads and writes this application's cookies.

use std::time::Duration;

use http::HeaderMap;
use http::header::COOKIE;
use memchr::memmem::Finder;

/// The length of a session id: 256 bits in base64url.
pub(crate) const ID_LEN: usize = 43;

/// The session cookie has the bare name; the others add a suffix to it.
pub(crate) struct Cookies {
    name: String,
    /// Finds `{name}=`.
    finder: Finder<'static>,
    secure: bool,
}

impl Cookies {
    /// Ports share cookies, so the name carries `app`, which comes from `base_url`.
    pub(crate) fn new(app: u32, secure: bool) -> Self {
        let prefix = if secure { "__Host-" } else { "" };
        let name = format!("{prefix}idaas-{app:08x}");
        Self { finder: Finder::new(&format!("{name}=")).into_owned(), name, secure }
    }

    /// Finds the session id in `Cookie` headers, without allocating.
    pub(crate) fn session_id<'a>(
        &self,
        mut headers: impl Iterator<Item = &'a [u8]>,
    ) -> Option<&'a [u8; ID_LEN]> {
        headers.find_map(|header| self.session_id_in(header))
    }

    fn session_id_in<'a>(&self, header: &'a [u8]) -> Option<&'a [u8; ID_LEN]> {
        let mut from = 0;
        loop {
            let at = from + self.finder.find(&header[from..])?;
            from = at + self.finder.needle().len();
            let (id, after) = header[from..].split_first_chunk()?;
            if matches!(
                (header[..at].trim_ascii_end().last(), after.trim_ascii_start().first()),
                (None | Some(b';'), None | Some(b';'))
            ) && id.iter().fold(true, |is_one_value, &byte| is_one_value & (byte != b';'))
            {
                return Some(id);
            }
        }
    }

    /// The suffix and value of each of our cookies.
    pub(crate) fn ours<'a>(
        &'a self,
        headers: &'a HeaderMap,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        header_values(headers).flat_map(pairs).filter_map(|pair| {
            let (suffix, value) =
                str::from_utf8(pair).ok()?.strip_prefix(&self.name)?.split_once('=')?;
            // A suffix is written back when its cookie is cleared.
            let plain = suffix.len() <= 64
                && suffix.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            plain.then_some((suffix, value))
        })
    }

    /// A `Set-Cookie` value. Without `max_age` the cookie ends with the browser.
    pub(crate) fn set(&self, suffix: &str, value: &str, max_age: Option<Duration>) -> String {
        let secure = if self.secure { "; Secure" } else { "" };
        let max_age = max_age.map(|age| format!("; Max-Age={}", age.as_secs())).unwrap_or_default();
        [&self.name, suffix, "=", value, "; Path=/; HttpOnly; SameSite=Lax", secure, &max_age]
            .concat()
    }

    pub(crate) fn clear(&self, suffix: &str) -> String {
        self.set(suffix, "", Some(Duration::ZERO))
    }
}

/// As bytes: another application's cookie may hold anything.
pub(crate) fn header_values(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(COOKIE).into_iter().map(|value| value.as_bytes())
}

fn pairs(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|&byte| byte == b';').map(<[u8]>::trim_ascii)
}
