//! The example application in `examples/customers`, with real IdPs, Redis and Chromium.

use std::process::Command;

use idaas_tests::app::SECRET;
use idaas_tests::keys::RSA;
use idaas_tests::process::{Process, binary, free_port};
use idaas_tests::real::RealIdp;
use idaas_tests::stores::Redis;
use idaas_tests::webdriver::{Engine, RealBrowser};
use idaas_tests::{Browser, Reply, keys, saml};

struct Instance {
    url: String,
    /// Its path opens the operator's page.
    operator_link: String,
    _process: Process,
}

impl Instance {
    async fn start(port: u16, args: &[&str], env: &[(&str, &str)]) -> Self {
        let (mut command, token) =
            (Command::new(binary("customers")), keys::unique().replace('_', "").repeat(3));
        command.args(["--listen", &format!("127.0.0.1:{port}")]).args(args);
        command.env_remove("REDIS_URL").envs(env.iter().copied()).env("OPERATOR_TOKEN", &token);
        let url = format!("http://localhost:{port}");
        let operator_link = format!("{url}/operator/enter?token={token}");
        Self { url, operator_link, _process: Process::start(&mut command, port).await }
    }

    async fn add(&self, id: &str, domains: &str) -> Reply {
        let operator = Browser::new(&self.url);
        operator.visit(&self.operator_link).await;
        operator
            .post("/operator", &[("name", "<b>Ltd</b>"), ("id", id), ("domains", domains)])
            .await
    }

    /// Adds a customer, and returns its administrator's browser and the set-up page.
    async fn admin(&self, id: &str, domains: &str) -> (Browser, Reply) {
        let (admin, link) =
            (Browser::new(&self.url), self.add(id, domains).await.links().pop().unwrap());
        let page = admin.visit(&link).await;
        page.is_page(&format!("{}/setup/{id}", self.url));
        (admin, page)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_page_of_the_example_needs_its_own_link_and_its_own_origin() {
    let app = Instance::start(free_port(), &[], &[]).await;
    let ((acme, page), _) =
        (app.admin("acme", "Example.com").await, app.admin("other", "other.test").await);
    assert!(!page.body.contains("<b>Ltd"));
    let stranger = Browser::new(&app.url);
    for browser in [&stranger, &acme] {
        for path in
            ["/operator", "/operator/enter?token=x", "/setup/other", "/setup/other/enter?token="]
        {
            assert_eq!(browser.get(path).await.status, 403, "{path}");
        }
        for path in ["", "/other/link", "/other/remove"] {
            assert_eq!(browser.post(&format!("/operator{path}"), &[]).await.status, 403, "{path}");
        }
        for path in ["", "/test", "/enable", "/disable"] {
            assert_eq!(
                browser.post(&format!("/setup/other{path}"), &[]).await.status,
                403,
                "{path}"
            );
        }
    }
    assert_eq!(
        acme.with("sec-fetch-site", "same-site").post("/setup/acme/disable", &[]).await.status,
        403
    );
    assert_eq!(acme.post("/setup/acme/disable", &[]).await.status, 303);

    for (id, domains, problem) in [
        ("third", "third.test, EXAMPLE.com", "holds example.com"),
        ("acme", "third.test", "has the id"),
        ("third", "*.test", "is not a domain"),
        ("a/b", "third.test", "The id needs"),
    ] {
        let page = app.add(id, domains).await;
        assert!(
            page.status == 422 && page.body.contains(problem) && page.body.contains(domains),
            "{page:?}"
        );
    }
    assert_eq!(app.add("third", "third.test").await.status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_example_works_at_once_with_the_development_idp() {
    let app = Instance::start(free_port(), &[], &[]).await;
    let (admin, page) = app.admin("acme", "example.com").await;
    let save = async |metadata: &str| admin.post("/setup/acme", &[("metadata", metadata)]).await;
    assert_eq!(admin.get("/sso/acme/metadata").await.status, 200);
    let refused = save("<typo>").await;
    assert!(refused.status == 422 && refused.body.contains("typo"), "what was typed is kept");
    assert_eq!(save(&saml::find(&page.body, "paste <code>(.*?)</code>")).await.status, 303);
    assert_eq!(admin.post("/setup/acme/enable", &[]).await.status, 409);

    let form = admin.follow(admin.post("/setup/acme/test", &[]).await).await;
    let answer = admin.submit(&form, &[("username", "demo"), ("password", "demo")]).await;
    assert!(admin.submit(&answer, &[]).await.body.contains("demo@example.com"));
    assert_eq!(admin.post("/setup/acme/enable", &[]).await.status, 303);
    let answer =
        admin.submit(&admin.visit("/workspace").await, &[("email", "demo@example.com")]).await;
    let workspace = admin.submit(&answer, &[]).await;
    assert!(workspace.is_page(&format!("{}/workspace", app.url)).body.contains("Joined"));

    // Another IdP ends the sessions, and needs a test of its own.
    assert_eq!(save(&saml::metadata("https://idp.test", &RSA)).await.status, 303);
    assert_eq!(admin.api().get("/workspace").await.status, 401);
    assert_eq!(admin.post("/setup/acme/enable", &[]).await.status, 409);
}

/// Adds a customer on the operator's page, and opens its set-up page.
async fn add_customer(browser: &RealBrowser, app: &Instance, name: &str, id: &str, domain: &str) {
    browser.open(&app.operator_link).await;
    for (field, text) in [("name", name), ("id", id), ("domains", domain)] {
        browser.fill(field, text).await;
    }
    browser.screenshot(&format!("customers-operator-{id}")).await;
    browser.click("Add customer").await;
    browser.click("Open the set-up page").await;
    browser.expect(&format!("{}/setup/{id}", app.url), "Not set up").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn two_customers_set_up_live_idps_in_chromium_on_two_instances() {
    let (redis, folder, port) =
        (Redis::start(&[]).await, tempfile::tempdir().unwrap(), free_port());
    let (url, database) = (format!("http://localhost:{port}"), folder.path().join("customers.db"));
    // With this `refresh`, only the explicit call can tell the other instance of a change.
    let args = [
        "--base-url",
        &url,
        "--database",
        database.to_str().unwrap(),
        "--refresh",
        "3600",
        "--allowed-network",
        "127.0.0.1",
    ];
    let key = saml::file(keys::private_pem(&RSA) + &keys::certificate_pem(&RSA));
    let args = [&args[..], &["--saml-key", key.to_str().unwrap()]].concat();
    let env = [("REDIS_URL", &*redis.url), ("SSO_SECRET", SECRET)];
    let one = Instance::start(port, &args, &env).await;
    // Browsers share cookies between ports, so this is the same visitor behind a load balancer.
    let two = Instance::start(free_port(), &args, &env).await;

    let sp_metadata = format!("{url}/sso/acme/metadata");
    let mut saml_idp = RealIdp::new(
        "saml",
        &url,
        &[("SP_METADATA", &sp_metadata), ("ENCRYPT_ASSERTION", "1"), ("REQUIRE_SIGNED_AUTHN", "1")],
    );
    let callback = format!("{url}/sso/globex/callback");
    let mut oidc_idp = RealIdp::new(
        "oidc",
        &url,
        &[("SP_REDIRECT_URL", &callback), ("USER_EMAIL", "alice@example.net")],
    );
    let (browser, ..) =
        tokio::join!(RealBrowser::start(Engine::Chromium), saml_idp.start(), oidc_idp.start());
    let expect = async |path: &str, text: &str| browser.expect(&format!("{url}{path}"), text).await;

    add_customer(&browser, &one, "Acme Ltd", "acme", "example.org").await;
    let metadata = Browser::new(&saml_idp.url).get("/saml2/idp/metadata.php").await.body;
    browser.fill("metadata", &metadata).await;
    browser.click("Check and save").await;
    expect("/setup/acme", "Not tested").await;
    browser.click("Run a test login").await;
    browser.log_in("alice", "wonderland").await;
    expect("/sso/acme/callback", "alice@example.org").await;
    browser.screenshot("customers-test-passed").await;
    browser.click("Back").await;
    expect("/setup/acme", "have passed").await;
    browser.screenshot("customers-saml").await;
    browser.click("Switch on").await;
    expect("/setup/acme", "is on").await;

    add_customer(&browser, &one, "Globex Inc", "globex", "example.net").await;
    browser.click("OpenID Connect").await;
    for (field, text) in
        [("issuer", &*oidc_idp.url), ("client_id", "sp"), ("client_secret", "a typo")]
    {
        browser.fill(field, text).await;
    }
    browser.click("Check and save").await;
    expect("/setup/globex", "Not tested").await;
    browser.click("Run a test login").await;
    browser.log_in("alice", "wonderland").await;
    expect("/sso/globex/callback", "invalid_client").await;
    browser.screenshot("customers-test-failed").await;
    browser.click("Back").await;
    browser.fill("client_secret", "sp-secret").await;
    browser.run("document.body.append('unsaved')").await;
    browser.click("Check and save").await;
    let is_saved =
        async || browser.run("return document.body.innerText.includes('unsaved')").await == false;
    idaas_tests::process::eventually("the saved page", is_saved).await;
    browser.click("Run a test login").await;
    expect("/sso/globex/callback", "alice@example.net").await;
    browser.click("Back").await;
    expect("/setup/globex", "have passed").await;
    assert_eq!(browser.run("return document.body.innerHTML.includes('sp-secret')").await, false);
    browser.screenshot("customers-oidc").await;
    browser.click("Switch on").await;
    expect("/setup/globex", "is on").await;
    assert!(redis.keys().iter().all(|key| !key.starts_with("idaas:s:")), "no test made a session");

    for (email, name, other) in [
        ("alice@EXAMPLE.org", "Acme Ltd", "example.net"),
        ("alice@example.net", "Globex Inc", "example.org"),
    ] {
        browser.open(&format!("{url}/sso/login")).await;
        browser.fill("email", email).await;
        browser.screenshot("customers-email").await;
        browser.click("Continue").await;
        expect("/workspace", name).await;
        browser.open(&format!("{}/workspace", two.url)).await;
        browser.expect(&two.url, &email.to_lowercase()).await;
        assert!(
            !browser.run("return document.body.innerText").await.as_str().unwrap().contains(other)
        );
    }
    browser.screenshot("customers-workspace").await;

    // A link from outside does not switch accounts until the user confirms it on our page.
    for (id, name) in [("acme", "Acme Ltd"), ("globex", "Globex Inc")] {
        browser.open(&format!("{url}/sso/{id}/login?return_to=/workspace")).await;
        expect(&format!("/sso/{id}/login"), "You are signed in already").await;
        browser.click("Try again").await;
        expect("/workspace", name).await;
    }

    let cookies: Vec<_> =
        browser.cookies().await.iter().map(|(name, value)| format!("{name}={value}")).collect();
    let member = Browser::new(&two.url).with("cookie", &cookies.join("; "));
    let statuses = async || {
        [member.api().get("/workspace").await.status, member.get("/sso/globex/login").await.status]
    };
    assert_eq!(statuses().await, [200, 302]);
    browser.open(&format!("{url}/setup/globex")).await;
    browser.click("Switch off").await;
    expect("/setup/globex", "Tested, and off").await;
    assert_eq!(statuses().await, [401, 404]);
    browser.click("Switch on").await;
    expect("/setup/globex", "is on").await;
    assert_eq!(statuses().await, [401, 302]);
}
