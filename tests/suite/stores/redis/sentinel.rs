//! A primary that is found through Sentinel.

use super::*;

fn url(sentinels: &str, rest: &str) -> String {
    format!("redis+sentinel://idaas:{PASSWORD}@{sentinels}/{rest}")
}

/// A primary and its replica, which both have the manual's user, and a Sentinel that knows both.
async fn trio(sentinel_settings: &str) -> [Redis; 3] {
    let primary = Redis::start(&[]).await;
    let replica = Redis::replica_of(&primary).await;
    for redis in [&primary, &replica] {
        add_user(redis, "");
    }
    let sentinel = Redis::sentinel(&primary, sentinel_settings).await;
    eventually("Sentinel knows the replica", async || {
        let replicas: Vec<Vec<String>> = sentinel.run(&["SENTINEL", "REPLICAS", "main"]);
        replicas.concat().windows(2).any(|pair| pair == ["master-link-status", "ok"])
    })
    .await;
    [primary, replica, sentinel]
}

/// Whether a write through the store arrives at this server as a primary.
async fn writes_to(store: &RedisStore, redis: &Redis) -> bool {
    let key = new_key();
    redis.run::<String>(&["INFO", "replication"]).contains("role:master")
        && store.claim(&key, b"", LONG).await.is_ok()
        && redis.run(&["EXISTS", &format!("idaas:m:{key}")])
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn sessions_outlive_the_primary_although_the_first_sentinels_are_down() {
    let [mut primary, replica, sentinel] =
        trio("sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000")
            .await;
    let frozen = Redis::sentinel(&Redis::start(&[]).await, "").await;
    frozen.process.as_ref().unwrap().signal("STOP");
    let sentinels =
        format!("127.0.0.1:{},{},{}", free_port(), frozen.address(), sentinel.address());
    let app = app_on(&url(&sentinels, "main"));
    let browser = app.signed_in(json!({})).await;
    eventually("the replica has the session", async || {
        replica.keys().len() == primary.keys().len()
    })
    .await;

    primary.process = None;
    eventually("the replica takes over", async || {
        let status = browser.get("/me").await.status;
        assert!(matches!(status, 200 | 503));
        status == 200
    })
    .await;
    assert!(app.signed_in(json!({})).await.user().await.is_some());
    assert_warnings(&primary.address(), &[]);
    assert_warnings(&replica.address(), &[]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_failover_is_followed_even_if_the_old_primary_and_one_sentinel_never_learn_of_it() {
    let [primary, replica, mut sentinel] = trio("").await;
    primary.run::<()>(&["ACL", "SETUSER", "default", "-slaveof", "-replicaof", "-client|kill"]);
    // Sentinels hear of each other through channels, which this user may not use.
    let deaf = format!("sentinel auth-user main idaas\nsentinel auth-pass main {PASSWORD}");
    let stale = Redis::sentinel(&primary, &deaf).await;
    // The Sentinel that knows better is the slower one.
    let far = Proxy::to(sentinel.port).await;
    far.state.lock().delay = Duration::from_millis(150);
    let store = open(&url(&format!("{},{}", stale.address(), far.address()), "main"));
    assert!(writes_to(&store, &primary).await);
    eventually("the failover starts", async || {
        sentinel.try_run::<()>(&["SENTINEL", "FAILOVER", "main"]).is_ok()
    })
    .await;
    eventually("the store follows", async || writes_to(&store, &replica).await).await;
    use_everything(&store).await;
    assert!(primary.run::<String>(&["INFO", "replication"]).contains("role:master"));
    let (_, port): (String, u16) = stale.run(&["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"]);
    assert_eq!(port, primary.port);

    sentinel.process = None;
    kill_clients(&replica);
    let error = store.read(&new_key()).await.unwrap_err().to_string();
    assert!(error.contains("missed the last failover"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_call_that_waits_for_a_frozen_primary_is_served_by_its_successor() {
    let [primary, replica, sentinel] = trio("").await;
    let store = open(&url(&sentinel.address(), "main"));
    primary.process.as_ref().unwrap().signal("STOP");
    sentinel.run::<()>(&["SENTINEL", "FAILOVER", "main"]);
    let key = new_key();
    let claimed = store.claim(&key, b"", LONG).await;
    assert!(claimed.unwrap() && replica.run::<bool>(&["EXISTS", &format!("idaas:m:{key}")]));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_demoted_primary_is_not_read_even_before_sentinel_notices() {
    let primary = Redis::start(&[]).await;
    add_user(&primary, "");
    let sentinel = Redis::sentinel(&primary, "").await;
    let (store, key) = (open(&url(&sentinel.address(), "main")), new_key());
    store.create(&session(key, &[], "alice"), LONG, LONG).await.unwrap();
    primary.run::<()>(&["REPLICAOF", "127.0.0.1", &free_port().to_string()]);
    let error = store.load(&key).await.unwrap_err().to_string();
    assert!(error.contains("is a replica"), "{error}");
    primary.run::<()>(&["REPLICAOF", "NO", "ONE"]);
    assert!(store.load(&key).await.unwrap().is_some());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn sentinels_have_their_own_credentials_and_the_manuals_acl_line() {
    let primary = Redis::start(&[]).await;
    add_user(&primary, "");
    let rules = rules_in_manual("idaas-sentinel").replace(PASSWORD, &format!("{PASSWORD}&+@"));
    let users = format!("user default off\nuser watcher {rules}");
    let sentinel = Redis::sentinel(&primary, &users).await;
    let with = |options: &str| url(&sentinel.address(), &format!("main/2{options}"));
    let store =
        open(&with(&format!("?sentinel_username=watcher&sentinel_password={PASSWORD}%26+@")));
    assert!(store.claim(&new_key(), b"", LONG).await.unwrap());
    assert!(primary.run::<String>(&["INFO", "keyspace"]).contains("db2:keys=1"));
    for options in [String::new(), format!("?sentinel_password={PASSWORD}")] {
        let error = first_error(&with(&options)).await;
        assert!(error.contains("`sentinel_password`") && !error.contains(PASSWORD), "{error}");
    }

    let half = "user default on nopass +sentinel|get-master-addr-by-name";
    let sentinel = Redis::sentinel(&primary, half).await;
    assert!(first_error(&url(&sentinel.address(), "main")).await.contains("+sentinel|master"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn sentinel_and_the_primary_are_reached_over_tls() {
    let [ca, certificate] = [&keys::OTHER_RSA, &RSA]
        .map(|key| file(keys::issued(key, &keys::OTHER_RSA).to_pem().unwrap()));
    let key = file(keys::private_pem(&RSA));
    let tls = |port: u16| {
        let [ca, certificate, key] = [&ca, &certificate, &key].map(|path| path.display());
        format!(
            "tls-port {port}\ntls-cert-file {certificate}\ntls-key-file {key}\n\
             tls-ca-cert-file {ca}\ntls-auth-clients no\ntls-replication yes\n"
        )
    };
    let (primary_port, sentinel_port) = (free_port(), free_port());
    let included = file(tls(primary_port));
    let primary = Redis::start(&["--include", included.to_str().unwrap()]).await;
    let monitor = format!("sentinel monitor secure 127.0.0.1 {primary_port} 1");
    let _sentinel = Redis::sentinel(&primary, &(tls(sentinel_port) + &monitor)).await;
    let url = format!("rediss+sentinel://127.0.0.1:{sentinel_port}/secure");
    use_everything(&open(&url).store_ca_file(&ca).unwrap()).await;
    assert!(first_error(&url).await.contains("UnknownIssuer"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_url_that_leads_to_the_wrong_kind_of_server_says_so() {
    let [primary, replica, sentinel] = trio("").await;
    for (url, hint) in [
        (url(&sentinel.address(), "mian"), "knows no service named \"mian\""),
        (url(&primary.address(), "main"), "is no Sentinel"),
        (sentinel.url.clone(), "is a Sentinel"),
        (format!("{}1", sentinel.url), "is a Sentinel"),
        (replica.url.clone(), "is a replica"),
    ] {
        let error = first_error(&url).await;
        assert!(error.contains(hint) && !error.contains(PASSWORD), "{error}");
    }
}

#[test]
fn a_bad_sentinel_url_is_refused_without_showing_a_password() {
    for good in ["a/main", "u:p%2F@a:1,[::1],[::1]:2/main/3", ":p@a/main/?sentinel_password=x"] {
        assert!(RedisStore::new(&format!("rediss+sentinel://{good}")).is_ok(), "{good}");
    }
    for bad in [
        "",
        ":hunter2@a",
        ":hunter2@a/",
        ":hunter2@/main",
        ":hunter2@a,/main",
        ":hunter2@a:port/main",
        ":hunter2@a/main/first",
        "user:1/hunter2@a",
        ":hunter2#@a/main",
        "a/main?password=hunter2",
        "a/main?sentinel_password=a&hunter2",
        "a/main?sentinel_username=hunter2",
    ] {
        let error = RedisStore::new(&format!("redis+sentinel://{bad}")).unwrap_err().to_string();
        assert!(error.contains("Sentinel URL") && !error.contains("hunter2"), "{error}");
    }
}
