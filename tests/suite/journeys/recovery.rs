use std::sync::Arc;

use futures_util::FutureExt;
use idaas_core::Sso;
use idaas_tests::app::jwt;
use idaas_tests::journey::{Protocol, Step, World, long_page};
use idaas_tests::{Adapter, Reply, keys, log, on_both, param, saml};
use serde_json::json;
use tokio::sync::Notify;

const PAGE: &str = "/mail?id=7";

async fn a_callback_without_its_login_starts_again_and_keeps_the_page(on: Adapter) {
    for protocol in Protocol::WITH_STATE {
        let world = World::start(on.plan(), protocol, |sso| sso);
        let page = world.url(PAGE);

        let other_host = page.replace("localhost", "127.0.0.1");
        world.open(&world.browser(), &other_host).await.is_page(&page);
        assert_eq!(world.idp_visits(), 2);

        let (browser, other_client) = (world.browser(), world.app.browser());
        let answer = world.answer(&other_client, PAGE, "alice").await;
        world.go_on(&browser, answer.send(&browser).await).await.is_page(&page);
        assert_eq!(world.idp_visits(), 2);

        let browser = world.browser();
        let to_idp = browser.get(PAGE).await;
        world.app.clock.advance(15 * 60);
        world.go_on(&browser, to_idp).await.is_page(&page);
        assert_eq!(world.idp_visits(), 2);
    }
}

async fn an_answer_that_expired_on_its_way_starts_again(on: Adapter) {
    for protocol in [Protocol::JwtWithState, Protocol::Saml] {
        let world = World::new(on, protocol);
        let browser = world.browser();
        let answer = world.answer(&browser, PAGE, "alice").await;
        world.app.clock.advance(3600);
        world.go_on(&browser, answer.send(&browser).await).await.is_page(&world.url(PAGE));
        assert_eq!(world.idp_visits(), 2);
    }
    let app = on.with(jwt().idp_initiated(false));
    let (browser, wrong_clock) = (app.browser().person(), json!({"exp": app.clock.unix() - 61}));
    browser.visit(&app.answer(&browser.get(PAGE).await, wrong_clock)).await.refusal("expired");
}

async fn a_failed_new_authentication_does_not_send_its_user_round_again(on: Adapter) {
    let app = on.with(jwt().reauth_url("https://idp.test/login?prompt=login"));
    let (browser, wrong_clock) =
        (app.signed_in(json!({})).await, json!({"exp": app.clock.unix() - 61}));
    browser.visit(&app.answer(&browser.get("/recent").await, wrong_clock)).await.refusal("expired");
}

async fn keycloaks_answer_to_a_tab_that_timed_out_starts_again_once(on: Adapter) {
    for protocol in [Protocol::Oidc, Protocol::Saml] {
        let world = World::new(on, protocol);
        let (app, browser) = (&world.app, world.browser());
        let time_out = async |to_idp: &Reply| {
            if protocol == Protocol::Oidc {
                let error =
                    "error=temporarily_unavailable&error_description=authentication_expired";
                return browser
                    .visit(&format!("/sso/corp/callback?{error}&state={}", to_idp.param("state")))
                    .await;
            }
            let status = saml::SUCCESS.replace(
                r#"Success"/>"#,
                r#"Responder"/><samlp:StatusMessage>authentication_expired</samlp:StatusMessage>"#,
            );
            let answers = format!(r#" InResponseTo="{}"$0"#, saml::request_id(to_idp));
            let response = app.saml_message("Response", "callback", &status);
            browser.post_saml(&saml::edit(&response, " Destination", &answers)).await
        };
        let again = time_out(&browser.get(PAGE).await).await;
        assert!(
            time_out(again.starts_again()).await.refusal("unknown_request").contains("_expired")
        );
        world.go_on(&browser, again).await.is_page(&world.url(PAGE));
    }
}

async fn an_error_without_a_state_is_shown_and_starts_nothing(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let browser = world.browser();
    browser.get(PAGE).await;
    browser.get("/sso/corp/callback?error=access_denied").await.refusal("access_denied");
}

async fn a_made_up_ticket_or_token_writes_nothing_to_the_store(on: Adapter) {
    let world = World::new(on, Protocol::Jwt);
    let browser = world.browser();
    for query in ["sso_ticket=x", "id_token=x"] {
        assert!(browser.visit(&format!("/sso/corp/callback?{query}")).await.status >= 400);
    }
    assert!(!world.app.store.calls().contains(&"claim"));
}

async fn a_login_without_room_for_its_page_starts_again_too(on: Adapter) {
    let long = long_page(&mut fastrand::Rng::with_seed(1), 2500);
    for (protocol, wanted, kept) in
        [(Protocol::ExactCas, PAGE, "/"), (Protocol::Saml, &long, "/mail")]
    {
        let world = World::start(on.plan(), protocol, |sso| sso);
        let (browser, page) =
            (world.browser(), world.url(wanted).replace("localhost", "127.0.0.1"));
        world.open(&browser, &page).await.is_page(&world.url(kept));
        assert!(browser.user().await.is_some());
    }
}

async fn the_message_that_led_to_a_restart_is_never_accepted(on: Adapter) {
    for protocol in Protocol::WITH_STATE {
        let world = World::new(on, protocol);
        let (victim, attacker) = (world.browser(), world.browser());
        victim.get("/mail").await;
        let planted = world.answer(&attacker, PAGE, "mallory").await;
        let reply = victim.follow(planted.send(&victim).await).await;
        assert_eq!(victim.user().await, None);
        world.go_on(&victim, reply).await.is_page(&world.url(PAGE));
        assert_eq!(victim.user().await.unwrap()["subject"], "alice");
        assert_eq!(world.refused_codes(), 0);
    }
}

async fn a_login_starts_again_only_once(on: Adapter) {
    for protocol in Protocol::WITH_STATE {
        let world = World::new(on, protocol);
        let page = world.open(&world.browser().without_cookies(), PAGE).await;
        page.refusal("unknown_request");
        assert_eq!(param(&page.links()[0], "return_to").unwrap(), world.url(PAGE));
        assert_eq!(world.idp_visits(), 2);

        let browser = world.browser();
        let mut reply = browser.get(PAGE).await;
        for _ in 0..2 {
            world.app.clock.advance(15 * 60);
            reply = browser.follow(world.next(&reply, "alice").unwrap().send(&browser).await).await;
        }
        reply.refusal("unknown_request");
    }
    let world = World::new(on, Protocol::ExactCas);
    world.open(&world.browser().without_cookies(), PAGE).await.refusal("cookies_disabled");
    assert_eq!(world.idp_visits(), 1);

    let (world, long) = (World::new(on, Protocol::Saml), &mut fastrand::Rng::with_seed(2));
    let browser = world.browser().without_cookies();
    world.open(&browser, &long_page(long, 2500)).await.refusal("unknown_request");
}

async fn instances_with_different_secrets_stop_after_one_restart(on: Adapter) {
    let apps = [(); 2].map(|()| {
        let sso = Sso::builder("https://app.test").provider("corp", jwt().idp_initiated(false));
        on.plan().at("https://app.test").serve(sso.build().unwrap())
    });
    let first = apps[0].browser();
    let second = first.routed(&apps[1].url, &apps[1].address);
    let again = second.get(&apps[0].answer(&first.get(PAGE).await, json!({}))).await;
    let page = first.get(&apps[0].answer(again.starts_again(), json!({}))).await;
    assert!(page.refusal("unknown_request").contains("`secret`"));
}

async fn an_idp_that_always_returns_one_old_state_is_not_visited_for_ever(on: Adapter) {
    let app = on.with(jwt().idp_initiated(false));
    let (browser, old) = (app.browser(), app.browser().get(PAGE).await);
    for _ in 0..3 {
        browser.get(&app.answer(&old, json!({}))).await.starts_again();
    }
    browser.get(&app.answer(&old, json!({}))).await.refusal("unknown_request");
}

async fn a_restart_keeps_the_demand_for_a_new_authentication_and_is_logged(on: Adapter) {
    let app = on.with(jwt().reauth_url("https://idp.test/login?prompt=login"));
    let (browser, subject) = (app.browser(), keys::unique());
    let answer = app.answer(&app.browser().get("/recent").await, json!({"sub": subject}));
    let again = browser.get(&answer).await;
    assert_eq!(again.starts_again().param("prompt"), "login");
    let event = log::lines_with(&subject).remove(0);
    assert!(event.contains("login_restarted") && event.contains("unknown_request"), "{event}");

    let old = json!({"auth_time": app.clock.unix() - 3600});
    browser.get(&app.answer(&again, old)).await.refusal("stale_authentication");
}

async fn no_change_to_a_state_finishes_another_login_or_picks_the_page(on: Adapter) {
    let app = on.with(jwt().idp_initiated(false));
    let browser = app.browser();
    let state = browser.get(PAGE).await.param("target_url");
    let finish = async |state: &str| {
        let (browser, token) = (browser.copy(), app.token(json!({})));
        let reply =
            browser.get(&app.callback(&[("id_token", &token), ("target_url", state)])).await;
        browser.user().await.map(|_| reply.location())
    };
    for place in [3, 4, 20, 50, 75] {
        let mut changed = state.clone();
        changed.replace_range(place..=place, if &state[place..=place] == "1" { "2" } else { "1" });
        assert_eq!(finish(&changed).await, None, "{place}");
    }
    let other = app.browser().get("/admin").await.param("target_url");
    let spliced = format!("{}{}", &state[..76], &other[76..]);
    assert_eq!(finish(&spliced).await, Some(format!("{}/", app.url)));
    assert_eq!(finish(&state).await, None, "a login is answered once, in whatever form");
}

async fn a_state_works_once_even_with_a_new_message(on: Adapter) {
    let world = World::new(on, Protocol::JwtWithState);
    let browser = world.browser();
    let to_idp = browser.get(PAGE).await;
    world.go_on(&browser, browser.get(&world.next(&to_idp, "alice").unwrap().url).await).await;
    world.app.clock.advance(15 * 60 - 1);
    browser.visit(&world.next(&to_idp, "mallory").unwrap().url).await.starts_again();
    assert_eq!(browser.user().await.unwrap()["subject"], "alice");
}

async fn a_doubled_callback_takes_its_user_to_the_page(on: Adapter) {
    for protocol in Protocol::WITH_PAGE.into_iter().chain([Protocol::ExactCas]) {
        let world = World::new(on, protocol);
        for first_reply_arrives in [true, false] {
            let browser = world.browser();
            let mut step = world.answer(&browser, PAGE, "alice").await;
            if protocol == Protocol::Saml {
                step = Step::get(step.send(&browser).await.location());
            }
            let thief = browser.copy();
            let first = step.send(&browser.copy()).await;
            let second = step.send(&browser).await;
            if first_reply_arrives {
                browser.keep_cookies_of(&first);
            }
            world.go_on(&browser, second).await.is_page(&world.url(PAGE));
            assert_eq!(world.idp_visits(), if first_reply_arrives { 1 } else { 2 });

            thief.follow(step.send(&thief).await).await;
            assert_eq!(thief.user().await, None);
        }
        assert_eq!(world.refused_codes(), 0);
    }
}

/// A world whose login hook announces its first call and waits to be let go.
fn with_slow_hook(on: Adapter, protocol: Protocol) -> (World, Arc<Notify>, Arc<Notify>) {
    let (entered, release) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let signals = Arc::new(std::sync::Mutex::new(Some((entered.clone(), release.clone()))));
    let world = World::start(on.plan(), protocol, |sso| {
        sso.on_login(move |identity| {
            let signals = signals.lock().unwrap().take();
            async move {
                if let Some((entered, release)) = signals {
                    entered.notify_one();
                    release.notified().await;
                }
                Ok(identity)
            }
        })
    });
    (world, entered, release)
}

async fn the_second_of_two_callbacks_waits_for_the_first(on: Adapter) {
    for protocol in [Protocol::Jwt, Protocol::Oidc] {
        let (world, entered, release) = with_slow_hook(on, protocol);
        let browser = world.browser();
        let step = world.answer(&browser, PAGE, "alice").await;
        let second = async {
            entered.notified().await;
            world.app.store.calls();
            let polls = async {
                let mut reads = 0;
                idaas_tests::process::eventually("the second request polls", async || {
                    reads += world.app.store.calls().iter().filter(|call| **call == "read").count();
                    reads >= 3
                })
                .await;
                release.notify_one();
            };
            tokio::join!(step.send(&browser), polls).0
        };
        let (_, second) = tokio::join!(step.send(&browser), second);
        world.go_on(&browser, second).await.is_page(&world.url(PAGE));
        assert_eq!((world.idp_visits(), world.refused_codes()), (1, 0));
    }
}

/// Only axum drops a request whose client has gone.
#[tokio::test(flavor = "multi_thread")]
async fn a_reload_during_the_callback_does_not_wait_for_the_dropped_request() {
    let (world, entered, _release) = with_slow_hook(Adapter::Axum, Protocol::Oidc);
    let browser = world.browser();
    let step = world.answer(&browser, PAGE, "alice").await;
    tokio::select! {
        reply = step.send(&browser) => panic!("{reply:?}"),
        calls = entered.notified().map(|()| world.app.store.calls()) => assert!(!calls.contains(&"release")),
    };
    let released = async || world.app.store.calls().contains(&"release");
    idaas_tests::process::eventually("the lock is released", released).await;
    world.go_on(&browser, step.send(&browser).await).await.is_page(&world.url(PAGE));
    assert_eq!(world.refused_codes(), 0);
}

on_both! {
    a_callback_without_its_login_starts_again_and_keeps_the_page,
    an_answer_that_expired_on_its_way_starts_again,
    keycloaks_answer_to_a_tab_that_timed_out_starts_again_once,
    a_failed_new_authentication_does_not_send_its_user_round_again,
    an_error_without_a_state_is_shown_and_starts_nothing,
    a_made_up_ticket_or_token_writes_nothing_to_the_store,
    a_login_without_room_for_its_page_starts_again_too,
    the_message_that_led_to_a_restart_is_never_accepted,
    a_login_starts_again_only_once,
    instances_with_different_secrets_stop_after_one_restart,
    an_idp_that_always_returns_one_old_state_is_not_visited_for_ever,
    a_restart_keeps_the_demand_for_a_new_authentication_and_is_logged,
    no_change_to_a_state_finishes_another_login_or_picks_the_page,
    a_state_works_once_even_with_a_new_message,
    a_doubled_callback_takes_its_user_to_the_page,
    the_second_of_two_callbacks_waits_for_the_first,
}
