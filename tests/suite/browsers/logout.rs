//! Signing out from a page whose policy keeps forms on its own origin.

use idaas_tests::Adapter::{self, Actix, Axum};
use idaas_tests::nginx::Page;
use idaas_tests::nginx::Scheme::{self, Http, Https};
use idaas_tests::stage::Protocol::{self, Oidc, Saml};
use idaas_tests::stage::Stage;
use idaas_tests::webdriver::Engine::{self, Chromium, Firefox, WebKit};
use idaas_tests::webdriver::RealBrowser;

/// Posts a form to another origin, and returns the directive that stops it. The timer keeps
/// Firefox's exception out of the script.
const PROVOKE_POLICY: &str = "const form = document.createElement('form');
    Object.assign(form, {method: 'post', action: `${location.protocol}//portal.test:${location.port}/`});
    const violation = new Promise(report => document.addEventListener('securitypolicyviolation', report));
    setTimeout(() => document.body.appendChild(form).submit());
    return (await violation).effectiveDirective";

async fn form_action_self_does_not_keep_a_logout_from_the_idp(
    engine: Engine,
    scheme: Scheme,
    protocol: Protocol,
    on: Adapter,
) {
    let browser = RealBrowser::start(engine).await;
    let mut plan = Stage::plan(on, protocol, scheme);
    let account = format!("{}/account", plan.app.url);
    let form = Page::html("<form method=post action=/sso/logout><button>Sign out</button></form>");
    plan.page(&account, form.header("Content-Security-Policy", "form-action 'self'"));
    let stage = plan.start(|sso| sso).await;
    stage.sign_in(&browser).await;
    browser.open(&account).await;
    assert_eq!(browser.run_async(PROVOKE_POLICY).await, "form-action");

    browser.open(&format!("{account}?again")).await;
    browser.click("Sign out").await;
    stage.finish_logout(&browser).await;
    // The IdP asks for the password only if its own session has ended too.
    browser.open(&stage.url("/mail")).await;
    stage.expect_login_form(&browser).await;
    stage.nginx.assert_no_errors();
}

cases! { form_action_self_does_not_keep_a_logout_from_the_idp:
    chromium_https_oidc(Chromium, Https, Oidc, Axum),
    chromium_http_saml(Chromium, Http, Saml, Actix),
    firefox_https_saml(Firefox, Https, Saml, Actix),
    firefox_http_oidc(Firefox, Http, Oidc, Axum),
    webkit_https_saml(WebKit, Https, Saml, Axum),
    webkit_http_oidc(WebKit, Http, Oidc, Actix),
}
