//! Which changes to a connection end its sessions.

use tokio::sync::Notify;

use super::*;

/// Each is a change after which the old sessions must be gone. `None` removes the connection.
fn endings() -> [Option<Connection>; 4] {
    let sold = serde_json::to_value(jwt_row("acme")).unwrap();
    let sold = serde_json::from_value(merged(sold, json!({"organization": "buyer"}))).unwrap();
    let moved = jwt_row("acme").with("issuer", "https://other.test/");
    [None, Some(jwt_row("acme").with_enabled(false)), Some(moved), Some(sold)]
}

fn apply(site: &Site, ending: &Option<Connection>) {
    site.table.remove("acme");
    ending.iter().for_each(|row| site.table.put(row.clone()));
}

async fn removing_disabling_or_handing_over_a_connection_ends_its_sessions_for_good(on: Adapter) {
    for ending in endings() {
        for noticed_by in ["a visitor", "a session", "the call", "a new instance"] {
            let site = Site::new(on, [jwt_row("acme"), jwt_row("other")]);
            let [first, second] = [site.signed_in("acme").await, site.signed_in("acme").await];
            let other = site.signed_in("other").await;
            apply(&site, &ending);
            match noticed_by {
                "the call" => site.app.sso.reload_connection("acme").await.unwrap(),
                "a new instance" => assert!(!is_in(&site.twin(on).serving(&first)).await),
                _ => site.app.clock.advance(REFRESH),
            }
            match noticed_by {
                "a visitor" => drop(site.app.browser().get("/sso/acme/login").await),
                _ => assert!(!is_in(&first).await, "{ending:?} {noticed_by}"),
            }
            site.edit(jwt_row("acme"));
            assert!(!is_in(&first).await && !is_in(&second).await, "{ending:?} {noticed_by}");
            assert!(is_in(&other).await && is_in(&site.signed_in("acme").await).await);
        }
    }
}

async fn a_time_of_being_broken_hides_no_change_of_issuer(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let browser = site.signed_in("acme").await;
    for row in [jwt_row("acme").with("key", "typo"), endings()[2].clone().unwrap(), jwt_row("acme")]
    {
        site.edit(row);
        site.app.browser().get("/sso/acme/login").await;
    }
    assert!(!is_in(&browser).await);
}

async fn an_instance_that_never_saw_the_connection_can_end_its_sessions(on: Adapter) {
    for ending in &endings() {
        let site = Site::new(on, [jwt_row("acme")]);
        // The record of the connection's stamp is kept for periods of twelve hours.
        site.app.clock.advance(43_190 - site.app.clock.unix() % 43_200);
        let browser = site.signed_in("acme").await;
        site.app.clock.advance(20);
        site.twin(on).app.sso.reload_connection("acme").await.unwrap();
        assert!(is_in(&browser).await);
        apply(&site, ending);
        site.twin(on).app.sso.reload_connection("acme").await.unwrap();
        assert!(!is_in(&browser).await);
    }
}

async fn a_login_with_the_new_issuer_does_not_hide_the_old_one_from_a_reload(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let old = site.signed_in("acme").await;
    site.table.put(jwt_row("acme").with("issuer", "https://other.test/"));
    let restarted = site.twin(on);
    let new = restarted.serving(&site.app.browser());
    new.visit(&callback(&site.app, "acme", json!({"iss": "https://other.test/"}))).await;
    restarted.app.sso.reload_connection("acme").await.unwrap();
    assert_eq!(site.app.store.live_sessions().await, 1);
    assert!(is_in(&new).await && !is_in(&old).await);
}

async fn the_record_of_earlier_issuers_stops_growing(on: Adapter) {
    let site = Site::new(on, []);
    site.app.clock.advance(43_200 - site.app.clock.unix() % 43_200);
    for issuer in (0..20).map(|number| format!("https://idp{number}.test/")) {
        site.edit(jwt_row("acme").with("issuer", &*issuer));
        assert!(is_in(&site.log_in("acme", json!({"iss": issuer})).await.0).await);
    }
    assert_eq!(site.app.store.written().iter().map(|mark| mark.lines().count()).max(), Some(16));
}

async fn a_removal_that_nobody_asks_about_is_noticed_too(on: Adapter) {
    let site = Site::start(on.plan(), [jwt_row("acme")], |sso| {
        sso.connection_settings(settings().refresh(Duration::from_millis(100)))
    });
    let _browser = site.signed_in("acme").await;
    site.table.remove("acme");
    site.app.clock.advance(1);
    eventually("the end", async || site.app.store.live_sessions().await == 0).await;
}

async fn sessions_that_the_store_failed_to_end_do_not_come_back(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let browser = site.signed_in("acme").await;
    for row in [jwt_row("acme").with_enabled(false), jwt_row("acme")] {
        site.app.store.set_broken(Some("delete_tagged once"));
        site.table.put(row);
        assert!(site.app.sso.reload_connection("acme").await.is_err());
    }
    assert!(!is_in(&browser).await);
}

async fn a_new_key_secret_label_or_domain_keeps_the_sessions(on: Adapter) {
    let site = Site::new(on, [jwt_row("a"), saml_row("b"), oidc_row("c")]);
    let (a, b, c) =
        (site.signed_in("a").await, site.app.browser(), site.signed_in_by_oidc("c").await);
    site.post_saml(&b, "b", &saml::sign(&site.assertion("b"))).await;
    let rotated = jwt_row("a").with("key", keys::public_pem(&OTHER_RSA)).with("label", "New");
    site.table.put(rotated.with_domains(["a.example", "more.example"]));
    site.table.put(saml_row("b").with("metadata", saml::metadata(saml::ISSUER, &OTHER_RSA)));
    site.edit(oidc_row("c").with("client_secret", "rotated"));
    assert!(is_in(&a).await && is_in(&b).await && is_in(&c).await);
    site.log_in("a", json!({})).await.1.refusal("bad_signature");

    site.table.put(jwt_row("a").with_domains(["more.example"]));
    site.table.put(saml_row("b").with("metadata", saml::metadata("https://other.test", &RSA)));
    site.edit(oidc_row("c").with("issuer", "https://other.test/realm"));
    assert!(!is_in(&a).await && !is_in(&b).await && !is_in(&c).await);
    site.edit(jwt_row("a"));
    assert!(!is_in(&a).await, "a session that lost its domain stays ended");
}

async fn a_session_that_has_just_passed_is_judged_again_after_a_change(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let browser = site.signed_in("acme").await;
    assert!(is_in(&browser).await);
    site.table.put(jwt_row("acme").with_domains(["more.example"]));
    site.app.sso.reload_connection("acme").await.unwrap();
    assert!(!is_in(&browser).await);
}

async fn every_protocol_has_an_issuer_whose_change_ends_sessions(on: Adapter) {
    let oauth = json!({"protocol": "oauth2", "client_id": "c", "login_url": "https://idp.test/a", "token_url": "https://idp.test/t", "user_info_url": "https://idp.test/u"});
    let cas = json!({"protocol": "cas", "server_url": "https://idp.test/cas"});
    let by_url = json!({"protocol": "saml", "metadata_url": "https://idp.test/metadata"});
    let entra = json!({"protocol": "oidc", "issuer": "https://idp.test/common", "client_id": "c", "tenants": "one"});
    let no_issuer =
        json!({"protocol": "jwt", "login_url": LOGIN_URL, "key": keys::public_pem(&RSA)});
    let changes = [
        (&oauth, "token_url"),
        (&oauth, "user_info_url"),
        (&cas, "server_url"),
        (&cas, "validate_url"),
        (&by_url, "metadata_url"),
        (&by_url, "issuer"),
        (&entra, "tenants"),
        (&no_issuer, "login_url"),
    ];
    for (settings, key) in changes {
        let settings = settings.as_object().unwrap().clone();
        let row = settings.into_iter().fold(bare("a"), |row, (key, value)| row.with(key, value));
        let site = Site::new(on, [row.clone()]);
        let cookie = idaas_devkit::act_as_via(&site.app.sso, "a", idaas_core::Identity::new("bob"));
        let browser = site.app.browser().with("cookie", &cookie.await.unwrap());
        assert!(is_in(&browser).await);
        site.edit(row.with(key, "https://other.test/"));
        assert!(!is_in(&browser).await, "{key}");
    }
}

async fn a_fixed_provider_and_a_connection_inherit_nothing_from_each_other(on: Adapter) {
    let site = Site::new(on, [jwt_row("corp")]);
    let mut plan = on.plan().at(&site.app.url);
    plan.store = site.app.store.clone();
    let fixed = Site::over(plan, site.table.clone(), |sso| sso.provider("corp", jwt()));
    let (customer, staff) = (site.signed_in("corp").await, fixed.app.signed_in(json!({})).await);
    assert!(!is_in(&site.serving(&staff)).await && !is_in(&fixed.serving(&customer)).await);
}

async fn a_login_under_way_does_not_finish_with_the_next_owner(on: Adapter) {
    let site = Site::new(on, [oidc_row("a"), saml_row("b")]);
    let hand_over = async |row: Connection| {
        let row = merged(serde_json::to_value(&row).unwrap(), json!({"organization": "buyer"}));
        site.table.put(serde_json::from_value(row.clone()).unwrap());
        site.app.sso.reload_connection(row["id"].as_str().unwrap()).await.unwrap();
    };
    let browser = site.app.browser();
    let answer = site.oidc_answer("a", &browser.get("/sso/a/login").await);
    hand_over(oidc_row("a")).await;
    browser.get(&answer).await.starts_again();
    assert!(site.http.requests("/token").is_empty(), "the code went nowhere");

    let response = readdress(&site.app.response(&saml::sign(&site.assertion("b"))), "b");
    let parked = browser
        .cross_site()
        .post("/sso/b/callback", &[("SAMLResponse", &keys::b64(response))])
        .await;
    hand_over(saml_row("b")).await;
    browser.follow(parked).await;
    assert!(
        !is_in(&browser).await
            && site.app.store.written().iter().all(|text| !text.contains("alice"))
    );
}

async fn ending_a_connections_sessions_may_outlast_the_store_timeout(on: Adapter) {
    let limits = idaas_core::Limits::new().store_timeout(Duration::from_millis(500));
    let site = Site::start(on.plan(), [jwt_row("acme")], |sso| sso.limits(limits));
    site.signed_in("acme").await;
    site.table.put(jwt_row("acme").with_enabled(false));
    site.app.store.set_broken(Some("slow deletions"));
    site.app.sso.reload_connection("acme").await.unwrap();
    assert_eq!(site.app.store.live_sessions().await, 0);
}

async fn a_disabled_connection_admits_no_login_while_the_next_change_is_announced(on: Adapter) {
    for calls in 0.. {
        let here = Site::new(on, [jwt_row("acme"), jwt_row("other")]);
        let there = here.twin(on.other());
        there.signed_in("acme").await;
        here.table.put(jwt_row("acme").with_enabled(false));
        here.app.sso.reload_connection("acme").await.unwrap();
        let login = async { assert_eq!(there.log_in("acme", json!({})).await.1.status, 404) };
        if !here.app.store.interleave(here.app.sso.reload_connection("other"), calls, login).await {
            break;
        }
    }
}

async fn a_login_that_a_removal_overtakes_leaves_no_session(on: Adapter) {
    let (entered, release) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let signals = (entered.clone(), release.clone());
    let site = Site::start(on.plan(), [jwt_row("acme")], |sso| {
        sso.on_login(move |identity| {
            let (entered, release) = signals.clone();
            async move {
                entered.notify_one();
                release.notified().await;
                Ok(identity)
            }
        })
    });
    let removal = async {
        entered.notified().await;
        site.table.remove("acme");
        site.twin(on).app.sso.reload_connection("acme").await.unwrap();
        release.notify_one();
    };
    let (browser, url) = (site.app.browser(), callback(&site.app, "acme", json!({})));
    tokio::join!(browser.get(&url), removal).0.refusal("not_found");
    assert_eq!(site.app.store.live_sessions().await, 0);
}

#[tokio::test]
async fn the_applications_own_session_does_not_pass_to_the_next_owner_of_an_id() {
    let Site { app, table, .. } = Site::new(Adapter::Axum, [jwt_row("acme")]);
    let (app, browser) =
        crate::stores::app_session::start_on(app, Require::optional(), Default::default()).await;
    browser.visit(&callback(&app, "acme", json!({}))).await;
    browser.get("/put/private").await;
    assert_eq!(browser.get("/note").await.body, "private");
    table.put(endings()[3].clone().unwrap());
    app.sso.reload_connection("acme").await.unwrap();
    browser.visit(&callback(&app, "acme", json!({}))).await;
    assert_eq!(browser.get("/note").await.body, "");
}

on_both! {
    removing_disabling_or_handing_over_a_connection_ends_its_sessions_for_good,
    a_time_of_being_broken_hides_no_change_of_issuer,
    an_instance_that_never_saw_the_connection_can_end_its_sessions,
    a_login_with_the_new_issuer_does_not_hide_the_old_one_from_a_reload,
    the_record_of_earlier_issuers_stops_growing,
    a_removal_that_nobody_asks_about_is_noticed_too,
    sessions_that_the_store_failed_to_end_do_not_come_back,
    a_new_key_secret_label_or_domain_keeps_the_sessions,
    a_session_that_has_just_passed_is_judged_again_after_a_change,
    every_protocol_has_an_issuer_whose_change_ends_sessions,
    a_fixed_provider_and_a_connection_inherit_nothing_from_each_other,
    a_login_under_way_does_not_finish_with_the_next_owner,
    ending_a_connections_sessions_may_outlast_the_store_timeout,
    a_disabled_connection_admits_no_login_while_the_next_change_is_announced,
    a_login_that_a_removal_overtakes_leaves_no_session,
}
