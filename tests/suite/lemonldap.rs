//! Against LemonLDAP::NG, which speaks SAML, OpenID Connect and CAS.

use idaas_tests::app::Plan;
use idaas_tests::keys::{self, OTHER_RSA};
use idaas_tests::process::eventually;
use idaas_tests::real::{RealIdp, assert_alice};
use idaas_tests::saml::{edit, file, find};
use idaas_tests::webdriver::{Engine, RealBrowser};
use idaas_tests::{Adapter, App, Browser, Reply, form, on_both};

/// The demonstration backend takes a user's name as the password.
const LOGIN: [(&str, &str); 2] = [("user", "alice"), ("password", "alice")];
const CLIENT_SECRET: &str = "a-client-secret-of-sixty-four-characters-which-is-what-HS512-asks";
const RS256: (&str, &str) = ("ID_TOKEN_ALG", "RS256");

type Env<'a> = &'a [(&'a str, &'a str)];

/// An application and the LemonLDAP that it trusts.
struct Site {
    app: App,
    idp: RealIdp,
}

/// The settings that give the application a SAML key.
fn sp_key() -> String {
    let (key, certificate) =
        (file(keys::private_pem(&OTHER_RSA)), file(keys::certificate_pem(&OTHER_RSA)));
    format!("sp_key_file = '{}'\nsp_cert_file = '{}'\n", key.display(), certificate.display())
}

fn saml_app(plan: Plan, idp: &RealIdp, more: &str) -> App {
    plan.start_toml(&format!(
        "[providers.corp]\nprotocol = 'saml'\nmetadata_url = '{}/saml/metadata'\n{more}",
        idp.url
    ))
}

async fn metadata(app: &App) -> String {
    app.browser().get("/sso/corp/metadata").await.body
}

impl Site {
    async fn saml(on: Adapter, more: &str, env: Env<'_>) -> Self {
        Self::saml_with_metadata(on, more, env, |xml| xml).await
    }

    async fn saml_with_metadata(
        on: Adapter,
        more: &str,
        env: Env<'_>,
        change: fn(String) -> String,
    ) -> Self {
        let (plan, ours) = (on.live_plan(), file(""));
        let env = [env, &[("SP_METADATA", ours.to_str().unwrap())]].concat();
        let mut idp = RealIdp::new("lemonldap", &plan.url, &env);
        let app = saml_app(plan, &idp, more);
        std::fs::write(&ours, change(metadata(&app).await)).unwrap();
        idp.start().await;
        Self { app, idp }
    }

    async fn oidc(on: Adapter, env: Env<'_>) -> Self {
        let plan = on.live_plan();
        let route = |name: &str| format!("{}/sso/corp/{name}", plan.url);
        let client = [
            ("CLIENT_SECRET", CLIENT_SECRET),
            ("SP_REDIRECT_URL", &route("callback")),
            ("SP_FRONTCHANNEL_URL", &route("slo")),
        ];
        let mut idp = RealIdp::new("lemonldap", &plan.url, &[env, &client].concat());
        let app = plan.start_toml(&format!(
            "[providers.corp]\nprotocol = 'oidc'\nissuer = '{}/'\n\
             client_id = 'sp'\nclient_secret = '{CLIENT_SECRET}'",
            idp.url
        ));
        idp.start().await;
        Self { app, idp }
    }

    async fn cas(on: Adapter, more: &str) -> Self {
        let plan = on.live_plan();
        let mut idp = RealIdp::new("lemonldap", &plan.url, &[("CAS_SINGLE_LOGOUT", "1")]);
        let app = plan.start_toml(&format!(
            "[providers.corp]\nprotocol = 'cas'\nserver_url = '{}/cas'\n{more}",
            idp.url
        ));
        idp.start().await;
        Self { app, idp }
    }

    /// Opens `start` and answers each form until the application shows the user at `end`.
    /// Returns whether a password was asked for.
    async fn walk(&self, browser: &Browser, start: &str, end: &str) -> bool {
        let (mut page, mut asked) = (browser.visit(start).await, false);
        for _ in 0..6 {
            if page.status != 200 || !page.body.contains("<form") {
                break;
            }
            let asks = asks_for_password(&page);
            page = browser.submit(&page, if asks { &LOGIN } else { &[] }).await;
            asked |= asks;
        }
        println!("{}", self.idp.log());
        let mut user = page.is_page(end).json();
        // LemonLDAP lists the groups in any order.
        user["groups"].as_array_mut().unwrap().sort_by_key(ToString::to_string);
        assert_alice(Some(user));
        asked
    }

    async fn reach(&self, browser: &Browser, path: &str) -> bool {
        self.walk(browser, path, &format!("{}{path}", self.app.url)).await
    }

    async fn log_in(&self) -> Browser {
        let browser = self.app.browser();
        assert!(self.reach(&browser, "/mail?id=1").await);
        browser
    }

    /// A browser that signed in at the IdP an hour ago, and has not been to the application.
    async fn old_login(&self) -> Browser {
        let browser = self.app.browser();
        browser.submit(&browser.visit(&format!("{}/", self.idp.url)).await, &LOGIN).await;
        assert_eq!(browser.post(&format!("{}/test/age", self.idp.url), &[]).await.status, 204);
        browser
    }

    async fn assert_recent_asks_again(&self) {
        let browser = self.old_login().await;
        assert!(!self.reach(&browser, "/mail").await);
        assert!(self.reach(&browser, "/recent").await);
    }

    /// Asserts that the sessions at both the application and the IdP are gone.
    async fn assert_signed_out(&self, browser: &Browser) {
        assert_eq!(browser.user().await, None, "{}", self.idp.log());
        let portal = browser.visit(&format!("{}/", self.idp.url)).await;
        assert!(asks_for_password(&portal), "{}", self.idp.log());
    }

    async fn log_out_at_idp(&self, browser: &Browser) -> Reply {
        browser.get(&format!("{}/?logout=1", self.idp.url)).await
    }

    fn home(&self) -> String {
        format!("{}/", self.app.url)
    }

    /// Asserts that a browser would show this page in a frame of the IdP's.
    #[track_caller]
    fn assert_may_be_framed(&self, page: &Reply) {
        assert_eq!(page.status, 200, "{}: {}", page.url, page.log());
        let policy =
            page.headers.get("content-security-policy").map(|value| value.to_str().unwrap());
        let mut rules = policy.unwrap_or_default().split(';');
        let allowed = rules.find(|rule| rule.contains("frame-ancestors")).is_none_or(|rule| {
            rule.split(' ').any(|source| source == "*" || source == self.idp.url)
        });
        assert!(allowed && !page.headers.contains_key("x-frame-options"), "{:?}", page.headers);
    }
}

fn asks_for_password(page: &Reply) -> bool {
    page.body.contains(r#"id="lform""#)
}

async fn log_out_at_app(browser: &Browser) -> Reply {
    browser.follow(browser.post("/sso/logout", &[]).await).await
}

/// The address of the frame in which LemonLDAP calls an application's logout.
fn frame(page: &Reply) -> String {
    find(&page.body, r#"<iframe src="([^"]*)""#).replace("&amp;", "&")
}

/// Presses "Continue" below the frames. That form uses GET.
async fn proceed(browser: &Browser, page: &Reply) -> Reply {
    let (action, hidden) = page.form();
    let fields: Vec<_> = hidden.iter().map(|(name, value)| (&**name, &**value)).collect();
    let mut url = url::Url::parse(&action).unwrap();
    url.set_query((!fields.is_empty()).then(|| form(&fields)).as_deref());
    browser.visit(url.as_str()).await
}

/// LemonLDAP shows this picture in the frame when it has accepted a `LogoutResponse`.
#[track_caller]
fn assert_confirmed(page: &Reply) {
    assert!(page.status == 200 && page.url.ends_with("/icons/ok.png"), "{page:?}");
}

async fn saml_signs_in_and_out_from_both_sides(on: Adapter) {
    for (more, env) in [
        (sp_key(), &[][..]),
        (sp_key(), &[("ENCRYPT", "assertion")]),
        // Unless a format is asked for, LemonLDAP encrypts another name in its logout than at login.
        (
            sp_key()
                + "name_id_format = 'urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress'\n",
            &[("ENCRYPT", "nameid")],
        ),
        (String::new(), &[("REQUIRE_SIGNED", "0")]),
    ] {
        let cross_check = format!("cross_check = {}", cfg!(feature = "samael"));
        let site = Site::saml(on, &(more + &cross_check), env).await;
        let browser = site.log_in().await;
        assert_eq!(browser.user().await.unwrap()["subject"], "alice@example.org");
        log_out_at_app(&browser).await.is_page(&site.home());
        site.assert_signed_out(&browser).await;

        // A frame on another site gets none of the application's cookies.
        let browser = site.log_in().await;
        let page = site.log_out_at_idp(&browser).await;
        assert_confirmed(&browser.without_cookies().visit(&frame(&page)).await);
        site.assert_signed_out(&browser).await;
    }
}

async fn saml_requests_may_go_by_post(on: Adapter) {
    let site = Site::saml(on, &(sp_key() + "binding = 'post'"), &[]).await;
    let browser = site.log_in().await;
    let mut page = log_out_at_app(&browser).await;
    for _ in 0..2 {
        page = browser.submit(&page, &[]).await;
    }
    page.is_page(&site.home());
    site.assert_signed_out(&browser).await;
}

async fn saml_recent_asks_for_the_password_again(on: Adapter) {
    Site::saml(on, &sp_key(), &[]).await.assert_recent_asks_again().await;
}

/// Returns the browser as the frame has it, and what the frame shows after the `LogoutRequest`.
async fn log_out_through_relay(on: Adapter, more: &str) -> (Site, Browser, Reply) {
    // LemonLDAP takes the first binding in our metadata, and only POST goes through its relay.
    let post_only = |xml: String| {
        edit(&xml, "<md:SingleLogoutService [^>]*Redirect[^>]*></md:SingleLogoutService>", "")
    };
    let site = Site::saml_with_metadata(on, &(sp_key() + more), &[], post_only).await;
    let browser = site.log_in().await;
    let (relay, framed) = (frame(&site.log_out_at_idp(&browser).await), browser.without_cookies());
    assert!(relay.contains("/saml/relaySingleLogoutPOST"), "{relay}");
    let answer = framed.submit(&framed.get(&relay).await, &[]).await;
    site.assert_signed_out(&browser).await;
    (site, framed, answer)
}

async fn saml_logout_is_relayed_by_post_in_a_frame(on: Adapter) {
    assert_confirmed(&log_out_through_relay(on, "").await.2);
}

async fn saml_logout_is_answered_by_post_in_a_frame(on: Adapter) {
    let (site, framed, answer) = log_out_through_relay(on, "binding = 'post'").await;
    assert_confirmed(&framed.submit(&answer, &[]).await);
    site.assert_may_be_framed(&answer);
}

async fn saml_logout_at_one_application_reaches_another(on: Adapter) {
    let (plan, files) = (on.live_plan(), [file(""), file("")]);
    let both = format!("{}:{}", files[0].display(), files[1].display());
    let mut idp = RealIdp::new("lemonldap", &plan.url, &[("SP_METADATA", &both)]);
    let [app, other] = [plan, on.other().live_plan()].map(|plan| saml_app(plan, &idp, &sp_key()));
    std::fs::write(&files[0], metadata(&app).await).unwrap();
    std::fs::write(&files[1], metadata(&other).await).unwrap();
    idp.start().await;
    let site = Site { app, idp };
    let (browser, other_page) = (site.log_in().await, format!("{}/me", other.url));
    assert!(!site.walk(&browser, &other_page, &other_page).await);

    let page = log_out_at_app(&browser).await;
    assert_confirmed(&browser.without_cookies().visit(&frame(&page)).await);
    assert_eq!(browser.api().get(&other_page).await.status, 401);
    proceed(&browser, &page).await.is_page(&site.home());
    site.assert_signed_out(&browser).await;
}

async fn chromium_is_signed_out_through_a_frame_on_the_idps_site(on: Adapter) {
    let site = Site::saml(on, &sp_key(), &[("SAME_SITE", "Lax")]).await;
    let (chromium, mail) =
        (RealBrowser::start(Engine::Chromium).await, format!("{}/mail", site.app.url));
    chromium.open(&mail).await;
    chromium.run("lform.user.value = lform.password.value = 'alice'; lform.submit()").await;
    chromium.expect(&mail, "alice@example.org").await;

    chromium.open(&format!("{}/?logout=1", site.idp.url)).await;
    eventually("the frame confirms", async || site.idp.log().contains("/icons/ok.png")).await;
    chromium.open(&mail).await;
    chromium.expect(&site.idp.url, "Check my last logins").await;
}

async fn oidc_signs_in_and_out_from_the_application(on: Adapter) {
    let site = Site::oidc(on, &[RS256]).await;
    // The consent page of the first login leaves a cookie that makes LemonLDAP forget the way back
    // from a logout. A second browser is not asked for consent.
    site.log_in().await;
    let browser = site.log_in().await;
    assert_eq!(browser.user().await.unwrap()["subject"], "alice");
    let page = browser.submit(&log_out_at_app(&browser).await, &[]).await;
    proceed(&browser, &page).await.is_page(&site.home());
    site.assert_signed_out(&browser).await;
}

/// LemonLDAP signs with HS512 and the client secret unless told otherwise.
async fn oidc_with_the_stock_algorithm_says_what_to_change(on: Adapter) {
    let site = Site::oidc(on, &[]).await;
    let browser = site.app.browser();
    let consent = browser.submit(&browser.visit("/mail").await, &LOGIN).await;
    let line = browser.submit(&consent, &[]).await.refusal("algorithm_not_allowed");
    assert!(line.contains("HS512") && line.contains("switch it to RS256"), "{line}");
}

/// The name, email and groups are in the user info alone.
async fn oidc_reads_signed_user_info(on: Adapter) {
    Site::oidc(on, &[RS256, ("USER_INFO_ALG", "RS256")]).await.log_in().await;
}

async fn oidc_recent_asks_for_the_password_again(on: Adapter) {
    Site::oidc(on, &[RS256]).await.assert_recent_asks_again().await;
}

/// LemonLDAP takes `max_age=0` for no limit. It does obey `prompt=login`.
async fn oidc_max_age_zero_asks_for_the_password_again(on: Adapter) {
    let site = Site::oidc(on, &[RS256]).await;
    let (browser, end) = (site.old_login().await, format!("{}/me", site.app.url));
    assert!(site.walk(&browser, "/sso/login?max_age=0&return_to=/me", &end).await);
}

/// The frame has the application's cookies, as it does when both share a site.
async fn log_out_by_front_channel(on: Adapter, env: Env<'_>, query_end: &str) {
    let site = Site::oidc(on, env).await;
    let browser = site.log_in().await;
    let address = frame(&site.log_out_at_idp(&browser).await);
    assert!(address.ends_with(query_end), "{address}");
    site.assert_may_be_framed(&browser.with("referer", &site.idp.url).get(&address).await);
    site.assert_signed_out(&browser).await;
}

/// On one site, a real browser sends both the cookie and the `Referer` that this logout needs.
async fn chromium_is_signed_out_by_a_front_channel_without_parameters(on: Adapter) {
    let site = Site::oidc(on, &[RS256, ("SAME_SITE", "Lax"), ("PUBLIC_HOST", "localhost")]).await;
    // This gives the consent, so that Chromium is not asked for it.
    site.log_in().await;
    let (chromium, mail) =
        (RealBrowser::start(Engine::Chromium).await, format!("{}/mail", site.app.url));
    chromium.open(&mail).await;
    chromium.run("lform.user.value = lform.password.value = 'alice'; lform.submit()").await;
    chromium.expect(&mail, "alice@example.org").await;

    chromium.open(&format!("{}/?logout=1", site.idp.url)).await;
    chromium.open(&mail).await;
    chromium.expect(&site.idp.url, "Check my last logins").await;
}

async fn oidc_front_channel_logout_works_without_parameters(on: Adapter) {
    log_out_by_front_channel(on, &[RS256], "/slo").await;
}

/// This version puts no `sid` in the id_token, and sends the subject under that name.
async fn oidc_front_channel_logout_works_with_the_subject_as_sid(on: Adapter) {
    log_out_by_front_channel(on, &[RS256, ("LOGOUT_WITH_SID", "1")], "&sid=alice").await;
}

async fn cas_signs_in_and_out_from_both_sides(on: Adapter) {
    for more in ["", "version = 2"] {
        let site = Site::cas(on, more).await;
        let browser = site.log_in().await;
        assert_eq!(browser.user().await.unwrap()["subject"], "alice");
        log_out_at_app(&browser).await.is_page(&site.home());
        site.assert_signed_out(&browser).await;

        // LemonLDAP calls the application before it answers the browser.
        let browser = site.log_in().await;
        site.log_out_at_idp(&browser).await;
        site.assert_signed_out(&browser).await;
    }
}

async fn cas_recent_asks_for_the_password_again(on: Adapter) {
    Site::cas(on, "").await.assert_recent_asks_again().await;
}

on_both! { installed:
    saml_signs_in_and_out_from_both_sides,
    saml_requests_may_go_by_post,
    saml_recent_asks_for_the_password_again,
    saml_logout_is_relayed_by_post_in_a_frame,
    saml_logout_is_answered_by_post_in_a_frame,
    saml_logout_at_one_application_reaches_another,
    chromium_is_signed_out_through_a_frame_on_the_idps_site,
    oidc_signs_in_and_out_from_the_application,
    oidc_with_the_stock_algorithm_says_what_to_change,
    oidc_reads_signed_user_info,
    oidc_recent_asks_for_the_password_again,
    oidc_max_age_zero_asks_for_the_password_again,
    oidc_front_channel_logout_works_without_parameters,
    chromium_is_signed_out_by_a_front_channel_without_parameters,
    oidc_front_channel_logout_works_with_the_subject_as_sid,
    cas_signs_in_and_out_from_both_sides,
    cas_recent_asks_for_the_password_again,
}
