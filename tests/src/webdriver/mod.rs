//! Real browsers, driven through WebDriver.

mod driver;
mod proxy;

use http::Method;
use serde_json::{Value, json};

use self::driver::Driver;
pub use self::driver::Engine;
use crate::process::eventually;
use crate::{Browser, keys};

/// A browser with a new profile and its stock cookie and privacy settings.
///
/// Names under `.test` reach loopback, and no other outside name resolves. Any certificate is
/// accepted. Only two browsers run at once in the whole suite, so a test that holds one while it
/// starts another can wait for ever.
pub struct RealBrowser {
    session: String,
    driver: Driver,
}

/// The WebDriver handle of a tab.
#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
pub struct Tab(String);

impl RealBrowser {
    pub async fn start(engine: Engine) -> Self {
        Self::connect(Driver::start(engine).await).await
    }

    /// Starts Chromium with JavaScript blocked for every site, as in its settings page.
    pub async fn without_javascript() -> Self {
        let mut driver = Driver::start(Engine::Chromium).await;
        driver.capabilities["goog:chromeOptions"]["prefs"] =
            json!({"profile.default_content_setting_values.javascript": 2});
        Self::connect(driver).await
    }

    async fn connect(driver: Driver) -> Self {
        let wanted = json!({"capabilities": {"alwaysMatch": driver.capabilities}});
        let mut browser = Self { session: String::new(), driver };
        let session = browser.post("", wanted).await;
        browser.session = format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    pub async fn open(&self, url: &str) {
        self.post("/url", json!({"url": url})).await;
    }

    pub async fn back(&self) {
        self.post("/back", json!({})).await;
    }

    /// Clicks the link or button with this text.
    pub async fn click(&self, text: &str) {
        let element =
            self.find(&format!("//*[self::a or self::button][contains(., '{text}')]")).await;
        self.post(&format!("{element}/click"), json!({})).await;
    }

    /// Sets the field with this name, as pasting does.
    pub async fn fill(&self, name: &str, text: &str) {
        let field = self.locate(&format!("//*[@name='{name}']")).await;
        let script = "arguments[0].value = arguments[1]";
        self.post("/execute/sync", json!({"script": script, "args": [field, text]})).await;
    }

    /// Fills in a login form and presses Enter.
    pub async fn log_in(&self, username: &str, password: &str) {
        for (name, text) in
            [("username", username.to_owned()), ("password", format!("{password}\u{E007}"))]
        {
            let element = self.find(&format!("//input[@name='{name}']")).await;
            self.post(&format!("{element}/clear"), json!({})).await;
            self.post(&format!("{element}/value"), json!({"text": text})).await;
        }
    }

    /// Runs a function body in the page. An error, as during a navigation, gives null.
    pub async fn run(&self, script: &str) -> Value {
        self.call(Method::POST, "/execute/sync", json!({"script": script, "args": []}))
            .await
            .unwrap_or_default()
    }

    /// Runs the body of an async function in the page and returns its result. An error panics.
    pub async fn run_async(&self, script: &str) -> Value {
        let script = format!(
            "(async () => {{ {script}\n }})()
                .then(value => ({{value}}), error => ({{thrown: String(error)}}))
                .then(arguments[0])"
        );
        let mut result = self.post("/execute/async", json!({"script": script, "args": []})).await;
        assert!(result["thrown"].is_null(), "the script failed: {}", result["thrown"]);
        result["value"].take()
    }

    /// Waits for a page whose URL starts like this and which shows this text.
    pub async fn expect(&self, url: &str, text: &str) {
        let mut last = Value::Null;
        eventually(&format!("{text:?} at {url}"), async || {
            let page = self.run("return [location.href, document.body.innerText]").await;
            if page != last {
                println!("{page}");
                last = page.clone();
            }
            page[0].as_str().is_some_and(|at| at.starts_with(url))
                && page[1].as_str().is_some_and(|body| body.contains(text))
        })
        .await;
    }

    /// Opens a tab for each URL and starts to load them all at the same moment, as links from the
    /// current page. It returns the tabs in the order of the URLs, without waiting for their pages.
    /// The current tab stays the same.
    pub async fn open_tabs(&self, urls: &[impl AsRef<str>]) -> Vec<Tab> {
        let (mut known, mut opened) = (self.tabs().await, Vec::new());
        // WebDriver lists tabs in no set order, so they are opened empty and one at a time.
        for _ in urls {
            self.run_async("(window.emptyTabs ??= []).push(window.open())").await;
            let tab = self.new_tab(&known).await;
            known.push(tab.clone());
            opened.push(tab);
        }
        let urls: Vec<_> = urls.iter().map(AsRef::as_ref).collect();
        let script = format!(
            "for (const url of {}) {{
                const tab = window.emptyTabs.shift();
                tab.opener = null;
                tab.location = url;
            }}",
            json!(urls)
        );
        self.run_async(&script).await;
        opened
    }

    /// Clicks a link that opens a new tab, and switches to that tab.
    pub async fn click_to_new_tab(&self, text: &str) {
        let known = self.tabs().await;
        self.click(text).await;
        self.switch_to(&self.new_tab(&known).await).await;
    }

    /// Lists the open tabs, in no set order.
    pub async fn tabs(&self) -> Vec<Tab> {
        serde_json::from_value(self.get("/window/handles").await).unwrap()
    }

    pub async fn current_tab(&self) -> Tab {
        serde_json::from_value(self.get("/window").await).unwrap()
    }

    pub async fn switch_to(&self, Tab(handle): &Tab) {
        self.post("/window", json!({"handle": handle})).await;
    }

    /// Closes the current tab. Switch to another one before anything else.
    pub async fn close_tab(&self) {
        self.call(Method::DELETE, "/window", Value::Null).await.unwrap();
    }

    /// Directs the following commands at the first frame of the current page or frame.
    pub async fn enter_frame(&self) {
        self.post("/frame", json!({"id": self.locate("//iframe").await})).await;
    }

    /// Directs the following commands at the tab's own page again.
    pub async fn leave_frames(&self) {
        self.post("/frame", json!({"id": null})).await;
    }

    /// Lists the name and value of each cookie for the current page, `HttpOnly` ones included.
    pub async fn cookies(&self) -> Vec<(String, String)> {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let cookies = self.get("/cookie").await;
        let cookies = cookies.as_array().unwrap().iter();
        cookies.map(|cookie| (text(&cookie["name"]), text(&cookie["value"]))).collect()
    }

    /// The length of a `Cookie` header that holds all of [`cookies`](Self::cookies).
    pub async fn cookie_bytes(&self) -> usize {
        let pairs = self.cookies().await.into_iter().map(|(name, value)| format!("{name}={value}"));
        pairs.collect::<Vec<_>>().join("; ").len()
    }

    /// Deletes the cookies of the current page, and no other site's.
    pub async fn delete_cookies(&self) {
        self.call(Method::DELETE, "/cookie", Value::Null).await.unwrap();
    }

    /// Saves a picture if `SCREENSHOTS` names a folder.
    pub async fn screenshot(&self, name: &str) {
        if let Ok(folder) = std::env::var("SCREENSHOTS") {
            let png = self.get("/screenshot").await;
            std::fs::write(format!("{folder}/{name}.png"), keys::unb64(png.as_str().unwrap()))
                .unwrap();
        }
    }

    /// Waits for a tab that is not one of these.
    async fn new_tab(&self, known: &[Tab]) -> Tab {
        eventually("a new tab", async || self.tabs().await.len() > known.len()).await;
        self.tabs().await.into_iter().find(|tab| !known.contains(tab)).unwrap()
    }

    /// Waits for an element and returns the path for commands to it.
    async fn find(&self, xpath: &str) -> String {
        let found = self.locate(xpath).await;
        let id = found.as_object().unwrap().values().next().unwrap();
        format!("/element/{}", id.as_str().unwrap())
    }

    async fn locate(&self, xpath: &str) -> Value {
        self.post("/element", json!({"using": "xpath", "value": xpath})).await
    }

    async fn get(&self, path: &str) -> Value {
        let result = self.call(Method::GET, path, Value::Null).await;
        result.unwrap_or_else(|error| panic!("GET {path}: {error}"))
    }

    async fn post(&self, path: &str, body: Value) -> Value {
        let result = self.call(Method::POST, path, body.clone()).await;
        result.unwrap_or_else(|error| panic!("POST {path} {body}: {error}"))
    }

    async fn call(&self, method: Method, path: &str, body: Value) -> Result<Value, String> {
        let url = format!("http://127.0.0.1:{}/session{}{path}", self.driver.port, self.session);
        let reply = Browser::new("")
            .send(method, &url, (!body.is_null()).then(|| ("application/json", body.to_string())))
            .await;
        if reply.status == 200 { Ok(reply.json()["value"].take()) } else { Err(reply.body) }
    }
}
