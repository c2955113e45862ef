//! An HTTP client with a browser's habits: a cookie jar by host, and no cookies on a cross-site POST.
//! It connects to loopback only.

use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use cookie::Cookie;
use http::{HeaderMap, HeaderValue, Method};
use parking_lot::Mutex;
use regex::Regex;
use serde_json::Value;
use url::Url;

use crate::{form, log, param};

#[derive(Clone)]
pub struct Browser {
    home: String,
    /// URL prefixes, and what a proxy would put in their place.
    routes: Vec<(String, String)>,
    headers: Vec<(String, String)>,
    /// Host, name and value, oldest first.
    jar: Arc<Mutex<Vec<(String, String, String)>>>,
    keeps_cookies: bool,
}

#[derive(Debug)]
pub struct Reply {
    pub url: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

/// No pooling: each test has its own runtime, and each request may reach another worker.
static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(|| {
    let client = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .pool_max_idle_per_host(0);
    client.resolve("localhost", ([127, 0, 0, 1], 0).into()).tls_certs_only([]).build().unwrap()
});

impl Browser {
    pub fn new(home: &str) -> Self {
        Self {
            home: home.to_owned(),
            routes: Vec::new(),
            headers: Vec::new(),
            jar: Arc::default(),
            keeps_cookies: true,
        }
    }

    /// The same jar, with these URLs going to another server.
    pub fn routed(&self, prefix: &str, server: &str) -> Self {
        let mut browser = self.clone();
        browser.routes.insert(0, (prefix.to_owned(), server.to_owned()));
        browser
    }

    /// The same jar, with one more header on each request.
    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut browser = self.clone();
        browser.headers.push((name.to_owned(), value.to_owned()));
        browser
    }

    /// With the headers of a real browser's navigation over HTTPS.
    pub fn person(&self) -> Self {
        self.person_over_http()
            .with("sec-fetch-mode", "navigate")
            .with("sec-fetch-dest", "document")
    }

    pub fn person_over_http(&self) -> Self {
        self.with("user-agent", "Mozilla/5.0")
            .with("accept", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8")
            .with("upgrade-insecure-requests", "1")
    }

    pub fn api(&self) -> Self {
        self.with("accept", "application/json")
    }

    pub fn without_cookies(&self) -> Self {
        Self { keeps_cookies: false, jar: Arc::default(), ..self.clone() }
    }

    /// The same jar, with this header in place of any of its name.
    pub fn replacing(&self, name: &str, value: &str) -> Self {
        let mut browser = self.clone();
        browser.headers.retain(|(old, _)| old != name);
        browser.with(name, value)
    }

    /// A second browser with a copy of the cookies.
    pub fn copy(&self) -> Self {
        Self { jar: Arc::new(Mutex::new(self.jar.lock().clone())), ..self.clone() }
    }

    pub fn cookies(&self) -> Vec<(String, String)> {
        self.jar.lock().iter().map(|(_, name, value)| (name.clone(), value.clone())).collect()
    }

    pub fn session_cookie(&self) -> (String, String) {
        self.cookies()
            .into_iter()
            .find(|(name, value)| name.contains("idaas-") && value.len() == 43)
            .expect("a session cookie")
    }

    pub fn cookie_header(&self) -> String {
        self.cookies()
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("; ")
    }

    /// What `/me` says.
    pub async fn user(&self) -> Option<Value> {
        let reply = self
            .replacing("sec-fetch-mode", "cors")
            .replacing("accept", "application/json")
            .get("/me")
            .await;
        assert!(matches!(reply.status, 200 | 401), "{reply:?}");
        (reply.status == 200).then(|| reply.json())
    }

    pub async fn get(&self, url: &str) -> Reply {
        self.send(Method::GET, url, None).await
    }

    pub async fn post(&self, url: &str, fields: &[(&str, &str)]) -> Reply {
        self.send(Method::POST, url, Some(("application/x-www-form-urlencoded", form(fields))))
            .await
    }

    pub async fn visit(&self, url: &str) -> Reply {
        self.follow(self.get(url).await).await
    }

    /// A cross-site POST, and the redirects after it.
    pub async fn post_from_idp(&self, url: &str, fields: &[(&str, &str)]) -> Reply {
        self.follow(self.cross_site().post(url, fields).await).await
    }

    pub fn cross_site(&self) -> Self {
        self.with("origin", "https://idp.test")
    }

    /// Follows redirects until a page, or until one leaves loopback.
    pub async fn follow(&self, mut reply: Reply) -> Reply {
        for _ in 0..20 {
            if !reply.headers.contains_key("location")
                || self.reachable(&reply.location()).is_none()
            {
                return reply;
            }
            reply = self.get(&reply.location()).await;
        }
        panic!("too many redirects: {reply:?}");
    }

    /// Submits the page's first form, with its hidden fields and these.
    pub async fn submit(&self, page: &Reply, fields: &[(&str, &str)]) -> Reply {
        let (action, hidden) = page.form();
        let hidden = hidden.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let all: Vec<_> = hidden
            .filter(|(name, _)| fields.iter().all(|(given, _)| given != name))
            .chain(fields.iter().copied())
            .collect();
        let origin = Url::parse(&page.url).unwrap().origin().ascii_serialization();
        self.follow(self.with("origin", &origin).post(&action, &all).await).await
    }

    pub async fn send(&self, method: Method, url: &str, body: Option<(&str, String)>) -> Reply {
        let url = if url.starts_with('/') { format!("{}{url}", self.home) } else { url.to_owned() };
        let address = self.reachable(&url).unwrap_or_else(|| panic!("{url} is not on loopback"));
        let headers = self.headers_for(&method, &url);
        let mut request = CLIENT.request(method, address).headers(headers);
        if let Some((content_type, body)) = body {
            request = request.header("content-type", content_type).body(body);
        }
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let reply = Reply {
            url,
            status,
            headers,
            body: String::from_utf8_lossy(&response.bytes().await.unwrap()).into_owned(),
        };
        self.keep_cookies_of(&reply);
        reply
    }

    pub(crate) fn headers_for(&self, method: &Method, url: &str) -> HeaderMap {
        let host = Url::parse(url).unwrap().host_str().unwrap().to_owned();
        let elsewhere = |(name, value): &(String, String)| {
            name == "origin" && !value.contains(&format!("//{host}"))
        };
        let jar = self.jar.lock();
        let cookies = jar.iter().filter(|cookie| cookie.0 == host);
        let cookies: Vec<_> = cookies.map(|(_, name, value)| format!("{name}={value}")).collect();
        let mut headers = self.headers.clone();
        if !cookies.is_empty() && (method == Method::GET || !self.headers.iter().any(elsewhere)) {
            headers.push(("cookie".to_owned(), cookies.join("; ")));
        }
        let parse = |(name, value): (String, String)| {
            (name.parse().unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap())
        };
        headers.into_iter().map(parse).collect()
    }

    /// Stores the cookies of a reply, which a [`copy`](Self::copy) may have received.
    pub fn keep_cookies_of(&self, reply: &Reply) {
        let host = Url::parse(&reply.url).unwrap().host_str().unwrap().to_owned();
        for cookie in reply.set_cookies().into_iter().filter(|_| self.keeps_cookies) {
            let cookie = Cookie::parse(cookie).unwrap();
            let (name, value) = cookie.name_value();
            let bytes = name.len() + value.len();
            assert!(bytes < 4096, "browsers drop a cookie of {bytes} bytes");
            let mut jar = self.jar.lock();
            // A cookie that is overwritten keeps its place (RFC 6265, section 5.3).
            match jar.iter().position(|old| old.0 == host && old.1 == name) {
                Some(place) if has_expired(&cookie) => drop(jar.remove(place)),
                Some(place) => jar[place].2 = value.to_owned(),
                None if has_expired(&cookie) => {}
                None => jar.push((host.clone(), name.to_owned(), value.to_owned())),
            }
        }
    }

    fn reachable(&self, url: &str) -> Option<String> {
        let route = self
            .routes
            .iter()
            .find_map(|(prefix, server)| Some(format!("{server}{}", url.strip_prefix(prefix)?)));
        Some(route.unwrap_or(url.to_owned())).filter(|url| {
            Url::parse(url)
                .is_ok_and(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1")))
        })
    }
}

impl Reply {
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .unwrap_or_else(|| panic!("no {name} in {self:?}\n{}", self.log()))
            .to_str()
            .unwrap()
    }

    #[track_caller]
    pub fn location(&self) -> String {
        Url::parse(&self.url).unwrap().join(self.header("location")).unwrap().into()
    }

    /// Where the page's `<meta>` refresh leads, if it has one.
    pub fn refresh(&self) -> Option<String> {
        let rest = self.body.split_once(r#"http-equiv="refresh" content="0;url="#)?.1;
        rest.split('"').next().map(unescape)
    }

    /// The size of the head, as a proxy receives it.
    pub fn head_bytes(&self) -> usize {
        let headers =
            self.headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
        "HTTP/1.1 303 See Other\r\n\r\n".len() + headers.sum::<usize>()
    }

    /// A query parameter of the redirect.
    #[track_caller]
    pub fn param(&self, name: &str) -> String {
        param(&self.location(), name).unwrap_or_else(|| panic!("no {name} in {}", self.location()))
    }

    pub fn set_cookies(&self) -> Vec<&str> {
        self.headers.get_all("set-cookie").iter().map(|value| value.to_str().unwrap()).collect()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body)
            .unwrap_or_else(|_| panic!("not JSON: {self:?}\n{}", self.log()))
    }

    /// Asserts that this is the page at this URL.
    #[track_caller]
    pub fn is_page(&self, url: &str) -> &Self {
        assert_eq!((self.status, self.url.as_str()), (200, url), "{}\n{}", self.text(), self.log());
        self
    }

    /// Asserts that this is a refusal with this code, and returns its log line.
    #[track_caller]
    pub fn refusal(&self, code: &str) -> String {
        let shown = [format!(">{code}<"), format!("\"{code}\"")]
            .iter()
            .any(|code| self.body.contains(code));
        assert!(
            self.status >= 400 && shown,
            "expected {code}, got {} at {}: {}\n{}",
            self.status,
            self.url,
            self.text(),
            self.log()
        );
        self.log()
    }

    /// Asserts that the message was not accepted, and that a new login goes to the IdP instead.
    #[track_caller]
    pub fn starts_again(&self) -> &Self {
        assert!(self.url.contains("/callback") || self.url.contains("/cb?"), "{self:?}");
        assert_eq!(self.status, 302, "{}\n{}", self.text(), self.log());
        let host = Url::parse(&self.location()).unwrap().host_str().unwrap().to_owned();
        assert!(matches!(&*host, "idp.test" | "login.test"), "{self:?}");
        self
    }

    /// The log line with this reply's reference.
    pub fn log(&self) -> String {
        static REFERENCE: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r#"[">]([0-9a-f]{12})["<]"#).unwrap());
        REFERENCE
            .captures(&self.body)
            .map(|found| log::lines_with(&found[1]).join("\n"))
            .unwrap_or_default()
    }

    /// The body without a page's head.
    pub fn text(&self) -> &str {
        self.body.rsplit("</head>").next().unwrap()
    }

    pub fn links(&self) -> Vec<String> {
        static LINK: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r#"<a [^>]*href="([^"]*)""#).unwrap());
        LINK.captures_iter(&self.body).map(|link| unescape(&link[1])).collect()
    }

    /// The action and the hidden fields of the first form.
    #[track_caller]
    pub fn form(&self) -> (String, Vec<(String, String)>) {
        static TAG: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"<(form|input)\b[^>]*>").unwrap());
        let attribute = |tag: &str, name: &str| {
            Some(unescape(tag.split_once(&format!("{name}=\""))?.1.split('"').next()?))
        };
        let mut tags = TAG
            .find_iter(&self.body)
            .map(|tag| tag.as_str())
            .skip_while(|tag| !tag.starts_with("<form"));
        let form = tags.next().unwrap_or_else(|| panic!("no form in {self:?}\n{}", self.log()));
        let action = Url::parse(&self.url)
            .unwrap()
            .join(&attribute(form, "action").unwrap_or_default())
            .unwrap();
        let hidden = tags
            .take_while(|tag| tag.starts_with("<input"))
            .filter(|tag| tag.contains("\"hidden\""));
        (
            action.into(),
            hidden
                .filter_map(|tag| {
                    Some((attribute(tag, "name")?, attribute(tag, "value").unwrap_or_default()))
                })
                .collect(),
        )
    }
}

/// RFC 6265, section 5.3: `Max-Age` counts before `Expires`.
fn has_expired(cookie: &Cookie<'_>) -> bool {
    match cookie.max_age() {
        Some(age) => !age.is_positive(),
        None => cookie.expires_datetime().is_some_and(|end| end <= SystemTime::now()),
    }
}

fn unescape(html: &str) -> String {
    let entities = [
        ("&#34;", "\""),
        ("&quot;", "\""),
        ("&#39;", "'"),
        ("&#60;", "<"),
        ("&#62;", ">"),
        ("&#38;", "&"),
        ("&amp;", "&"),
    ];
    entities.iter().fold(html.to_owned(), |text, (entity, plain)| text.replace(entity, plain))
}
