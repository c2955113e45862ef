//! The application's addresses. All of them come from `base_url`, none from a request's headers.

use url::{Origin, Url};

use super::request::Request;
use crate::base::error::{ConfigError, Error};
use crate::base::urls::{self, web_url};

/// A return address that is longer than any request line is not even parsed.
const MAX_RETURN_BYTES: usize = 128 * 1024;

pub(crate) struct Site {
    /// `https://app.example.com`
    pub(crate) origin: String,
    /// The origin and the base path, without a trailing slash.
    pub(crate) base_url: String,
    /// `{base_url}/sso`
    pub(crate) sso_url: String,
    pub(crate) default_page: String,
    pub(crate) logout_page: Option<String>,
    /// The origins that a login may return to, starting with our own.
    return_origins: Vec<Origin>,
    /// The setting of that name, spelled as browsers send it.
    trusted_origins: Vec<String>,
    proxy_strips_path: Option<bool>,
}

impl Site {
    pub(crate) fn new(
        base_url: &str,
        prefix: &str,
        other_origins: &[String],
        proxy_strips_path: Option<bool>,
    ) -> Result<Self, ConfigError> {
        let url = urls::setting("base_url", base_url)?;
        if url.query().is_some() || url.fragment().is_some() {
            return Err(ConfigError::new("base_url", "must have no query or fragment"));
        }
        check_host("base_url", &url)?;
        if matches!(url.host_str(), Some("0.0.0.0" | "[::]")) {
            tracing::warn!(
                "`base_url` has an address to listen on; it needs the one that browsers open, such \
                 as http://localhost:8080"
            );
        }
        check_route("base_url", url.path())?;
        let prefix = format!("/{}", prefix.trim().trim_matches('/'));
        if prefix == "/" || !prefix[1..].split('/').all(is_plain_name) {
            return Err(ConfigError::new(
                "prefix",
                "must be a path of letters, digits, `-` and `_`, such as /sso",
            ));
        }
        let mut return_origins = vec![url.origin()];
        for text in other_origins {
            return_origins.push(origin_setting("return_origins", text)?);
        }
        let base_url = url.as_str().trim_end_matches('/').to_owned();
        Ok(Self {
            origin: url.origin().ascii_serialization(),
            sso_url: format!("{base_url}{prefix}"),
            default_page: format!("{base_url}/"),
            logout_page: None,
            base_url,
            return_origins,
            trusted_origins: Vec::new(),
            proxy_strips_path,
        })
    }

    /// Adds an entry of `trusted_origins`. A login may return there too.
    pub(crate) fn trust_origin(&mut self, text: &str) -> Result<(), ConfigError> {
        let origin = origin_setting("trusted_origins", text)?;
        self.trusted_origins.push(origin.ascii_serialization());
        self.return_origins.push(origin);
        Ok(())
    }

    /// The request's `Origin`, if it is in `trusted_origins` and is not our own.
    pub(crate) fn trusted_sender<'a>(&self, request: &'a Request) -> Option<&'a str> {
        let sender = request.header("origin").filter(|sender| *sender != self.origin)?;
        self.trusted_origins.iter().any(|trusted| trusted == sender).then_some(sender)
    }

    /// Refuses a logout or a password that comes from neither our origin nor a trusted one.
    pub(crate) fn check_sender(&self, request: &Request) -> Result<(), Error> {
        match self.trusted_sender(request) {
            Some(_) => Ok(()),
            None => request.check_same_origin(&self.origin).map_err(|error| {
                error.with_advice(
                    "if the sender is a front end of yours, add it to `trusted_origins`",
                )
            }),
        }
    }

    pub(crate) fn logout_url(&self) -> String {
        format!("{}/logout", self.sso_url)
    }

    /// Whether this absolute URL is on the application's own origin.
    pub(crate) fn is_own(&self, url: &str) -> bool {
        url.strip_prefix(&self.origin).is_some_and(|rest| rest.starts_with('/'))
    }

    /// Whether this is the application's own origin, or one of `return_origins` or `trusted_origins`.
    pub(crate) fn is_trusted(&self, origin: &Origin) -> bool {
        self.return_origins.contains(origin)
    }

    /// The URL without the origin, if that is the application's own.
    pub(crate) fn relative<'a>(&self, url: &'a str) -> &'a str {
        if self.is_own(url) { &url[self.origin.len()..] } else { url }
    }

    /// The reverse of [`relative`](Self::relative).
    pub(crate) fn absolute(&self, address: String) -> String {
        if address.starts_with('/') { format!("{}{address}", self.origin) } else { address }
    }

    /// Where the IdP should send the browser after its logout.
    pub(crate) fn after_idp_logout(&self) -> &str {
        self.logout_page.as_ref().unwrap_or(&self.default_page)
    }

    /// The path of `base_url`. It is empty, or has a leading slash and no trailing one.
    pub(crate) fn base_path(&self) -> &str {
        &self.base_url[self.origin.len()..]
    }

    /// The rest of a target after the base path, or `None` if it does not start with the base path.
    pub(crate) fn below_base<'a>(&self, target: &'a str) -> Option<&'a str> {
        target
            .strip_prefix(self.base_path())
            .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']))
    }

    /// A setting that is a path under `base_url` or an absolute URL.
    pub(crate) fn setting_url(&self, key: &str, text: &str) -> Result<Url, ConfigError> {
        let text = text.trim();
        let url = match text.starts_with('/') {
            true => web_url(&format!("{}{text}", self.base_url)),
            false => web_url(text),
        };
        let problem = "must be a path that starts with `/`, or an absolute http:// or https:// URL";
        let url = url.ok_or_else(|| ConfigError::new(key, problem))?;
        check_host(key, &url).map(|()| url)
    }

    /// The address that the browser shows for a request target, which a proxy may have shortened.
    pub(crate) fn page_url(&self, target: &str) -> String {
        let stripped = self.proxy_strips_path.unwrap_or_else(|| self.below_base(target).is_none());
        [if stripped { &self.base_url } else { &self.origin }, target].concat()
    }

    /// Turns a return address from outside into a normalized absolute URL. Returns `None` unless it
    /// is on one of the allowed origins.
    pub(crate) fn return_url(&self, address: &str) -> Option<Url> {
        // Browsers drop tabs and newlines and read `\` as `/`, so these can hide another host.
        if address.contains(char::is_control)
            || urls::without_query(address).contains('\\')
            || address.starts_with("//")
            || address.len() > MAX_RETURN_BYTES
        {
            return None;
        }
        let url = match address.starts_with('/') {
            true => web_url(&[&self.origin, address].concat()),
            false => web_url(address).filter(|_| address.contains("://")),
        };
        url.filter(|url| self.is_trusted(&url.origin()))
    }
}

/// The value of the setting `key` as an origin.
pub(super) fn origin_setting(key: &str, text: &str) -> Result<Origin, ConfigError> {
    let url = urls::setting(key, text)?;
    if url.path() != "/" || url.query().is_some() || text.contains(['*', ';', ',']) {
        let problem = "takes origins without a path or wildcard, such as https://docs.example.com";
        return Err(ConfigError::new(key, problem));
    }
    check_host(key, &url).map(|()| url.origin())
}

/// Refuses a pattern such as `*.example.com` or `{tenant}.example.com`, which parses as a host name.
fn check_host(key: &str, url: &Url) -> Result<(), ConfigError> {
    match url.host_str().is_some_and(|host| host.contains(['*', '{', '}'])) {
        true => Err(ConfigError::new(
            key,
            "takes one exact host name, with no wildcard or placeholder; to serve several hosts, \
             build an `Sso` for each",
        )),
        false => Ok(()),
    }
}

pub(crate) fn is_plain_name(name: &str) -> bool {
    !name.is_empty()
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// Refuses a configured path with characters that routers read as patterns. axum panics on them.
pub(crate) fn check_route(key: &str, path: &str) -> Result<(), ConfigError> {
    match path.contains(['*', '{', '}']) || path.contains("/:") {
        true => Err(ConfigError::new(
            key,
            "the path must not hold `*`, `{`, `}` or a segment that starts with `:`",
        )),
        false => Ok(()),
    }
}
