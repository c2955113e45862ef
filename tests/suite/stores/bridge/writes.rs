//! What the bridge writes, and what remains when a call stops halfway. Each test runs on a store
//! whose `save` inserts and on one whose `save` only updates.

use std::future::poll_fn;
use std::task::Poll;
use std::time::SystemTime;

use aws_lc_rs::digest::{SHA256, digest};
use futures_util::FutureExt;
use futures_util::future::maybe_done;
use idaas_core::store::Session;
use idaas_devkit::check_store;
use idaas_tests::app::SECRET;
use idaas_tests::process::eventually;
use serde_json::{Value, json};
use tower_sessions::session::{Id, Record};

use super::fake::{Fake, State};
use super::*;

const SHORT: Duration = Duration::from_millis(300);

async fn on_both_kinds(jitters: bool, test: impl AsyncFn(Fake)) {
    let fake = |only_updates| Fake::new(State { only_updates, jitters, ..State::default() });
    tokio::join!(test(fake(false)), test(fake(true)));
}

async fn claim_eventually(store: &TowerSessionsStore, key: Key) {
    eventually("the mark is free", async || store.claim(&key, b"next", LONG).await.unwrap()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_a_plain_session_store_one_of_many_instances_wins_each_mark() {
    on_both_kinds(true, async |fake| {
        let instances = [(); 6].map(|()| fake.instance());
        check_store(instances[0].clone(), instances[1].clone()).await.unwrap();
        let races = (0..=255).map(|number| race(&instances, key(number)));
        assert_eq!(join_all(races).await, [(1, 1); 256]);
    })
    .await;
}

#[tokio::test]
async fn instances_that_add_one_record_at_once_leave_no_copies() {
    on_both_kinds(true, async |fake| {
        let (instances, counter) = ([(); 6].map(|()| fake.instance()), key(1));
        join_all(instances.iter().map(async |store| store.read(&counter).await.unwrap())).await;
        join_all(instances.iter().map(async |store| store.count(&counter, 1, LONG).await.unwrap()))
            .await;
        assert_eq!(fake.state().records.len(), 1);
    })
    .await;
}

/// A record as the first release writes it.
fn format_1_record(name: &str, value: Value) -> (Id, Record) {
    let salt = digest(&SHA256, SECRET.as_bytes());
    let hash = digest(&SHA256, &[salt.as_ref(), name.as_bytes()].concat());
    let id = Id(i128::from_le_bytes(*hash.as_ref().first_chunk().unwrap()));
    let data = [("idaas.1".to_owned(), value)].into();
    (id, Record { id, data, expiry_date: (SystemTime::now() + LONG).into() })
}

#[tokio::test]
async fn marks_counters_and_elections_of_the_first_release_still_count() {
    on_both_kinds(false, async |fake| {
        let ([mark, taken, counter, contested], store) = ([1, 2, 3, 4].map(key), fake.instance());
        let (counter_id, counter_record) = format_1_record(&format!("counter {counter}"), json!(4));
        fake.state().records.extend([
            format_1_record(&format!("mark {mark}"), json!({"value": "eA", "election": "a"})),
            format_1_record(&format!("mark {taken}"), json!({"value": null, "election": "b"})),
            format_1_record(&format!("mark {contested}  0 closed"), json!(true)),
            (counter_id, counter_record),
        ]);
        assert!(!store.claim(&mark, b"y", LONG).await.unwrap());
        assert_eq!(store.take(&mark).await.unwrap().unwrap(), b"x");
        assert!(store.claim(&taken, b"y", LONG).await.unwrap());
        assert!(!store.claim(&contested, b"y", LONG).await.unwrap());
        assert_eq!(store.count(&counter, 1, LONG).await.unwrap(), 5);
        assert_eq!(fake.state().records[&counter_id].data["idaas.1"], 5);
    })
    .await;
}

#[tokio::test]
async fn counting_zero_writes_nothing() {
    on_both_kinds(false, async |fake| {
        let store = fake.instance();
        store.count(&key(1), 3, LONG).await.unwrap();
        let writes: usize = fake.state().writes;
        assert_eq!(store.count(&key(1), 0, LONG).await.unwrap(), 3);
        assert_eq!(store.count(&key(2), 0, LONG).await.unwrap(), 0);
        assert_eq!(fake.state().writes, writes);
    })
    .await;
}

#[tokio::test]
async fn a_store_that_rounds_the_expiry_down_drops_nothing_early() {
    on_both_kinds(false, async |fake| {
        let (store, due) = (fake.checked_instance().await, SystemTime::now() + LONG);
        assert!(store.claim(&key(1), b"x", LONG).await.unwrap());
        let state = fake.state();
        assert!(!state.records.is_empty());
        for expiry in state.records.values().map(|record| record.expiry_date) {
            assert!(expiry.nanosecond() == 0 && expiry >= due, "{expiry}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_claim_that_stops_halfway_blocks_the_mark_only_for_its_ttl() {
    on_both_kinds(false, async |fake| {
        let (store, other) = (fake.checked_instance().await, fake.checked_instance().await);
        // The odd keys have been claimed and taken before.
        for number in 0..10 {
            let key = key(number);
            if number % 2 == 1 {
                assert_eq!(race(&[store.clone(), other.clone()], key).await, (1, 1));
            }
            fake.cut_short(usize::from(number / 2), store.claim(&key, b"x", SHORT)).await;
        }
        for number in 0..10 {
            claim_eventually(&other, key(number)).await;
            assert!(!store.claim(&key(number), b"x", LONG).await.unwrap());
        }
    })
    .await;
}

#[tokio::test]
async fn a_take_that_stops_halfway_keeps_the_mark_only_for_its_ttl() {
    on_both_kinds(false, async |fake| {
        let (store, other) = (fake.checked_instance().await, fake.checked_instance().await);
        for number in 0..10 {
            let key = key(number);
            if number % 2 == 1 {
                assert_eq!(race(&[store.clone(), other.clone()], key).await, (1, 1));
            }
            assert!(store.claim(&key, b"x", SHORT).await.unwrap());
            fake.cut_short(usize::from(number / 2), store.take(&key)).await;
        }
        for number in 0..10 {
            claim_eventually(&other, key(number)).await;
            assert_eq!(store.take(&key(number)).await.unwrap().unwrap(), b"next");
        }
    })
    .await;
}

#[tokio::test]
async fn a_ttl_that_is_shorter_than_the_election_still_sets_a_mark_that_expires() {
    on_both_kinds(true, async |fake| {
        let store = fake.instance();
        for (number, ttl) in [(1, Duration::ZERO), (2, Duration::from_millis(2))] {
            assert!(store.claim(&key(number), b"x", ttl).await.unwrap());
            claim_eventually(&store, key(number)).await;
        }
    })
    .await;
}

fn stored_session() -> Session {
    let fixture: Value =
        serde_json::from_str(&crate::manual::read("tests/fixtures/format-1.json")).unwrap();
    Session::decode(fixture["jwt"]["stored"].as_str().unwrap()).unwrap()
}

#[tokio::test]
async fn the_first_write_of_a_delete_ends_the_session() {
    let session = stored_session();
    on_both_kinds(false, async |fake| {
        let (store, key) = (fake.instance(), session.key());
        store.create(&session, LONG, LONG).await.unwrap();
        assert!(store.load(&key).await.unwrap().is_some());
        assert!(fake.cut_short(1, store.delete(&key)).await.is_none());
        store.touch(&key, LONG).await.unwrap();
        store.replace(&session).await.unwrap();
        assert!(store.load(&key).await.unwrap().is_none());
    })
    .await;
}

#[tokio::test]
async fn a_slow_logout_does_not_bring_back_a_session_that_a_later_one_has_ended() {
    let (fake, session) =
        (Fake::new(State { jitters: true, ..State::default() }), stored_session());
    let (store, tag) = (fake.instance(), session.tags().next().unwrap());
    store.create(&session, LONG, LONG).await.unwrap();
    let records = fake.state().records.len();
    let mut slow = maybe_done(store.delete_tagged(&tag));
    // It runs until it has written its epoch, and then stands still.
    poll_fn(|cx| {
        _ = slow.poll_unpin(cx);
        if fake.state().records.len() > records { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    store.create(&session, LONG, 2 * LONG).await.unwrap();
    store.delete_tagged(&tag).await.unwrap();
    slow.await;
    assert!(store.load(&session.key()).await.unwrap().is_none());
}

#[tokio::test]
async fn whoever_loses_a_mark_can_read_it_at_once() {
    let fake = Fake::new(State { jitters: true, ..State::default() });
    let instances = [fake.checked_instance().await, fake.checked_instance().await];
    for number in 1..20 {
        let claim_and_read = async |store: &TowerSessionsStore| {
            store.claim(&key(number), b"x", LONG).await.unwrap();
            store.read(&key(number)).await.unwrap().is_some()
        };
        assert_eq!(join_all(instances.iter().map(claim_and_read)).await, [true; 2]);
    }
}
