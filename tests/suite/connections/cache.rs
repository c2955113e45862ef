//! When the source is asked, and what happens while it is slow or down.

use futures_util::future::join_all;

use super::*;

const NEW_URL: &str = "https://idp.test/new";

async fn goes_to(site: &Site, path: &str) -> String {
    site.app.browser().get(path).await.location()
}

async fn a_connection_is_read_once_for_each_refresh_and_keeps_its_idps_documents(on: Adapter) {
    let site = Site::new(on, [oidc_row("acme")]);
    let browser = site.app.browser();
    join_all((0..20).map(|_| browser.get("/sso/acme/login"))).await;
    let browser = site.signed_in_by_oidc("acme").await;
    site.app.clock.advance(REFRESH - 1);
    assert!(is_in(&browser).await);
    assert_eq!(site.table.calls(), ["acme", "acme.example"]);

    site.app.store.calls();
    assert!(is_in(&browser).await);
    assert_eq!(site.app.store.calls(), ["peek"], "the guard takes its fast path");

    site.app.clock.advance(1);
    assert!(is_in(&browser).await);
    browser.get("/sso/acme/login").await;
    assert_eq!(site.table.calls(), ["acme"]);
    assert_eq!(site.http.requests(oidc::DISCOVERY).len(), 1);

    site.app.clock.advance(-REFRESH);
    browser.get("/sso/acme/login").await;
    assert_eq!(site.table.calls(), ["acme"], "a clock that is set back prolongs no copy");
}

async fn a_change_shows_on_every_instance_within_refresh_or_at_once_after_the_call(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let twin = site.twin(on.other());
    let (by_id, by_email) = ("/sso/acme/login", "/sso/login?email=a@new.example");
    assert!(goes_to(&twin, by_id).await.starts_with(LOGIN_URL));
    site.table.put(jwt_row("acme").with("login_url", NEW_URL));
    assert!(goes_to(&twin, by_id).await.starts_with(LOGIN_URL));
    site.app.clock.advance(REFRESH);
    assert!(goes_to(&twin, by_id).await.starts_with(NEW_URL));

    for path in ["/sso/new/login", by_email] {
        assert_eq!(twin.app.browser().get(path).await.status, 404);
    }
    for row in [jwt_row("acme"), jwt_row("new")] {
        site.table.put(row.clone());
        site.app.sso.reload_connection(row.id()).await.unwrap();
        assert!(goes_to(&twin, &format!("/sso/{}/login", row.id())).await.starts_with(LOGIN_URL));
    }
    assert!(goes_to(&twin, by_email).await.starts_with(LOGIN_URL));
}

async fn an_outdated_copy_neither_refuses_nor_ends_a_newer_session(on: Adapter) {
    let renamed = || jwt_row("acme").with("issuer", "https://old.test/");
    for old in [
        None,
        Some(jwt_row("acme").with_enabled(false)),
        Some(renamed()),
        Some(jwt_row("acme").with_domains([""; 0])),
    ] {
        let site = Site::new(on, old);
        let twin = site.twin(on);
        twin.app.browser().get("/sso/acme/login").await;
        site.table.put(jwt_row("acme"));
        let browser = site.signed_in("acme").await;
        assert!(is_in(&twin.serving(&browser)).await && is_in(&browser).await);
    }
    // The same goes for a domain that was unknown a moment ago.
    let site = Site::new(on, []);
    site.app.browser().get("/sso/login?email=a@acme.example").await.refusal("unknown_domain");
    site.table.put(jwt_row("acme"));
    site.signed_in("acme").await;
}

async fn unknown_ids_and_domains_flood_neither_the_source_nor_the_cache(on: Adapter) {
    let rows = ["warm", "cold", "other"].map(jwt_row);
    let site = Site::start(on.plan(), rows, |sso| {
        let sso = sso.connection_settings(settings().unknown_lookups(50).cache_size(3));
        sso.trusted_proxies(["127.0.0.1"])
    });
    let client =
        |number: usize| site.app.browser().with("x-forwarded-for", &format!("192.0.2.{number}"));
    let (warm, cold) = (site.signed_in("warm").await, site.twin(on).signed_in("cold").await);
    site.table.calls();
    site.app.store.calls();
    for path in [
        "/sso/nobody/login",
        "/sso/nobody/callback",
        "/sso/a.b/login",
        &format!("/sso/{}/login", "a".repeat(65)),
    ] {
        assert_eq!(client(1).get(path).await.status, 404);
    }
    assert_eq!(site.table.calls(), ["nobody"]);

    for number in 0..20 {
        client(1).get(&format!("/sso/x{number}/login")).await;
        client(1).get(&format!("/sso/login?email=a@x{number}.test")).await;
    }
    client(1).get("/sso/one-more/login").await.refusal("too_many_attempts");
    assert_eq!(site.table.calls().len(), 9, "a fifth of the budget, less the first lookup");
    for number in 0..200 {
        client(2 + number / 10).get(&format!("/sso/y{number}/login")).await;
    }
    assert!(
        (40..60).contains(&site.table.calls().len()),
        "the rest, and one for each later client"
    );
    assert!(site.app.store.calls().iter().all(|call| *call == "read"));

    assert!(is_in(&warm).await && client(1).get("/sso/warm/login").await.status == 302);
    assert!(is_in(&site.serving(&cold)).await, "a session needs no budget");
    assert_eq!(site.table.calls(), ["cold"]);
    let newcomers =
        join_all((100..120).map(async |number| client(number).get("/sso/other/login").await));
    assert!(
        newcomers.await.iter().any(|reply| reply.status == 302),
        "a flood locks nobody else out"
    );
    site.app.clock.advance(1);
    assert_eq!(client(1).get("/sso/one-more/login").await.status, 404);
}

async fn the_cache_is_bounded_and_real_connections_cost_no_budget(on: Adapter) {
    let rows = (0..30).map(|number| jwt_row(&format!("c{number}")));
    let site = Site::start(on.plan(), rows, |sso| {
        sso.connection_settings(settings().unknown_lookups(5).cache_size(10))
    });
    for _ in 0..2 {
        site.table.calls();
        for number in 0..30 {
            assert_eq!(site.app.browser().get(&format!("/sso/c{number}/login")).await.status, 302);
        }
    }
    assert!(site.table.calls().len() >= 20);
}

async fn the_last_good_copy_serves_through_an_outage_and_then_it_is_a_503(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme"), jwt_row("cold")]);
    let browser = site.signed_in("acme").await;
    site.table.set_down(true);
    site.app.clock.advance(REFRESH + 899);
    site.table.calls();
    for _ in 0..5 {
        assert!(is_in(&browser).await);
    }
    assert_eq!(site.table.calls(), ["acme"], "the source gets a pause");
    site.signed_in("acme").await;
    assert!(site.app.sso.reload_connection("acme").await.is_err());
    let line = browser.get("/sso/cold/login").await.refusal("connection_unavailable");
    assert_has(&line, "the database is down");

    site.app.clock.advance(1);
    assert_eq!(browser.get("/mail").await.status, 503);
    assert_eq!(browser.get("/sso/logout").await.status, 200);
    site.table.set_down(false);
    site.app.clock.advance(5);
    assert!(is_in(&browser).await, "an outage signs nobody out");
}

async fn a_broken_or_slow_connection_harms_only_itself(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme"), jwt_row("slow"), jwt_row("broken")]);
    let broken = site.signed_in("broken").await;
    site.edit(jwt_row("broken").with("key", "no key"));
    assert_has(&broken.get("/mail").await.refusal("connection_unavailable"), "setting `key`");

    site.table.0.lock().slow = Some("slow".to_owned());
    let (held, browser) = (site.table.1.write().await, site.app.browser());
    let waiting = join_all((0..20).map(|_| browser.get("/sso/slow/login")));
    let others = async {
        eventually("the slow read", async || site.table.calls().contains(&"slow".to_owned())).await;
        assert!(is_in(&site.signed_in("acme").await).await);
        drop(held);
    };
    assert!(tokio::join!(waiting, others).0.iter().all(|reply| reply.status == 302));

    site.edit(jwt_row("broken"));
    assert!(is_in(&broken).await, "its sessions waited for the repair");
}

async fn a_source_that_never_answers_is_cut_off(on: Adapter) {
    let site = Site::start(on.plan(), [jwt_row("slow")], |sso| {
        sso.connection_settings(settings().source_timeout(Duration::from_millis(20)))
    });
    site.table.0.lock().slow = Some("slow".to_owned());
    let _held = site.table.1.write().await;
    let line = site.app.browser().get("/sso/slow/login").await.refusal("connection_unavailable");
    assert_has(&line, "source_timeout");
}

async fn the_explicit_call_does_not_settle_for_a_read_that_began_before_it(on: Adapter) {
    let site = Site::new(on, [jwt_row("acme")]);
    let browser = site.signed_in("acme").await;
    site.app.clock.advance(REFRESH);
    site.table.calls();
    site.table.0.lock().slow = Some("acme".to_owned());
    let held = site.table.1.write().await;
    let removal = async {
        eventually("the old read", async || !site.table.calls().is_empty()).await;
        site.table.remove("acme");
        site.app.store.calls();
        let release = async {
            eventually("the call", async || site.app.store.calls().contains(&"put")).await;
            drop(held);
        };
        tokio::join!(site.app.sso.reload_connection("acme"), release).0.unwrap();
    };
    tokio::join!(browser.get("/mail"), removal);
    assert!(!is_in(&browser).await);
}

on_both! {
    a_connection_is_read_once_for_each_refresh_and_keeps_its_idps_documents,
    a_change_shows_on_every_instance_within_refresh_or_at_once_after_the_call,
    an_outdated_copy_neither_refuses_nor_ends_a_newer_session,
    unknown_ids_and_domains_flood_neither_the_source_nor_the_cache,
    the_cache_is_bounded_and_real_connections_cost_no_budget,
    the_last_good_copy_serves_through_an_outage_and_then_it_is_a_503,
    a_broken_or_slow_connection_harms_only_itself,
    a_source_that_never_answers_is_cut_off,
    the_explicit_call_does_not_settle_for_a_read_that_began_before_it,
}
