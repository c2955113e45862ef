//! `Step::send` asserts the limits on cookies and heads for every request here.

use futures_util::future::join_all;
use idaas_core::Sso;
use idaas_tests::app::jwt;
use idaas_tests::journey::{Protocol, Step, World, assert_cookies_fit, long_page};
use idaas_tests::{Adapter, form, on_both, param, saml};
use serde_json::json;

use crate::password;

async fn tabs_that_open_at_once_keep_the_cookies_small_and_all_land(on: Adapter) {
    for protocol in Protocol::WITH_PAGE {
        let world = World::new(on, protocol);
        let (browser, mut random) = (world.browser(), fastrand::Rng::with_seed(1));
        let long = [500, 700, 1500, 2500, 400, 400, 400, 400, 400];
        let long = long.map(|length| long_page(&mut random, length));
        let pages = (0..25).map(|tab| format!("/mail?tab={tab}")).chain(long).collect::<Vec<_>>();
        // No request sees the cookies of another.
        let begin = async |page: &String| Step::get(page).send(&world.browser()).await;
        let replies = join_all(pages.iter().map(begin)).await;
        for reply in &replies {
            browser.keep_cookies_of(reply);
            assert_cookies_fit(&browser);
        }
        assert_eq!(world.app.store.memory.entries(), 0);
        for (page, reply) in pages.iter().zip(replies) {
            let landed = world.go_on(&browser, reply).await;
            // Long pages compete for the same cookies, so one may lose its query.
            let is_shortened = page.len() > 100 && landed.url == world.url("/mail");
            landed.is_page(&world.url(if is_shortened { "/mail" } else { page }));
        }
    }
}

async fn a_page_of_2500_characters_is_kept_by_redirects_alone(on: Adapter) {
    let mut random = fastrand::Rng::with_seed(2);
    for protocol in Protocol::WITH_PAGE.into_iter().chain([Protocol::ExactCas]) {
        let plan = on.plan().at("https://app.test");
        // Partitioned cookies have the longest attributes.
        let world = World::start(plan, protocol, |sso| sso.frame_ancestors(["https://p.test"]));
        for length in (100..=2500).step_by(300) {
            let (browser, page) = (world.browser(), long_page(&mut random, length));
            let mut reply = Step::get(&page).send(&browser).await;
            while let Some(step) = world.next(&reply, "alice") {
                assert_eq!(reply.status / 100, 3, "{length}");
                reply = step.send(&browser).await;
            }
            reply.is_page(&world.url(&page));
            assert_eq!(world.idp_visits(), 1);
        }
    }
}

async fn the_fullest_head_leaves_room_for_the_applications_headers(on: Adapter) {
    let portals = (0..8).map(|number| format!("https://portal-{number}.example.com"));
    let plan = on.plan().at("https://app.test");
    let world = World::start(plan, Protocol::Saml, |sso| sso.frame_ancestors(portals));
    let query = long_page(&mut fastrand::Rng::with_seed(6), 2800).split_off("/mail".len());
    let mut fullest = 0;
    for length in (2400..2800).step_by(10) {
        let page = format!("/{}{}", "p".repeat(90), &query[..length]);
        let reply =
            world.browser().get(&format!("/sso/login?{}", form(&[("return_to", &page)]))).await;
        fullest = fullest.max(reply.head_bytes());
    }
    assert!((3800..=4096 - 150).contains(&fullest), "{fullest}");
}

async fn a_longer_page_still_signs_in(on: Adapter) {
    let (noise, repeats) = (long_page(&mut fastrand::Rng::with_seed(3), 6000), "x".repeat(6000));
    let repeats = format!("/mail?{repeats}");
    for protocol in Protocol::WITH_PAGE {
        let world = World::new(on, protocol);
        world.open(&world.browser(), &noise).await.is_page(&world.url("/mail"));
        world.open(&world.browser(), &repeats).await.is_page(&world.url(&repeats));
        world.open(&world.app.browser(), &repeats).await.is_page(&world.url("/mail"));
    }
}

async fn several_long_pages_take_free_cookies_and_then_the_oldest(on: Adapter) {
    let world = World::new(on, Protocol::Saml);
    let (browser, mut random) = (world.browser(), fastrand::Rng::with_seed(4));
    let mut tabs = Vec::new();
    for _ in 0..6 {
        let page = long_page(&mut random, 300);
        tabs.push((world.answer(&browser, &page, "alice").await, page));
        // Another visitor changes whose turn it is among the cookie names.
        world.browser().get(&long_page(&mut random, 900)).await;
    }
    for (number, (answer, page)) in tabs.iter().enumerate() {
        let landed = world.go_on(&browser, answer.send(&browser).await).await;
        landed.is_page(&world.url(if number == 0 { "/mail" } else { page }));
    }
}

async fn the_chooser_and_the_password_form_keep_a_long_page(on: Adapter) {
    let page = long_page(&mut fastrand::Rng::with_seed(5), 2500).replace(['x', 'y', 'z'], "&");
    let plan = on.plan().at("https://app.test");
    let world = World::start(plan, Protocol::Oidc, |sso| sso.provider("other", jwt()));
    let browser = world.browser();
    let chooser = world.open(&browser, &page).await;
    world.open(&browser, &chooser.links()[0]).await.is_page(&world.url(&page));

    let app = on
        .plan()
        .start(|sso| sso.provider("corp", password::provider()).http_client(password::idp()));
    let browser = app.browser();
    let form = Step::get(&page).send(&browser).await;
    let landed = browser.submit(&form, &[("username", "alice"), ("password", "p")]).await;
    landed.is_page(&format!("{}{page}", app.url));
}

async fn a_long_message_from_the_idp_goes_on_by_a_page(on: Adapter) {
    let world = World::new(on, Protocol::Oidc);
    let browser = world.browser();
    let answer = world.answer(&browser, "/mail", "alice").await.url;
    let [code, state] = ["code", "state"].map(|name| param(&answer, name).unwrap());
    let fields = [("code", &*code), ("state", &state), ("session_state", &"s".repeat(3500))];
    let bounce = browser.cross_site().post("/sso/corp/callback", &fields).await;
    assert!(bounce.head_bytes() < 4096);
    world.go_on(&browser, bounce).await.is_page(&world.url("/mail"));

    let (world, page) = (World::new(on, Protocol::Jwt), format!("/mail?{}", "a=b&".repeat(600)));
    let token = world.app.token(json!({}));
    let from_portal =
        format!("/sso/corp/callback?{}", form(&[("id_token", &token), ("target_url", &page)]));
    world.open(&world.browser(), &from_portal).await.is_page(&world.url(&page));
}

async fn an_idp_that_takes_only_a_short_state_gets_one(on: Adapter) {
    let app = on.with(saml::provider().max_state_length(76).idp_initiated(false));
    let browser = app.browser();
    let to_idp = browser.get("/mail?id=1").await;
    assert_eq!(saml::request_id(&to_idp).len(), 76);
    let landed = browser.post_saml(&app.solicited_response(&to_idp)).await;
    landed.is_page(&format!("{}/mail?id=1", app.url));

    for length in [75, 1501] {
        let builder = Sso::builder(&app.url).provider("corp", jwt().max_state_length(length));
        assert_eq!(builder.build().unwrap_err().key(), "providers.corp.max_state_length");
    }
}

async fn a_saml_response_that_has_only_the_relay_state_keeps_its_page(on: Adapter) {
    let app = on.with(saml::provider().idp_initiated(true));
    let browser = app.browser();
    let state = browser.get("/mail?id=1").await.param("RelayState");
    let response = idaas_tests::keys::b64(app.response(&saml::sign(&app.assertion())));
    let fields = [("SAMLResponse", &*response), ("RelayState", &state)];
    let landed = browser.post_from_idp("/sso/corp/callback", &fields).await;
    landed.is_page(&format!("{}/mail?id=1", app.url));
}

on_both! {
    tabs_that_open_at_once_keep_the_cookies_small_and_all_land,
    a_page_of_2500_characters_is_kept_by_redirects_alone,
    the_fullest_head_leaves_room_for_the_applications_headers,
    a_longer_page_still_signs_in,
    several_long_pages_take_free_cookies_and_then_the_oldest,
    the_chooser_and_the_password_form_keep_a_long_page,
    a_long_message_from_the_idp_goes_on_by_a_page,
    an_idp_that_takes_only_a_short_state_gets_one,
    a_saml_response_that_has_only_the_relay_state_keeps_its_page,
}
