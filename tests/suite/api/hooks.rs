//! Login hooks, and the application's own user.

use std::collections::HashMap;

use idaas_core::provider::Tokens;
use idaas_devkit::{ActAs, act_as};

use super::*;

fn account(id: u32) -> Account {
    Account { id, roles: vec!["editor".to_owned()] }
}

async fn a_handler_extracts_what_a_hook_attached(on: Adapter) {
    let app = on.plan().start(|sso| {
        sso.provider("corp", jwt()).on_login(|identity| async move {
            Ok(match identity.subject() {
                "alice" => identity.with_app_user(account(7)),
                "old" => identity.with_app_user(json!({"id": 7})),
                "odd" => identity.with_app_user(json!({"id": "s3cret-id", "roles": []})),
                "unwritable" => identity.with_app_user(HashMap::from([((1, 2), 3)])),
                _ => identity,
            })
        })
    });
    let alice = app.signed_in(json!({})).await;
    for path in ["/account", "/maybe-account"] {
        assert_eq!(alice.get(path).await.json(), json!({"id": 7, "roles": ["editor"]}));
    }
    assert!(!alice.get("/me").await.body.contains("editor"));
    assert_eq!(app.browser().get("/maybe-account").await.json(), Value::Null);

    for (subject, cause) in
        [("old", "missing field `roles`"), ("odd", "at `id`"), ("none", "with_app_user")]
    {
        // An IdP's claim of the same name does not stand in for it.
        let browser = app.signed_in(json!({"sub": subject, "app_user": account(1)})).await;
        assert_has(&browser.get("/account").await.refusal("misconfigured"), cause);
        let optional = app.user_of(&browser).await.app_user::<Option<Account>>();
        assert_eq!(optional.ok(), (subject == "none").then_some(None));
    }
    log::assert_absent("s3cret-id");
    assert_has(
        &app.refuses(&app.token(json!({"sub": "unwritable"})), "misconfigured").await,
        "JSON",
    );
}

async fn hooks_run_in_order_and_see_the_request(on: Adapter) {
    let app = on.plan().start(|sso| {
        sso.provider("corp", jwt())
            .trusted_proxies(["127.0.0.1"])
            .on_login(|identity| async { Ok(identity.with_group("dropped")) })
            .add_login_hook(|identity, _| async move {
                assert!(identity.groups().all(|group| group != "dropped"));
                Ok(Identity::new("account-7").with_app_user(account(7)))
            })
            .on_login(|identity| async { Ok(identity.with_group("second")) })
            .add_login_hook(|identity, context| async move {
                let Account { id, .. } = identity.app_user()?;
                let (address, device) =
                    (context.client_address().unwrap(), context.headers()["x-device"].to_str()?);
                let seen = format!("{} {id} {address} {device} {context:?}", identity.provider());
                Ok(identity.with_name(seen))
            })
    });
    let browser = app.browser().with("x-forwarded-for", "203.0.113.9").with("x-device", "kiosk");
    app.sign_in(&browser, json!({})).await;
    let user = browser.user().await.unwrap();
    assert_eq!(user["groups"], json!(["second"]));
    assert_eq!(
        user["name"],
        "corp 7 203.0.113.9 kiosk LoginContext { client_address: Some(203.0.113.9), .. }"
    );
    assert!(!log::lines_with("`on_login` was called again").is_empty());
}

async fn a_hooks_message_is_shown_as_text_and_its_own_error_is_only_logged(on: Adapter) {
    let app = on.plan().start(|sso| {
        let refuse = async |identity: Identity, _| {
            identity.subject().parse::<u32>()?;
            let error = Error::new(ErrorCode::LoginRefused, "the trial of account 7 is over");
            Err(error.with_message("<b>Trial</b> 已结束").into())
        };
        sso.provider("corp", jwt())
            .add_login_hook(refuse)
            .add_login_hook(async |_, _| unreachable!())
    });
    let callback = |subject| app.callback(&[("id_token", &app.token(json!({"sub": subject})))]);
    let page = app.browser().get(&callback("7")).await;
    assert_has(&page.refusal("login_refused"), "account 7");
    assert_has(&page.body, "&#60;b&#62;Trial&#60;/b&#62; 已结束");
    assert!(!page.body.contains("account 7"));
    assert_eq!(
        app.browser().api().get(&callback("7")).await.json()["message"],
        "<b>Trial</b> 已结束"
    );

    let page = app.browser().get(&callback("x")).await;
    assert_has(&page.refusal("internal"), "a login hook has failed: invalid digit");
    assert!(page.status == 500 && !page.body.contains("digit"));
    assert_eq!(app.store.live_sessions().await, 0);
}

async fn hooks_get_the_request_of_a_bearer_token_and_of_a_recheck(on: Adapter) {
    let provider = oidc::provider().bearer_audience("api").recheck(Duration::from_secs(60));
    let has_id_3 = Require::check(async |user| user.app_user::<Account>().unwrap().id == 3);
    let idp =
        with_oidc(on.plan().guard("/api", Require::bearer().and(has_id_3)), provider, |sso| {
            // The second hook must still learn why it runs.
            sso.on_login(async |identity| Ok(Identity::new(identity.subject()))).add_login_hook(
                async |identity, context| {
                    let given = context
                        .headers()
                        .get("x-id")
                        .filter(|_| identity.is_bearer() || identity.is_recheck());
                    Ok(identity
                        .with_app_user(account(given.map_or(Ok("1"), |id| id.to_str())?.parse()?)))
                },
            )
        });
    let (browser, _) = idp.log_in(json!({})).await;
    assert_eq!(browser.get("/account").await.json()["id"], 1);
    idp.app.clock.advance(60);
    idp.grant(&idp.token(json!({})));
    assert_eq!(browser.with("x-id", "2").get("/account").await.json()["id"], 2);
    assert_eq!(browser.get("/account").await.json()["id"], 2);

    let token = format!("Bearer {}", idp.token(json!({"aud": "api", "typ": "Bearer"})));
    let client = idp.app.browser().with("authorization", &token);
    assert_eq!(client.with("x-id", "3").get("/api").await.status, 200);
    assert_eq!(client.get("/api").await.status, 403);
}

async fn a_recheck_keeps_the_app_user_unless_a_hook_replaces_it(on: Adapter) {
    let idp = with_oidc(on.plan(), oidc::provider().recheck(Duration::from_secs(60)), |sso| {
        sso.on_login(async |identity| {
            Ok(if identity.is_recheck() { identity } else { identity.with_app_user(account(1)) })
        })
    });
    let (browser, _) = idp.log_in(json!({})).await;
    idp.app.clock.advance(60);
    idp.grant(&idp.token(json!({"name": "Renamed"})));
    assert_eq!(browser.user().await.unwrap()["name"], "Renamed");
    assert_eq!(browser.get("/account").await.json()["id"], 1);
}

async fn a_test_user_can_have_data_and_tokens_or_pass_the_hooks(on: Adapter) {
    let Scripted { app, .. } = with_oidc(on.plan(), oidc::provider().keep_tokens(true), |sso| {
        sso.add_login_hook(async |identity, context| {
            assert_eq!(identity.provider(), "corp");
            assert_eq!(context.client_address(), Some([192, 0, 2, 1].into()));
            assert_eq!(context.headers()["host"], "app.test");
            Ok(identity.with_app_user(account(context.app_state().unwrap_or_default().parse()?)))
        })
    });
    let with = |cookie: Result<String, Error>| app.browser().with("cookie", &cookie.unwrap());
    let given = with(act_as(&app.sso, Identity::new("a").with_app_user(account(1))).await);
    assert_eq!(given.get("/account").await.json()["id"], 1);

    let user = ActAs::new(Identity::new("b")).tokens(Tokens::new("access").with_id_token("id"));
    let headers = [(http::header::HOST, "app.test".parse().unwrap())].into_iter().collect();
    let context =
        LoginContext::default().with_client_address([192, 0, 2, 1].into()).with_headers(headers);
    let hooked =
        with(user.clone().run_hooks(context.clone().with_app_state("2")).sign_in(&app.sso).await);
    assert_eq!(hooked.get("/account").await.json()["id"], 2);
    assert_eq!(
        [hooked.get("/token").await.body, hooked.get("/id-token").await.body],
        ["access", "id"]
    );
    assert_eq!(
        user.run_hooks(context).sign_in(&app.sso).await.unwrap_err().code(),
        ErrorCode::Internal
    );
}

async fn a_custom_providers_app_user_survives_a_posted_callback(on: Adapter) {
    use idaas_core::provider::{Context, Login, Message, Options, Provider, Reply, Verified};
    struct Own;
    #[idaas_core::async_trait]
    impl Provider for Own {
        fn options(&self) -> Options {
            Options::new().idp_initiated(true)
        }
        async fn start(&self, _: &Context, _: &Login) -> Result<Reply, Error> {
            unreachable!()
        }
        async fn finish(
            &self,
            cx: &Context,
            _: &Message,
            _: Option<&Login>,
        ) -> Result<Verified, Error> {
            let identity = Identity::new("a").with_app_user(account(5));
            Ok(Verified::new(identity, "message", cx.now() + Duration::from_secs(60)))
        }
    }
    let provider: Box<dyn Provider> = Box::new(Own);
    let app = on.with(provider);
    let browser = app.browser();
    browser.post_from_idp("/sso/corp/callback", &[]).await;
    assert_eq!(browser.get("/account").await.json()["id"], 5);
}

async fn a_hook_that_panics_or_hangs_fails_only_its_own_login(on: Adapter) {
    let hook = async |identity: idaas_core::Identity| {
        match identity.subject() {
            "panics" => panic!("this hook panics on purpose"),
            "hangs" => std::future::pending().await,
            _ => tokio::time::sleep(Duration::from_millis(50)).await,
        }
        Ok(identity)
    };
    let start =
        |limits| on.plan().start(|sso| sso.provider("corp", jwt()).on_login(hook).limits(limits));
    let app = start(idaas_core::Limits::new().hook_timeout(Duration::from_millis(20)));
    for (subject, cause) in [("panics", "has panicked"), ("hangs", "`limits.hook_timeout`")] {
        assert!(app.refuses(&app.token(json!({"sub": subject})), "internal").await.contains(cause));
    }
    // At a login, a hook may take longer than a call to the IdP.
    let app = start(idaas_core::Limits::new().outbound_timeout(Duration::from_millis(1)));
    assert!(app.signed_in(json!({})).await.user().await.is_some());
}

on_both! {
    a_hook_that_panics_or_hangs_fails_only_its_own_login,
    a_handler_extracts_what_a_hook_attached,
    hooks_run_in_order_and_see_the_request,
    a_hooks_message_is_shown_as_text_and_its_own_error_is_only_logged,
    hooks_get_the_request_of_a_bearer_token_and_of_a_recheck,
    a_recheck_keeps_the_app_user_unless_a_hook_replaces_it,
    a_test_user_can_have_data_and_tokens_or_pass_the_hooks,
    a_custom_providers_app_user_survives_a_posted_callback,
}
