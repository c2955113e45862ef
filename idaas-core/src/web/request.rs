//! The head of a request.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use http::{Extensions, HeaderMap, Method};

use super::pages::Language;
use crate::base::error::{Error, refuse};
use crate::base::hang_up::Caller;
use crate::base::log::Quoted;
use crate::base::urls::web_url;

/// The head of a request, as an adapter hands it over.
///
/// ```
/// use idaas_core::adapter::Request;
///
/// fn head<B>(request: &http::Request<B>) -> Request {
///     let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
///     Request::new(request.method().clone(), target, request.headers().clone())
/// }
/// ```
pub struct Request {
    pub(crate) method: Method,
    pub(crate) target: String,
    pub(crate) headers: HeaderMap,
    pub(crate) peer: Option<IpAddr>,
    pub(crate) caller: Arc<Caller>,
    #[cfg(feature = "tower-sessions")]
    pub(crate) app_session: Option<tower_sessions_core::Session>,
}

impl Request {
    /// `target` is the path and query as the server received them, before any router shortened them.
    pub fn new(method: Method, target: impl Into<String>, headers: HeaderMap) -> Self {
        Self {
            method,
            target: target.into(),
            headers,
            peer: None,
            caller: Arc::default(),
            #[cfg(feature = "tower-sessions")]
            app_session: None,
        }
    }

    /// Picks up the application's own tower-sessions session, if an outer layer has put one among
    /// the extensions. It is emptied when the user changes.
    #[must_use]
    pub fn with_extensions(self, _extensions: &Extensions) -> Self {
        Self {
            #[cfg(feature = "tower-sessions")]
            app_session: _extensions.get().cloned(),
            ..self
        }
    }

    /// Whether the extensions hold a tower-sessions session. If so, an adapter must skip
    /// [`Guard::pass_now`](crate::adapter::Guard::pass_now), which does not check who owns it.
    #[inline]
    pub fn is_affected_by(_extensions: &Extensions) -> bool {
        #[cfg(feature = "tower-sessions")]
        return _extensions.get::<tower_sessions_core::Session>().is_some();
        #[cfg(not(feature = "tower-sessions"))]
        false
    }

    /// Sets the address of the socket's other end.
    #[must_use]
    pub fn with_peer(mut self, peer: Option<IpAddr>) -> Self {
        self.peer = peer;
        self
    }

    /// A copy for work that may outlast the adapter's request, with a [`Caller`] of its own.
    pub(crate) fn detached(&self) -> Self {
        Self {
            peer: self.peer,
            #[cfg(feature = "tower-sessions")]
            app_session: self.app_session.clone(),
            ..Self::new(self.method.clone(), &self.target, self.headers.clone())
        }
    }

    pub(crate) fn path(&self) -> &str {
        self.target.split_once('?').map_or(&self.target, |(path, _)| path)
    }

    pub(crate) fn query(&self) -> &str {
        self.target.split_once('?').map_or("", |(_, query)| query)
    }

    /// A header's value. One that is not text reads as empty rather than as absent.
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap_or_default().trim())
    }

    pub(crate) fn language(&self) -> Language {
        Language::negotiate(self.header("accept-language"))
    }

    pub(crate) fn is_post(&self) -> bool {
        self.method == Method::POST
    }

    pub(crate) fn is_get_or_head(&self) -> bool {
        matches!(self.method, Method::GET | Method::HEAD)
    }

    pub(crate) fn sends_json(&self) -> bool {
        self.header("content-type")
            .is_some_and(|kind| kind.to_ascii_lowercase().starts_with("application/json"))
    }

    /// The origin of the page that made this request, if the browser tells.
    pub(crate) fn referring_origin(&self) -> Option<url::Origin> {
        Some(web_url(self.header("referer")?)?.origin())
    }

    /// Refuses a request that a page of another origin made (CSRF). Browsers send at least one of
    /// these headers with every POST. A client that sends none is not a browser, so it cannot be
    /// tricked into using a victim's cookies.
    pub(crate) fn check_same_origin(&self, origin: &str) -> Result<(), Error> {
        if let Some(site) =
            self.header("sec-fetch-site").filter(|site| !matches!(*site, "same-origin" | "none"))
        {
            refuse!(CrossSiteRequest, "Sec-Fetch-Site is {}", Quoted(site));
        }
        if self.may_hide_its_origin(origin) {
            refuse!(
                CrossSiteRequest,
                "a service worker passed the form on, and its `Referer` is no page of {origin}; let \
                 the worker leave POST requests alone"
            );
        }
        let sender = match (self.header("origin"), self.header("referer")) {
            // A page with `Referrer-Policy: no-referrer` posts to its own origin like this.
            (Some("null"), _) if self.header("sec-fetch-site").is_some() => return Ok(()),
            (Some(sender), _) => sender.to_owned(),
            (None, Some(_)) => {
                self.referring_origin().map(|page| page.ascii_serialization()).unwrap_or_default()
            }
            (None, None) => return Ok(()),
        };
        if sender != origin {
            refuse!(
                CrossSiteRequest,
                "the request comes from {}, and `base_url` is on {origin}",
                Quoted(&sender)
            );
        }
        Ok(())
    }

    /// Whether this may be another site's form, whatever `Sec-Fetch-Site` and `Origin` say.
    ///
    /// If the application's service worker passes a form on, Firefox and WebKit may fill in both
    /// headers as if the application had sent it. `Referer` is then the form's page or, if that page
    /// withholds it, nothing or the worker's script. Chromium, which sends `Sec-CH-UA`, is not affected.
    pub(super) fn may_hide_its_origin(&self, origin: &str) -> bool {
        let is_form_from_worker = self.is_post()
            && self.header("sec-fetch-dest") == Some("empty")
            && matches!(self.header("sec-fetch-mode"), Some("navigate" | "same-origin"))
            && self.header("accept").is_some_and(|accept| accept.contains("application/xhtml+xml"))
            && self.header("sec-ch-ua").is_none();
        let is_own_page = |page: url::Url| {
            let is_script = page.path().ends_with(".js") || page.path().ends_with(".mjs");
            page.origin().ascii_serialization() == origin && !is_script
        };
        is_form_from_worker && !self.header("referer").and_then(web_url).is_some_and(is_own_page)
    }
}

/// Leaves out the query and the headers, which may hold tokens.
impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("method", &self.method)
            .field("path", &self.path())
            .finish_non_exhaustive()
    }
}
