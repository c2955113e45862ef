use idaas_core::Cas;
use idaas_tests::doubles::TestHttp;
use idaas_tests::real::{LOGIN, RealIdp, assert_alice};
use idaas_tests::{Adapter, App, Browser, Reply, keys, log, on_both, param};
use serde_json::json;

const VALIDATE: &str = "/cas/p3/serviceValidate";

fn response(content: &str) -> String {
    format!(
        "<cas:serviceResponse xmlns:cas='http://www.yale.edu/tp/cas'>{content}</cas:serviceResponse>"
    )
}

fn success(more: &str) -> String {
    format!(
        "<cas:authenticationSuccess><cas:user> alice\n</cas:user>{more}</cas:authenticationSuccess>"
    )
}

fn start(on: Adapter, configure: impl FnOnce(Cas) -> Cas) -> (App, TestHttp) {
    let http = TestHttp::default();
    http.set(VALIDATE, 200, response(&success("")));
    (
        on.plan().start(|sso| {
            sso.provider("corp", configure(Cas::new("https://idp.test/cas/")))
                .http_client(http.clone())
        }),
        http,
    )
}

async fn log_in(browser: &Browser, path: &str, ticket: &str) -> Reply {
    let mut callback = url::Url::parse(&browser.get(path).await.param("service")).unwrap();
    callback.query_pairs_mut().append_pair("ticket", ticket);
    browser.visit(callback.as_str()).await
}

async fn the_service_is_the_same_bytes_at_login_and_validation(on: Adapter) {
    for exact in [false, true] {
        let (app, http) = start(on, |cas| {
            cas.exact_service(exact)
                .callback_url("/cb?a=%7e+b")
                .validate_url("https://other.test/check")
        });
        http.set("/check", 200, response(&success("")));
        let browser = app.browser();
        let service = browser.get("/mail?id=1").await.param("service");
        assert_eq!(service == format!("{}/cb?a=%7e+b", app.url), exact);
        let stranger = app.browser();
        let again = stranger.visit(&format!("{service}&ticket=ST-1")).await;
        assert!(again.location().starts_with("https://idp.test/cas/login?"));
        assert_eq!((stranger.user().await, http.requests("/check").len()), (None, 0));
        browser
            .visit(&format!("{service}&ticket=ST-1"))
            .await
            .is_page(&format!("{}/mail?id=1", app.url));
        assert_eq!(
            browser.visit(&format!("{service}&ticket=ST-1")).await.status,
            200,
            "the Back button"
        );
        let calls = http.requests("/check");
        assert_eq!(
            (calls.len(), param(&calls[0].uri().to_string(), "service").unwrap()),
            (1, service)
        );
    }
}

async fn a_ticket_without_state_is_an_error_even_for_a_signed_in_user(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    let browser = app.browser();
    log_in(&browser, "/mail", "ST-1").await;
    browser.get("/sso/corp/callback?ticket=ST-2").await.refusal("unsolicited");
    assert_eq!(http.requests(VALIDATE).len(), 1);
}

async fn attributes_in_either_style_come_without_doubles(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    let elements = "<cas:attributes><cas:memberOf>a</cas:memberOf><cas:memberOf>b</cas:memberOf><cas:mail>m</cas:mail></cas:attributes>";
    let pairs = "<cas:attribute name='memberOf' value='a'/><cas:attribute name='memberOf' value='b'/><cas:attribute name='mail' value='m'/>";
    for more in [
        elements.to_owned(),
        pairs.to_owned(),
        format!("{elements}{pairs}"),
        format!("<cas:attributes>{pairs}</cas:attributes>"),
    ] {
        http.set(VALIDATE, 200, response(&success(&more)));
        let user = log_in(&app.browser(), "/mail", &keys::unique()).await.json();
        assert_eq!(
            json!([user["subject"], user["groups"], user["claims"]]),
            json!(["alice", ["a", "b"], {"memberOf": ["a", "b"], "mail": ["m"]}])
        );
    }
}

async fn only_a_clear_success_signs_in(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    let ticket = keys::unique();
    let failure = format!(
        "<cas:authenticationFailure code='INVALID_TICKET'>{ticket} is unknown</cas:authenticationFailure>"
    );
    for (status, body, code) in [
        (200, response(&failure), "idp_refused"),
        (200, response(&(success("") + &failure)), "idp_refused"),
        (200, response(&success("<cas:user>admin</cas:user>")), "idp_bad_reply"),
        (200, response(&success("").replace("alice", "")), "missing_subject"),
        (200, format!("<!DOCTYPE a>{}", response(&success(""))), "idp_bad_reply"),
        (404, response(&success("")), "idp_bad_reply"),
        (200, "yes\nalice".to_owned(), "idp_bad_reply"),
        (200, response(&success("")).replace("serviceResponse", "other"), "idp_bad_reply"),
    ] {
        http.set(VALIDATE, status, body);
        log_in(&app.browser(), "/mail", &ticket).await.refusal(code);
    }
    log::assert_absent(&ticket);

    http.set(VALIDATE, 200, response(&success("")));
    let (browser, calls) = (app.browser(), http.requests(VALIDATE).len());
    log_in(&browser, "/mail", "ST-1&service=other<x>").await.refusal("malformed");
    browser.visit(&app.callback(&[("ticket", "ST-1")])).await.refusal("unsolicited");
    assert_eq!(http.requests(VALIDATE).len(), calls);
    assert_eq!(log_in(&browser, "/mail", "ST-1").await.status, 200);
    log_in(&app.browser().api(), "/sso/login", "ST-1").await.refusal("replayed");

    let (app, _) = start(on, |cas| cas.idp_initiated(true));
    assert_eq!(app.browser().visit(&app.callback(&[("ticket", "ST-1")])).await.status, 200);
}

async fn a_proxy_ticket_signs_nobody_in(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    let proxies = "<cas:proxies><cas:proxy>https://other.test/</cas:proxy></cas:proxies>";
    for body in [success(proxies), success(&format!("<cas:attributes>{proxies}</cas:attributes>"))]
    {
        http.set(VALIDATE, 200, response(&body));
        let reply = log_in(&app.browser(), "/mail", &keys::unique()).await;
        assert!(reply.refusal("wrong_token_type").contains("https://other.test/"));
    }
    http.set(VALIDATE, 200, response(&success("<cas:proxies> </cas:proxies>")));
    assert_eq!(log_in(&app.browser(), "/mail", "ST-1").await.status, 200);
}

async fn a_reply_is_read_by_local_names(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    let attributes = "<cas:attributes><cas:attribute name='unit' type='java.lang.String' value='x'/>\
        <cas:attribute name='checkAliveTicket' value='TGT-1'/></cas:attributes>";
    for declaration in ["xmlns:sso='sso-namespace'", ""] {
        let campus = |content: &str| {
            response(content)
                .replace("xmlns:cas='http://www.yale.edu/tp/cas'", declaration)
                .replace("cas:", "sso:")
        };
        http.set(VALIDATE, 200, campus(&success(attributes)));
        let user = log_in(&app.browser(), "/mail", &keys::unique()).await.json();
        assert_eq!(json!([user["subject"], user["claims"]]), json!(["alice", {"unit": ["x"]}]));
        http.set(VALIDATE, 200, campus(&success("<authenticationFailure/>")));
        log_in(&app.browser(), "/mail", &keys::unique()).await.refusal("idp_refused");
    }
}

async fn each_failure_code_names_its_own_cause(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    for (failure, code, blames_service) in [
        ("INTERNAL_ERROR", "idp_unavailable", false),
        ("INVALID_TICKET", "idp_refused", false),
        ("INVALID_SERVICE", "idp_refused", true),
    ] {
        http.set(
            VALIDATE,
            400,
            response(&format!("<cas:authenticationFailure code='{failure}'/>")),
        );
        let line = log_in(&app.browser(), "/mail", "ST-1").await.refusal(code);
        assert_eq!(line.contains("`exact_service`"), blames_service);
    }
}

async fn renew_goes_to_both_login_and_validation(on: Adapter) {
    let (app, http) = start(on, |cas| cas);
    let browser = app.browser();
    log_in(&browser, "/mail", "ST-1").await;
    assert_eq!(browser.get("/recent").await.param("renew"), "true");
    assert_eq!(log_in(&browser, "/recent", "ST-2").await.status, 200);
    assert_eq!(
        http.requests(VALIDATE)
            .iter()
            .map(|call| call.uri().to_string().contains("renew=true"))
            .collect::<Vec<_>>(),
        [false, true]
    );
    assert_eq!(
        start(on, |cas| cas.renew(true)).0.browser().get("/mail").await.param("renew"),
        "true"
    );
}

async fn single_logout_ends_the_session_of_its_ticket(on: Adapter) {
    let (app, _) = start(on, |cas| cas);
    let (first, second) = (app.browser(), app.browser());
    log_in(&first, "/mail", "ST-1").await;
    log_in(&second, "/mail", "ST-2").await;
    let request = "<p:LogoutRequest xmlns:p='urn:oasis:names:tc:SAML:2.0:protocol'><p:SessionIndex>ST-1</p:SessionIndex></p:LogoutRequest>";
    assert_eq!(
        app.browser().post("/sso/corp/slo", &[("logoutRequest", request)]).await.status,
        200
    );
    app.browser()
        .post(
            "/sso/corp/slo",
            &[("logoutRequest", &(request.replace("ST-1", "ST-2") + &" ".repeat(20_000)))],
        )
        .await
        .refusal("too_large");
    assert_eq!((first.user().await.is_some(), second.user().await.is_some()), (false, true));
}

async fn login_renew_and_both_logouts_work_against_django_cas_server(on: Adapter) {
    for more in ["", "version = 2\nexact_service = true"] {
        let plan = on.plan();
        let mut idp = RealIdp::new("cas", &plan.url, &[]);
        let settings =
            format!("[providers.corp]\nprotocol = 'cas'\nserver_url = '{}/cas'\n{more}", idp.url);
        let app = plan.start_toml(&settings);
        idp.start().await;
        let settings = idaas_tests::saml::file(format!("base_url = '{}'\n{settings}", app.url));
        assert_eq!(
            crate::command::idaas(&["check", "--json", "--config", settings.to_str().unwrap()]).0,
            0
        );

        let browser = app.browser();
        for path in ["/mail?id=1", "/recent"] {
            let user = browser
                .submit(&browser.visit(path).await, &LOGIN)
                .await
                .is_page(&format!("{}{path}", app.url))
                .json();
            assert_eq!(user["claims"]["groups"], json!(["admins", "staff"]));
            assert_alice(Some(user));
        }
        browser
            .follow(browser.post("/sso/logout", &[]).await)
            .await
            .is_page(&format!("{}/", app.url));
        assert_eq!(browser.submit(&browser.visit("/mail").await, &LOGIN).await.status, 200);

        let to_idp = browser.get("/sso/login").await;
        let (saved, callback) = (browser.copy(), browser.get(&to_idp.location()).await.location());
        assert_eq!(browser.visit(&callback).await.status, 200);
        assert!(saved.get(&callback).await.set_cookies().is_empty(), "a second session");

        browser.visit(&format!("{}/cas/logout", idp.url)).await;
        idaas_tests::process::eventually("the session ends", async || {
            browser.user().await.is_none()
        })
        .await;
    }
}

on_both! {
    the_service_is_the_same_bytes_at_login_and_validation,
    a_ticket_without_state_is_an_error_even_for_a_signed_in_user,
    attributes_in_either_style_come_without_doubles,
    only_a_clear_success_signs_in,
    a_proxy_ticket_signs_nobody_in,
    a_reply_is_read_by_local_names,
    each_failure_code_names_its_own_cause,
    renew_goes_to_both_login_and_validation,
    single_logout_ends_the_session_of_its_ticket,
}
on_both! { installed: login_renew_and_both_logouts_work_against_django_cas_server }
