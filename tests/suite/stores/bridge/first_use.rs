//! The check on first use: a store that cannot be trusted fails every call, and says why.

use idaas_tests::app::SECRET;
use idaas_tests::backing::Sqlite;
use idaas_tests::process::eventually;
use idaas_tests::stores::Postgres;
use idaas_tests::{Adapter, log, on_both};
use serde_json::json;

use super::fake::{Fake, Fault, State, WithoutCreate};
use super::*;
use crate::password;
use crate::stores::patient;

async fn assert_every_call_fails(store: &TowerSessionsStore, reason: &str) {
    let key = key(1);
    for outcome in [
        store.load(&key).await.map(drop),
        store.touch(&key, LONG).await,
        store.delete(&key).await,
        store.delete_tagged(&key).await,
        store.claim(&key, b"x", LONG).await.map(drop),
        store.read(&key).await.map(drop),
        store.take(&key).await.map(drop),
        store.count(&key, 0, LONG).await.map(drop),
        store.count(&key, 1, LONG).await.map(drop),
    ] {
        let message: String = outcome.unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[tokio::test]
async fn a_broken_store_fails_every_call_with_the_reason_until_it_is_mended() {
    for (fault, reason) in [
        (Fault::LosesWrites, "because it loses writes"),
        (Fault::LosesOverwrites, "because it loses overwrites"),
        (Fault::KeepsTheFirstExpiry, "because it loses overwrites"),
        (Fault::LosesDeletes, "because it loses deletes"),
        (Fault::IsDown, "could not write a test record (connection refused)"),
    ] {
        for only_updates in [false, true] {
            let fake = Fake::new(State { only_updates, fault: Some(fault), ..State::default() });
            let store = fake.instance();
            assert_every_call_fails(&store, reason).await;
            fake.state().fault = None;
            assert_eq!(race(&[store], key(1)).await, (1, 1));
        }
    }
}

#[tokio::test]
async fn a_save_that_only_updates_needs_a_create_that_can_be_trusted() {
    let fake = |fault| Fake::new(State { only_updates: true, fault, ..State::default() });
    let without_create = TowerSessionsStore::new(WithoutCreate(fake(None)), SECRET).unwrap();
    assert_every_call_fails(&without_create, "because it loses writes").await;
    let hiding = fake(Some(Fault::HidesCollisions)).instance();
    assert_every_call_fails(&hiding, "`create` reports success").await;
}

#[tokio::test]
async fn sqlite_without_its_table_says_so_and_works_once_it_has_one() {
    let sqlite = Sqlite::without_table();
    let store = TowerSessionsStore::new(sqlite.store().await, SECRET).unwrap();
    assert_every_call_fails(&store, "its table exists").await;
    sqlite.store().await.migrate().await.unwrap();
    assert_eq!(race(&[store], key(1)).await, (1, 1));
}

#[tokio::test]
#[ignore = "needs tests/run"]
async fn postgresql_without_its_table_says_so_and_works_once_it_has_one() {
    let postgres = Postgres::start().await;
    let backing = postgres.store().await.with_table_name("missing").unwrap();
    let store = TowerSessionsStore::new(backing.clone(), SECRET).unwrap();
    assert_every_call_fails(&store, "its table exists").await;
    backing.migrate().await.unwrap();
    assert_eq!(race(&[store], key(1)).await, (1, 1));
}

#[tokio::test]
async fn parallel_and_later_callers_share_one_check_that_leaves_nothing_behind() {
    for only_updates in [false, true] {
        let [alone, crowded] =
            [(); 2].map(|()| Fake::new(State { only_updates, jitters: true, ..State::default() }));
        alone.checked_instance().await;
        let store = crowded.instance();
        for _ in 0..2 {
            join_all((0..20).map(async |number| store.clone().read(&key(number)).await.unwrap()))
                .await;
        }
        assert_eq!(crowded.state().writes, alone.state().writes);
        assert!(crowded.state().records.is_empty());
    }
}

#[tokio::test]
async fn the_check_finishes_after_its_caller_has_given_up() {
    let [usual, slow] = [(); 2].map(|()| Fake::default());
    usual.checked_instance().await;
    let (store, writes) = (slow.instance(), usual.state().writes);
    assert!(slow.cut_short(1, store.read(&key(1))).await.is_none());
    eventually("the check goes on", async || slow.state().writes == writes).await;
    assert_eq!(store.read(&key(1)).await.unwrap(), None);
    assert_eq!(slow.state().writes, writes);
}

#[tokio::test]
async fn a_check_that_fails_after_its_caller_has_given_up_logs_the_reason() {
    log::capture();
    let fake = Fake::new(State { fault: Some(Fault::LosesDeletes), ..State::default() });
    let store = fake.instance();
    assert!(fake.cut_short(1, store.read(&key(1))).await.is_none());
    eventually("the log has it", async || !log::lines_with("it loses deletes").is_empty()).await;
}

#[test]
fn a_check_that_ended_with_its_runtime_starts_again() {
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let fake = Fake::default();
    let store = fake.instance();
    assert!(runtime().block_on(fake.cut_short(1, store.read(&key(1)))).is_none());
    assert_eq!(runtime().block_on(race(&[store], key(1))), (1, 1));
}

async fn a_store_that_loses_writes_lets_no_token_in_and_no_password_through(on: Adapter) {
    let fake = Fake::new(State { fault: Some(Fault::LosesWrites), ..State::default() });
    let start = |sso: idaas_core::SsoBuilder| sso.store(fake.instance()).limits(patient());
    let app = on.plan().start(|sso| start(sso).provider("corp", idaas_tests::app::jwt()));
    let log: String = app.refuses(&app.token(json!({})), "store_unavailable").await;
    assert!(log.contains("it loses writes"), "{log}");

    let idp = password::idp();
    let app = on
        .plan()
        .start(|sso| start(sso).provider("corp", password::provider()).http_client(idp.clone()));
    let fields = [("username", "alice"), ("password", "guess")];
    app.browser().post("/sso/corp/login", &fields).await.refusal("store_unavailable");
    assert!(idp.requests("/oauth/token").is_empty());
}

on_both! { a_store_that_loses_writes_lets_no_token_in_and_no_password_through }
