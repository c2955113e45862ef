//! One axum and one actix-web instance on one store, with no sticky sessions.

use futures_util::future::join_all;
use idaas_core::Oidc;
use idaas_core::store::RedisStore;
use idaas_tests::real::{LOGIN, RealIdp};

use super::*;

/// Processes. `first` is on the adapter under test.
async fn pair(on: Adapter, issuer: &App, redis: &Redis, provider: &str) -> [Instance; 2] {
    let settings =
        settings(issuer, &format!("store = '{}'\nlimits.store_timeout = 60", redis.url), provider);
    [Instance::start(on, &settings).await, Instance::start(on.other(), &settings).await]
}

pub async fn signed_in_at(browsers: &[Browser; 2]) -> [bool; 2] {
    [browsers[0].user().await.is_some(), browsers[1].user().await.is_some()]
}

async fn a_jwt_login_begins_on_one_process_and_ends_on_the_other(on: Adapter) {
    let (issuer, redis) = (on.app(), Redis::start(&[]).await);
    let (instances, browser) = (
        pair(on, &issuer, &redis, &(jwt_settings() + "idp_initiated = false")).await,
        issuer.browser(),
    );
    let both = instances.each_ref().map(|instance| instance.route(&issuer, &browser));
    let to_idp = both[0].get("/me?id=1").await;
    both[1]
        .visit(&issuer.answer(&to_idp, json!({})))
        .await
        .is_page(&format!("{}/me?id=1", issuer.url));
    let copies = both.each_ref().map(Browser::copy);
    assert_eq!(signed_in_at(&copies).await, [true; 2]);
    both[0].post("/sso/logout", &[]).await;
    assert_eq!(signed_in_at(&copies).await, [false; 2]);
}

async fn a_saml_login_crosses_processes_at_each_step_and_the_idp_ends_it_on_both(on: Adapter) {
    let (issuer, redis) = (on.app(), Redis::start(&[]).await);
    let (instances, browser) =
        (pair(on, &issuer, &redis, &saml_settings()).await, issuer.browser());
    let both = instances.each_ref().map(|instance| instance.route(&issuer, &browser));
    let response = keys::b64(issuer.solicited_response(&both[0].get("/me").await));
    let bounce =
        both[1].cross_site().post("/sso/corp/callback", &[("SAMLResponse", &response)]).await;
    both[0].follow(bounce).await.is_page(&format!("{}/me", issuer.url));
    assert_eq!(signed_in_at(&both).await, [true; 2]);
    let request = issuer.saml_message("LogoutRequest", "slo", "<saml:NameID>alice</saml:NameID>");
    let idp = instances[1].route(&issuer, &issuer.browser());
    assert_eq!(
        idp.get(&format!("/sso/corp/slo?{}", saml::signed_query("SAMLRequest", &request, &RSA)))
            .await
            .status,
        200
    );
    assert_eq!(signed_in_at(&both).await, [false; 2]);
}

async fn an_oidc_login_crosses_processes_and_the_idp_ends_it_on_both(on: Adapter) {
    let (issuer, redis, port) = (on.app(), Redis::start(&[]).await, free_port());
    let (callback, slo) = (
        format!("{}/sso/corp/callback", issuer.url),
        format!("http://127.0.0.1:{port}/sso/corp/slo"),
    );
    let mut idp = RealIdp::new(
        "oidc",
        &issuer.url,
        &[("SP_REDIRECT_URL", &callback), ("SP_BACKCHANNEL_URL", &slo)],
    );
    idp.start().await;
    let provider = format!(
        "protocol = 'oidc'\nissuer = '{}'\nclient_id = 'sp'\nclient_secret = 'sp-secret'",
        idp.url
    );
    let settings = settings(
        &issuer,
        &format!("store = '{}'\nlimits.store_timeout = 60", redis.url),
        &provider,
    );
    let mut first = Command::new(on.example_server());
    let _first = Process::start(
        first.arg(file(&settings)).args(["--listen", &format!("127.0.0.1:{port}")]),
        port,
    )
    .await;
    let (second, browser) = (Instance::start(on.other(), &settings).await, issuer.browser());
    let both = [
        browser.routed(&issuer.url, &format!("http://127.0.0.1:{port}")),
        second.route(&issuer, &browser),
    ];

    both[1]
        .submit(&both[0].visit("/me").await, &LOGIN)
        .await
        .is_page(&format!("{}/me", issuer.url));
    assert_eq!(signed_in_at(&both).await, [true; 2]);
    browser
        .submit(&browser.visit(&format!("{}/session/end", idp.url)).await, &[("logout", "yes")])
        .await;
    assert_eq!(signed_in_at(&both).await, [false; 2]);
}

pub async fn winners(issuer: &App, addresses: [&str; 2], field: (&str, &str)) -> usize {
    let race = addresses.repeat(50).into_iter().map(async |address| {
        let browser = issuer.browser().routed(&issuer.url, address);
        let reply = browser.post_from_idp("/sso/corp/callback", &[field]).await;
        browser
            .user()
            .await
            .ok_or_else(|| assert!(reply.body.contains(">replayed<"), "{}", reply.text()))
    });
    join_all(race).await.iter().flatten().count()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn of_a_hundred_clients_racing_on_two_processes_one_gets_in() {
    let (issuer, redis) = (Adapter::Axum.app(), Redis::start(&[]).await);
    let response = keys::b64(issuer.response(&saml::sign(&issuer.assertion())));
    for (provider, field) in [
        (jwt_settings(), ("id_token", &*issuer.token(json!({})))),
        (saml_settings() + "idp_initiated = true", ("SAMLResponse", &*response)),
    ] {
        let [first, second] = pair(Adapter::Axum, &issuer, &redis, &provider).await;
        assert_eq!(winners(&issuer, [&first.address, &second.address], field).await, 1);
    }
}

/// In this process, which can move their clock.
pub async fn one_refresh_serves_both(stores: [impl Store; 2]) {
    let first = Adapter::Axum.live_plan();
    let mut second = Adapter::Actix.live_plan().at(&first.url);
    second.clock = first.clock.clone();
    let mut idp = RealIdp::oidc(&first.url, &[]);
    idp.start().await;
    let provider = Oidc::new(&idp.url, "sp").client_secret("sp-secret").keep_tokens(true);
    let start = |(plan, store): (idaas_tests::app::Plan, _)| {
        plan.start(|sso| sso.provider("corp", provider.clone()).store(store).limits(patient()))
    };
    let apps: Vec<App> = [first, second].into_iter().zip(stores).map(start).collect();
    let browser = apps[0].browser();
    let mut tokens = vec![browser.submit(&browser.visit("/token").await, &LOGIN).await.body];
    for _ in 0..2 {
        apps[0].clock.advance(3580);
        tokens.extend(
            join_all((0..20).map(async |number| {
                browser.routed(&apps[0].url, &apps[number % 2].address).get("/token").await.body
            }))
            .await,
        );
    }
    tokens.dedup();
    assert_eq!((tokens.len(), idp.log().matches("POST /token").count()), (3, 3), "{tokens:?}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn parallel_requests_on_two_instances_cause_one_token_refresh() {
    let redis = Redis::start(&[]).await;
    one_refresh_serves_both([(); 2].map(|()| RedisStore::new(&redis.url).unwrap())).await;
}

async fn a_guarded_request_is_one_round_trip_and_applications_stay_apart(on: Adapter) {
    let redis = Redis::start(&[]).await;
    let start = || {
        on.plan().start(|sso| {
            sso.provider("corp", jwt())
                .store(RedisStore::new(&redis.url).unwrap())
                .limits(patient())
        })
    };
    let (first, second) = (start(), start());
    let browser = first.signed_in(json!({})).await;
    let writes = || {
        saml::find(&redis.run::<String>(&["INFO", "stats"]), r"total_writes_processed:(\d+)")
            .parse::<u32>()
            .unwrap()
    };
    let (start, before) = (writes(), writes());
    for _ in 0..20 {
        assert_eq!(browser.get("/outer/inner/page").await.status, 200);
    }
    assert_eq!(writes() - before - (before - start), 20);

    // Only a request whose touch may be due asks for the time that is left.
    let key = redis.run::<Vec<String>>(&["KEYS", "idaas:s:*"]).remove(0);
    redis.run::<()>(&["EXPIRE", &key, "1000"]);
    for (seconds, is_touched) in [(0, false), (60, true)] {
        first.clock.advance(seconds);
        assert!(browser.user().await.is_some());
        assert_eq!(redis.run::<u64>(&["TTL", &key]) > 1000, is_touched);
    }

    let (name, _) = second.signed_in(json!({})).await.session_cookie();
    assert_eq!(
        second
            .browser()
            .with("cookie", &format!("{name}={}", browser.session_cookie().1))
            .user()
            .await,
        None
    );
    second.sso.end_sessions("corp", "alice").await.unwrap();
    assert!(browser.user().await.is_some());
}

async fn a_session_under_another_key_is_no_session(on: Adapter) {
    let redis = Redis::start(&[]).await;
    let app = on.plan().start(|sso| {
        sso.provider("corp", jwt()).store(RedisStore::new(&redis.url).unwrap()).limits(patient())
    });
    let browsers = [app.signed_in(json!({})).await, app.signed_in(json!({"sub": "bob"})).await];
    let sessions: Vec<String> = redis.run(&["KEYS", "idaas:s:*"]);
    redis.run::<()>(&["COPY", &sessions[0], &sessions[1], "REPLACE"]);
    assert!(matches!(signed_in_at(&browsers).await, [true, false] | [false, true]));
}

async fn the_first_secret_seals_and_all_open(on: Adapter) {
    const NEW: &str = "a newer test secret of 32 characters";
    let old = on.with(jwt().idp_initiated(false));
    let start = |secrets: &[&str]| {
        let sso = secrets
            .iter()
            .fold(idaas_core::Sso::builder(&old.url), |sso, secret| sso.secret(*secret));
        on.plan().at(&old.url).serve(
            sso.provider("corp", jwt().idp_initiated(false))
                .store(old.store.clone())
                .build()
                .unwrap(),
        )
    };
    let (both, new) = (start(&[NEW, SECRET]), start(&[NEW]));
    for (begins, ends, opens) in
        [(&old, &both, true), (&both, &new, true), (&old, &new, false), (&both, &old, false)]
    {
        let browser = begins.browser();
        let callback = old.answer(&browser.get("/mail").await, json!({}));
        assert_eq!(
            browser.routed(&old.url, &ends.address).visit(&callback).await.status == 200,
            opens
        );
        assert_eq!(
            browser.routed(&old.url, &new.address).user().await.is_some(),
            opens,
            "a session needs no secret"
        );
    }
}

on_both! { the_first_secret_seals_and_all_open }
on_both! {
    installed:
    a_jwt_login_begins_on_one_process_and_ends_on_the_other,
    a_saml_login_crosses_processes_at_each_step_and_the_idp_ends_it_on_both,
    an_oidc_login_crosses_processes_and_the_idp_ends_it_on_both,
    a_guarded_request_is_one_round_trip_and_applications_stay_apart,
    a_session_under_another_key_is_no_session,
}
