mod form;
mod known_browsers;
mod portal;
mod proxies;
mod replies;
mod throttle;

use idaas_core::{Password, SsoBuilder};
use idaas_tests::doubles::TestHttp;
use idaas_tests::{Adapter, App, Browser, Reply};
use serde_json::{Value, json};

pub const MAIN_TOKEN: &str = "main-token-4f9c2b7e";
pub const TOKEN: &str = "/oauth/token";
const USER_INFO: &str = "/api/bff/v1.2/oauth2/userinfo";
const APP_LIST: &str = "/api/bff/v1.2/enduser/portal/sso/app_list";

pub fn provider() -> Password {
    Password::new("https://idp.test/", "the-key", "the-api-secret")
}

fn envelope(data: Value) -> Value {
    json!({"success": true, "code": "200", "message": null, "requestId": "1", "data": data})
}

/// An IDaaS that takes any password.
pub fn idp() -> TestHttp {
    let http = TestHttp::default();
    accept_passwords(&http);
    let user = json!({"sub": 1234, "username": "alice", "nickname": "爱丽丝", "email": null, "phone_number": null, "ou_name": "研发"});
    http.set(USER_INFO, 200, envelope(user));
    http.set(APP_LIST, 200, envelope(json!({"authorizationApplications": [{"applicationId": "crm", "startUrl": "https://idp.test/go"}]})));
    http
}

pub fn start(
    on: Adapter,
    provider: Password,
    more: impl FnOnce(SsoBuilder) -> SsoBuilder,
) -> (App, TestHttp) {
    let http = idp();
    (on.plan().start(|sso| more(sso.provider("corp", provider).http_client(http.clone()))), http)
}

pub async fn log_in(browser: &Browser, username: &str, password: &str) -> Reply {
    browser
        .follow(
            browser
                .post("/sso/corp/login", &[("username", username), ("password", password)])
                .await,
        )
        .await
}

pub fn accept_passwords(http: &TestHttp) {
    http.set(TOKEN, 200, json!({"access_token": MAIN_TOKEN}));
}

pub fn refuse_passwords(http: &TestHttp) {
    http.set(TOKEN, 400, json!({"error": "invalid_grant", "error_description": "Bad credentials"}));
}
