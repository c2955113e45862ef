//! Connections that are closed, forgotten or cut in the middle of a call.

use futures_util::FutureExt;
use tokio::time::timeout;

use super::*;

/// A cluster whose nodes tell clients to come through a proxy each.
async fn cluster_behind_proxies() -> (Vec<Redis>, Vec<Proxy>) {
    let nodes = Redis::cluster(0).await;
    let proxies = join_all(nodes.iter().map(|node| Proxy::to(node.port))).await;
    for (node, proxy) in nodes.iter().zip(&proxies) {
        node.run::<()>(&["CONFIG", "SET", "cluster-announce-port", &proxy.port.to_string()]);
    }
    eventually("every node knows of the proxies", async || {
        nodes.iter().all(|node| {
            let list: String = node.run(&["CLUSTER", "NODES"]);
            proxies.iter().all(|proxy| list.contains(&proxy.address()))
        })
    })
    .await;
    (nodes, proxies)
}

async fn no_call_fails_on_a_connection_that_died_while_idle(nodes: &[Redis], proxies: &[Proxy]) {
    let (store, key) = (open(&proxies[0].url()), new_key());
    let forget = || proxies.iter().for_each(Proxy::forget_connections);
    let kill = || nodes.iter().for_each(kill_clients);
    store.count(&key, 9, LONG).await.unwrap();
    for (fault, sum) in [(&kill as &dyn Fn(), 8), (&forget, 7)] {
        fault();
        assert_eq!(store.count(&key, -1, LONG).await.unwrap(), sum);
        fault();
        assert!(store.load(&key).await.unwrap().is_none());
        use_everything(&store).await;
    }
    for is_first in [true, false] {
        kill();
        assert_eq!(store.claim(&key, b"value", LONG).await.unwrap(), is_first);
    }
    kill();
    assert!(store.take(&key).await.unwrap().is_some());
}

async fn only_harmless_commands_are_repeated_when_a_reply_is_lost(proxies: &[Proxy]) {
    let (store, key) = (open(&proxies[0].url()), new_key());
    let lose = |word: Option<&'static str>| {
        proxies.iter().for_each(|proxy| proxy.state.lock().lose_reply_to = word);
    };
    store.count(&key, 5, LONG).await.unwrap();
    for (change, sum) in [(-2, 3), (4, 7)] {
        lose(Some("redis.call('INCRBY'"));
        store.count(&key, change, LONG).await.unwrap_err();
        assert_eq!(store.count(&key, 0, LONG).await.unwrap(), sum);
    }
    // A repeated `claim` would say "used before", and a repeated `take` would say "not there".
    lose(Some("a mark"));
    store.claim(&key, b"a mark", LONG).await.unwrap_err();
    lose(Some("GET\r\n$72"));
    assert_eq!(store.read(&key).await.unwrap().unwrap(), b"a mark");
    assert!(proxies.iter().any(|proxy| proxy.state.lock().lose_reply_to.is_none()));
    lose(Some("GETDEL\r\n$72"));
    store.take(&key).await.unwrap_err();
    lose(None);
    assert_eq!(store.read(&key).await.unwrap(), None);
}

/// Linux shows the keepalive timer as timer 2 of a socket.
async fn connections_have_keepalive(proxies: &[Proxy]) {
    let store = open(&proxies[0].url());
    use_everything(&store).await;
    for proxy in proxies {
        let pattern = format!(r":{:04X} 01 \S+ 02:", proxy.port);
        let pattern = regex::Regex::new(&pattern).unwrap();
        eventually("the keepalive timer runs", async || {
            pattern.is_match(&std::fs::read_to_string("/proc/net/tcp").unwrap())
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_server_is_served_through_a_bad_network() {
    let nodes = [Redis::start(&[]).await];
    let proxies = [Proxy::to(nodes[0].port).await];
    connections_have_keepalive(&proxies).await;
    no_call_fails_on_a_connection_that_died_while_idle(&nodes, &proxies).await;
    only_harmless_commands_are_repeated_when_a_reply_is_lost(&proxies).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_cluster_is_served_through_a_bad_network() {
    let (nodes, proxies) = cluster_behind_proxies().await;
    connections_have_keepalive(&proxies).await;
    no_call_fails_on_a_connection_that_died_while_idle(&nodes, &proxies).await;
    only_harmless_commands_are_repeated_when_a_reply_is_lost(&proxies).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn no_request_fails_after_redis_closes_an_idle_connection() {
    let redis = Redis::start(&["--timeout", "1"]).await;
    let app = app_on(&redis.url);
    let browser = app.signed_in(json!({})).await;
    eventually("Redis closes it", async || {
        redis.run::<String>(&["INFO", "clients"]).contains("connected_clients:1\r")
    })
    .await;
    assert_eq!(browser.get("/me").await.status, 200);
    assert!(app.signed_in(json!({})).await.user().await.is_some());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_silent_connection_is_replaced_even_if_every_caller_gives_up_early() {
    let redis = Redis::start(&[]).await;
    let proxy = Proxy::to(redis.port).await;
    let (store, key) = (open(&proxy.url()), new_key());
    store.read(&key).await.unwrap();
    proxy.forget_connections();
    eventually("a call succeeds", async || {
        matches!(timeout(Duration::from_millis(200), store.read(&key)).await, Ok(Ok(None)))
    })
    .await;
    assert!(proxy.state.lock().accepted > 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn callers_that_hang_up_cause_no_storm_of_connections() {
    let redis = Redis::start(&[]).await;
    let proxy = Proxy::to(redis.port).await;
    let (store, key) = (open(&proxy.url()), new_key());
    for _ in 0..300 {
        store.load(&key).now_or_never();
        assert!(store.load(&key).await.unwrap().is_none());
    }
    // There is one, unless this machine stalls for so long that Redis seems silent.
    assert!(proxy.state.lock().accepted < 5);
}
