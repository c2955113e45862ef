use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::*;

async fn redis_is_killed_frozen_and_restarted_under_traffic(on: Adapter) {
    let mut redis = Redis::start(&[]).await;
    let store =
        format!("secret = '{SECRET}'\nstore = '{}'\nlimits.store_timeout = '500ms'", redis.url);
    let app = on.plan().start_toml(&format!("{store}\n[providers.corp]\n{}", jwt_settings()));
    let (browser, done) = (app.browser(), AtomicBool::new(false));
    let log_in = async |browser: &Browser| {
        browser.visit(&app.callback(&[("id_token", &app.token(json!({})))])).await.status
    };
    eventually("the first login", async || log_in(&browser).await == 200).await;
    let forger = app
        .browser()
        .api()
        .with("cookie", &format!("{}={}", browser.session_cookie().0, "A".repeat(43)));

    let traffic = async {
        while !done.load(SeqCst) {
            let (user, forged, public) =
                tokio::join!(browser.get("/me"), forger.get("/me"), browser.get("/ping"));
            assert!(
                matches!((user.status, forged.status, public.status), (200 | 503, 401 | 503, 200)),
                "{user:?} {forged:?}"
            );
        }
    };
    let faults = async {
        for (signal, hint) in [("STOP", "store_timeout"), ("KILL", "")] {
            redis.process.as_ref().unwrap().signal(signal);
            for _ in 0..2 {
                assert!(browser.get("/me").await.refusal("store_unavailable").contains(hint));
                let visitor = app.browser();
                assert_eq!((log_in(&visitor).await, visitor.cookies().len()), (503, 0));
            }
            match signal {
                "STOP" => redis.process.as_ref().unwrap().signal("CONT"),
                _ => redis.restart().await,
            }
            eventually("it recovers", async || {
                browser.get("/me").await.status == 200 && log_in(&app.browser()).await == 200
            })
            .await;
        }
        done.store(true, SeqCst);
    };
    tokio::join!(traffic, faults);
}

async fn an_application_starts_without_redis_and_a_restart_loses_no_session(on: Adapter) {
    let (issuer, mut redis) = (on.app(), Redis::start(&[]).await);
    redis.process = None;
    let settings = settings(
        &issuer,
        &format!("store = '{}'\nlimits.store_timeout = 60", redis.url),
        &jwt_settings(),
    );
    let instance = Instance::start(on, &settings).await;
    let (browser, callback) = (
        instance.route(&issuer, &issuer.browser()),
        issuer.callback(&[("id_token", &issuer.token(json!({})))]),
    );
    assert_eq!(
        (browser.get("/ping").await.status, browser.visit(&callback).await.status),
        (200, 503)
    );
    redis.restart().await;
    eventually("Redis is found", async || browser.visit(&callback).await.status == 200).await;

    drop(instance);
    let instance = Instance::start(on, &settings).await;
    assert_eq!(instance.route(&issuer, &browser).user().await.unwrap()["subject"], "alice");
    instance.route(&issuer, &issuer.browser()).visit(&callback).await.refusal("replayed");
}

fn on_redis(url: &str, timeout: &str) -> App {
    let store = format!("secret = '{SECRET}'\nstore = '{url}'\nlimits.store_timeout = '{timeout}'");
    Adapter::Axum.plan().start_toml(&format!("{store}\n[providers.corp]\n{}", jwt_settings()))
}

/// Enough logins to need every node of a cluster.
async fn logins_work(app: &App) -> bool {
    let log_in = async |_| {
        app.browser().visit(&app.callback(&[("id_token", &app.token(json!({})))])).await.status
            == 200
    };
    futures_util::future::join_all((0..8).map(log_in)).await.iter().all(|works| *works)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_cluster_fails_over_from_the_very_node_that_is_configured() {
    let fail_over = async |signal: &str| {
        let nodes = Redis::cluster(1).await;
        let app = on_redis(&nodes[0].url, "500ms");
        eventually("the first logins", async || logins_work(&app).await).await;
        nodes[0].process.as_ref().unwrap().signal(signal);
        eventually("a replica takes over", async || logins_work(&app).await).await;
    };
    tokio::join!(fail_over("KILL"), fail_over("STOP"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_connection_that_takes_longer_than_any_caller_waits_is_still_made() {
    let redis = Redis::start(&["--maxmemory-policy", "volatile-lru"]).await;
    let (proxy, port) = (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), redis.port);
    let address = proxy.local_addr().unwrap();
    let app = on_redis(&format!("redis://{address}/"), "500ms");
    tokio::spawn(async move {
        while let Ok((mut client, _)) = proxy.accept().await {
            tokio::spawn(async move {
                tokio::time::sleep(std::time::Duration::from_secs(1)).await;
                let mut server = tokio::net::TcpStream::connect(("127.0.0.1", port)).await?;
                client.set_nodelay(true).and(server.set_nodelay(true))?;
                tokio::io::copy_bidirectional(&mut client, &mut server).await
            });
        }
    });
    eventually("it connects", async || logins_work(&app).await).await;
    assert_eq!(idaas_tests::log::lines_with(&format!("{address} may evict")).len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_full_redis_refuses_logins_and_keeps_serving_sessions() {
    let redis = Redis::start(&[]).await;
    let app = on_redis(&redis.url, "60s");
    let browser = app.signed_in(json!({})).await;
    redis.run::<()>(&["CONFIG", "SET", "maxmemory", "1"]);
    assert!(app.refuses(&app.token(json!({})), "store_unavailable").await.contains("maxmemory"));
    assert!(browser.user().await.is_some());
}

on_both! {
    installed:
    redis_is_killed_frozen_and_restarted_under_traffic,
    an_application_starts_without_redis_and_a_restart_loses_no_session,
}
