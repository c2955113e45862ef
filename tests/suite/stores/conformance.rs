use std::time::Duration;

use idaas_core::store::{MemoryStore, RedisStore};
use idaas_devkit::check_store;
use idaas_tests::keys::OTHER_RSA;

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn the_memory_store_conforms() {
    let store = MemoryStore::new(1 << 20);
    check_store(store.clone(), store).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_suite_catches_a_store_that_breaks_the_contract() {
    let unshared = check_store(MemoryStore::new(1 << 20), MemoryStore::new(1 << 20)).await;
    assert!(unshared.unwrap_err().to_string().contains("load must return the session"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn redis_conforms_and_every_key_has_the_prefix_and_an_expiry() {
    let redis = Redis::start(&[]).await;
    let instance = || RedisStore::new(&redis.url).unwrap().store_prefix("mail:");
    check_store(instance(), instance()).await.unwrap();
    assert!(!redis.keys().is_empty());
    for key in redis.keys() {
        assert!(key.starts_with("mail:") && redis.run::<i64>(&["PTTL", &key]) != -1, "{key}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_redis_cluster_conforms() {
    let nodes = Redis::cluster(0).await;
    let store = RedisStore::new(&nodes[0].url).unwrap();
    check_store(store.clone(), RedisStore::new(&nodes[1].url).unwrap()).await.unwrap();
    // Its keys are random, and may all miss a node.
    for byte in 0..32 {
        assert!(store.claim(&[byte; 32].into(), &[], Duration::from_secs(60)).await.unwrap());
    }
    assert!(
        nodes
            .iter()
            .all(|node| node.run::<String>(&["INFO", "commandstats"]).contains("cmdstat_set:"))
    );
}

async fn rediss_checks_the_certificate_and_the_password(on: Adapter) {
    let [ca, certificate] = [&OTHER_RSA, &RSA]
        .map(|key| file(keys::issued(key, &OTHER_RSA).to_pem().unwrap()).display().to_string());
    let (port, key, password) =
        (free_port().to_string(), file(keys::private_pem(&RSA)), keys::unique());
    let tls = [
        "--tls-port",
        &port,
        "--tls-cert-file",
        &certificate,
        "--tls-key-file",
        key.to_str().unwrap(),
        "--tls-auth-clients",
        "no",
    ];
    let _redis = Redis::start(&[&tls[..], &["--requirepass", &password]].concat()).await;
    let start = |password: &str, more: &str| {
        let store =
            format!("store = 'rediss://:{password}@127.0.0.1:{port}/'\nlimits.store_timeout = 60");
        on.plan().start_toml(&format!(
            "secret = '{SECRET}'\n{store}\n{more}\n[providers.corp]\n{}",
            jwt_settings()
        ))
    };
    let trusting = format!("store_ca_file = '{ca}'");
    assert!(start(&password, &trusting).signed_in(json!({})).await.user().await.is_some());
    for (app, hint) in [
        (start(&password, ""), "UnknownIssuer"),
        (start(&format!("{password}x"), &trusting), "WRONGPASS"),
    ] {
        let log = app.refuses(&app.token(json!({})), "store_unavailable").await;
        assert!(log.contains(hint), "{log}");
    }
    idaas_tests::log::assert_absent(&password);
}

on_both! { installed: rediss_checks_the_certificate_and_the_password }
