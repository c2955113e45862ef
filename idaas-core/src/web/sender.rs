//! Tells who sent a request: a person who opens a page, or something that acts in the background.
//!
//! The answer rests on headers that any client can choose. It decides how we reply and whether a
//! login begins, and never who gets in.

use http::Method;

use super::request::Request;

/// Marks an address that a browser has opened from our page for [`Sender::Office`].
pub(crate) const AFTER_OFFICE_PARAM: &str = "sso_continue";

/// Parts of the `User-Agent` of Microsoft Office, in lower case.
const OFFICE_AGENTS: [&str; 5] =
    ["ms-office", "microsoft office", ") word/", ") excel/", ") powerpoint/"];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sender {
    /// A browser that is opening a page.
    Person,
    /// A client that shows no sign of being a browser, such as `curl` or a test.
    Program,
    /// A page's `fetch()`, image or htmx request.
    Script,
    /// A browser that loads a link early, in case it is clicked.
    Prefetch,
    /// Microsoft Office. It follows a link with its own client, gives up after an error, and
    /// otherwise has the browser open the address where the redirects ended.
    Office,
    /// Probably a page's script, but over plain HTTP browsers do not say so.
    ProbablyScript,
}

impl Request {
    pub(crate) fn sender(&self) -> Sender {
        let agent = self.header("user-agent").unwrap_or_default();
        let has_browser_agent = agent.starts_with("Mozilla/");
        if self.is_prefetch() {
            return Sender::Prefetch;
        }
        if self.is_htmx() {
            return Sender::Script;
        }
        match self.header("sec-fetch-mode") {
            Some(_) if self.is_from_node() => Sender::Program,
            Some(_) if !self.wants_page() => Sender::Script,
            Some(_) if has_browser_agent || self.header("sec-fetch-dest").is_some() => {
                Sender::Person
            }
            Some(_) => Sender::Program,
            None if self.is_office() && !self.query().contains(AFTER_OFFICE_PARAM) => {
                Sender::Office
            }
            None if !has_browser_agent => Sender::Program,
            None if self.wants_page() && self.has_navigation_headers() => Sender::Person,
            None if self.is_office() => Sender::Person,
            None => Sender::ProbablyScript,
        }
    }

    /// Whether a page is being opened for a person. Only then may a guard begin a login: a script
    /// could not follow the redirect, and a POST would lose its body.
    pub(crate) fn is_navigation(&self) -> bool {
        self.is_get_or_head()
            && match self.sender() {
                Sender::Person | Sender::Office => true,
                Sender::Program => self.wants_page(),
                Sender::Script | Sender::Prefetch | Sender::ProbablyScript => false,
            }
    }

    /// Whether the answer is probably not shown to anyone.
    pub(crate) fn is_background(&self) -> bool {
        self.method == Method::HEAD || !matches!(self.sender(), Sender::Person | Sender::Program)
    }

    /// Whether the answer should be HTML rather than JSON.
    pub(crate) fn wants_page(&self) -> bool {
        if self.is_htmx() {
            return false;
        }
        match self.header("sec-fetch-mode") {
            // A service worker that passes a navigation on may change its mode to this one.
            Some("same-origin") => return self.has_navigation_headers(),
            Some(mode) => return mode == "navigate",
            None => {}
        }
        if self.header("upgrade").is_some_and(|protocol| protocol.eq_ignore_ascii_case("websocket"))
            || self.sends_json()
        {
            return false;
        }
        let accept = self.header("accept").unwrap_or("*/*").to_ascii_lowercase();
        match self.header("x-requested-with") {
            // Android's WebView sends its package name here, also when it navigates.
            Some(sender) => sender.contains('.') && accept.contains("text/html"),
            // Over plain HTTP a browser sends no `Sec-Fetch-Mode`, and its `fetch()` accepts anything.
            None if self
                .header("user-agent")
                .is_some_and(|agent| agent.starts_with("Mozilla/")) =>
            {
                accept.contains("text/html")
            }
            None => accept.contains("text/html") || accept.starts_with("*/*") || accept.is_empty(),
        }
    }

    pub(crate) fn is_htmx(&self) -> bool {
        self.header("hx-request") == Some("true")
    }

    /// Browsers add `Upgrade-Insecure-Requests` to navigations only. One that is too old for that
    /// header still accepts a longer list of types than scripts ask for.
    fn has_navigation_headers(&self) -> bool {
        let accept = self.header("accept").unwrap_or_default();
        self.header("upgrade-insecure-requests").is_some()
            || ["text/html", "application/xhtml+xml", "*/*"]
                .iter()
                .all(|kind| accept.contains(kind))
    }

    /// The `fetch()` of Node.js sends `Sec-Fetch-Mode` too, but no other header of that family. It
    /// has its own `User-Agent` and `Accept-Language`, unless the program sets them.
    fn is_from_node(&self) -> bool {
        self.header("sec-fetch-dest").is_none()
            && (matches!(self.header("user-agent"), Some("node" | "undici"))
                || self.header("accept-language") == Some("*"))
    }

    fn is_prefetch(&self) -> bool {
        let mut purposes = ["sec-purpose", "purpose", "x-purpose", "x-moz"]
            .into_iter()
            .filter_map(|name| self.header(name));
        purposes.any(|purpose| purpose.starts_with("prefetch") || purpose == "preview")
    }

    fn is_office(&self) -> bool {
        let agent = self.header("user-agent").unwrap_or_default().to_ascii_lowercase();
        OFFICE_AGENTS.iter().any(|part| agent.contains(part))
    }
}
