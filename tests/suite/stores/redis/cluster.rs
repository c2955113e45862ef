//! Clusters with restricted users, and slots that move.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::*;

fn id(node: &Redis) -> String {
    node.run(&["CLUSTER", "MYID"])
}

/// Gives every node the user, and returns the first node's URL.
fn add_user_to_all(nodes: &[Redis], changes: &str) -> String {
    nodes.iter().map(|node| add_user(node, changes)).collect::<Vec<_>>().remove(0)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_cluster_user_without_info_is_served_and_every_primary_is_checked() {
    let nodes = Redis::cluster(0).await;
    let app = app_on(&add_user_to_all(&nodes, "+@all -@dangerous"));
    for _ in 0..8 {
        assert!(app.signed_in(json!({})).await.user().await.is_some());
    }
    eventually("the check ends", async || !warnings(&nodes[0].address()).is_empty()).await;
    for node in &nodes {
        assert_warnings(&node.address(), &["could not be checked"]);
    }

    let url = add_user_to_all(&nodes, "");
    add_user(&nodes[1], "-asking");
    nodes[2].run::<()>(&["CONFIG", "SET", "appendonly", "no"]);
    let store = open(&url);
    use_everything(&store).await;
    eventually("the check ends", async || {
        nodes[1..].iter().all(|node| warnings(&node.address()).len() > 1)
    })
    .await;
    assert_warnings(&nodes[0].address(), &["could not be checked"]);
    assert_warnings(&nodes[1].address(), &["could not be checked", "`+asking`"]);
    assert_warnings(&nodes[2].address(), &["could not be checked", "no append-only log"]);

    let error = first_error(&add_user_to_all(&nodes, "-cluster|slots")).await;
    assert!(error.contains("does not let this user run") && error.contains("slots"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_cluster_that_does_not_say_what_it_is_is_known_by_its_redirects() {
    let nodes = Redis::cluster_with(0, &["--rename-command", "HELLO", ""]).await;
    let store = open(&add_user_to_all(&nodes, "-info"));
    for _ in 0..8 {
        use_everything(&store).await;
    }
}

/// Keys of every kind, made before a migration.
struct Stored {
    sessions: [Key; 2],
    tag: Key,
    other: Key,
}

impl Stored {
    async fn create(store: &RedisStore) -> Self {
        let stored = Self { sessions: [new_key(), new_key()], tag: new_key(), other: new_key() };
        for key in stored.sessions {
            store.create(&session(key, &[stored.tag], "alice"), LONG, LONG).await.unwrap();
        }
        store.claim(&stored.other, b"value", LONG).await.unwrap();
        store.count(&stored.other, 2, LONG).await.unwrap();
        stored
    }

    async fn use_up(&self, store: &RedisStore) {
        let Self { sessions: [first, second], tag, other } = self;
        store.touch(first, 2 * LONG).await.unwrap();
        store.replace(&session(*first, &[*tag], "bob")).await.unwrap();
        let (found, left) = store.load(first).await.unwrap().unwrap();
        assert!(found.encode().unwrap().contains("bob") && left > LONG);
        store.create(&session(new_key(), &[*tag], "alice"), LONG, LONG).await.unwrap();
        store.delete(first).await.unwrap();
        assert_eq!(store.delete_tagged_counting(tag).await.unwrap(), Some(2));
        assert!(store.load(second).await.unwrap().is_none());
        assert!(!store.claim(other, b"again", LONG).await.unwrap());
        assert_eq!(store.read(other).await.unwrap().unwrap(), b"value");
        assert_eq!(store.take(other).await.unwrap().unwrap(), b"value");
        for (change, sum) in [(0, 2), (1, 3), (-3, 0)] {
            assert_eq!(store.count(other, change, LONG).await.unwrap(), sum);
        }
    }
}

/// The hash tag in the prefix puts every key into one slot. It moves to a node that has just
/// joined and has no slots, so the store has never heard of it.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_slot_in_migration_serves_moved_unmoved_and_new_keys_in_parallel() {
    let (nodes, target) = (Redis::cluster(0).await, Redis::node(&[]).await);
    let (source, prefix) = (&nodes[0], "idaas:{b}:");
    let store = open(&add_user_to_all(&nodes, "")).store_prefix(prefix);
    add_user(&target, "");
    let (_, bus): (String, String) = source.run(&["CONFIG", "GET", "cluster-port"]);
    target.run::<()>(&["CLUSTER", "MEET", "127.0.0.1", &source.port.to_string(), &bus]);
    let create = async || join_all((0..16).map(|_| Stored::create(&store))).await;
    let moved = create().await;
    let keys_to_move = source.keys();
    let (unmoved, later) = (create().await, Stored::create(&store).await);

    // A tag that lists only a session which has expired.
    let old_tag = new_key();
    source.run::<()>(&["ZADD", &format!("{prefix}t:{old_tag}"), "1", "expired"]);

    let slot = source.run::<u16>(&["CLUSTER", "KEYSLOT", prefix]).to_string();
    let set_slot = |node: &Redis, state: &str, other: &Redis| {
        node.try_run::<()>(&["CLUSTER", "SETSLOT", &slot, state, &id(other)]).is_ok()
    };
    eventually("the new node has joined", async || {
        target.run::<String>(&["CLUSTER", "INFO"]).contains("state:ok")
            && set_slot(&target, "IMPORTING", source)
            && set_slot(source, "MIGRATING", &target)
    })
    .await;
    let migrate = |keys: Vec<String>| {
        for key in keys {
            source.run::<()>(&[
                "MIGRATE",
                "127.0.0.1",
                &target.port.to_string(),
                &key,
                "0",
                "60000",
            ]);
        }
    };
    migrate(keys_to_move);
    store.create(&session(new_key(), &[old_tag], "alice"), LONG, LONG).await.unwrap();
    tokio::join!(
        join_all(moved.iter().chain(&unmoved).map(|stored| stored.use_up(&store))),
        join_all((0..16).map(|_| use_everything(&store))),
    );

    migrate(source.keys());
    assert!(set_slot(&target, "NODE", &target) && set_slot(source, "NODE", &target));
    later.use_up(&store).await;
    assert_warnings(&source.address(), &[]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn no_call_fails_during_a_reshard() {
    let nodes = Redis::cluster(0).await;
    // The hash tag is that of slot 0, the first to move.
    let spread = open(&add_user_to_all(&nodes, ""));
    let stores = [spread.clone().store_prefix("idaas:{06S}:"), spread];
    let before = join_all((0..100).map(|index| Stored::create(&stores[index % 2]))).await;
    assert_eq!(nodes[0].run::<u16>(&["CLUSTER", "KEYSLOT", "06S"]), 0);

    let mut reshard = Command::new("redis-cli");
    reshard.args(["--cluster", "reshard", &nodes[0].address(), "--cluster-yes"]);
    reshard.args(["--cluster-from", &id(&nodes[0]), "--cluster-to", &id(&nodes[1])]);
    reshard.args(["--cluster-slots", "300", "--cluster-pipeline", "1"]);
    let done = AtomicBool::new(false);
    let traffic = (0..4).map(async |index| {
        while !done.load(SeqCst) {
            use_everything(&stores[index % 2]).await;
        }
    });
    let reshard = async {
        let output = tokio::task::spawn_blocking(move || reshard.output()).await.unwrap().unwrap();
        done.store(true, SeqCst);
        assert!(output.status.success(), "{output:?}");
    };
    tokio::join!(join_all(traffic), reshard);
    assert!(nodes[1].run::<u32>(&["CLUSTER", "COUNTKEYSINSLOT", "0"]) >= 250);
    join_all(before.iter().enumerate().map(|(index, stored)| stored.use_up(&stores[index % 2])))
        .await;
}
