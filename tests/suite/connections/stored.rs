//! A connection's sessions in each store, and as a release stored them.

use idaas_core::store::{RedisStore, Session, Store, TowerSessionsStore};
use idaas_tests::app::SECRET;
use idaas_tests::stores::Redis;

use super::*;
use crate::stores::patient;

/// With the connections, and at the time, of `format-4.json`.
fn site_of_fixture(on: Adapter) -> Site {
    let cas = bare("cas").with("protocol", "cas").with("server_url", "https://idp.test/cas");
    let oauth = bare("oauth2").with("protocol", "oauth2").with("client_id", "client");
    let oauth =
        oauth.with("preset", "idaas").with("idp_url", "https://idp.test").with("pkce", true);
    let plan = on.plan().at("https://app.test");
    plan.clock.advance(1_800_000_000 - plan.clock.unix());
    Site::start(plan, [jwt_row("jwt"), saml_row("saml"), oidc_row("oidc"), cas, oauth], |sso| sso)
}

async fn a_format_4_session_opens_and_ends_with_its_connection(on: Adapter) {
    let fixture: BTreeMap<String, Value> =
        serde_json::from_str(include_str!("../../fixtures/format-4.json")).unwrap();
    let (site, hour) = (site_of_fixture(on), Duration::from_secs(3600));
    assert_eq!(fixture.len(), 5);
    for (id, entry) in fixture {
        let session = Session::decode(entry["stored"].as_str().unwrap()).unwrap();
        assert_eq!(session.encode().unwrap(), entry["stored"], "no field is lost");
        site.app.store.create(&session, hour, hour).await.unwrap();
        let browser = site.app.browser().with("cookie", entry["cookie"].as_str().unwrap());
        assert_eq!(browser.user().await.unwrap(), entry["user"]);
        site.table.remove(&id);
        site.app.sso.reload_connection(&id).await.unwrap();
        assert!(site.app.store.load(&session.key()).await.unwrap().is_none(), "{id}");
    }
}

/// Two instances share only the table and the store.
async fn two_instances_agree_at_once<S: Store>(on: Adapter, store: impl Fn() -> S) {
    let table = Table::default();
    table.put(jwt_row("acme"));
    let [one, two] = [on, on.other()].map(|on| {
        let more = |sso: SsoBuilder| sso.store(store()).limits(patient());
        Site::over(on.plan().at("https://app.test"), table.clone(), more)
    });
    let (seen, unseen) = (one.signed_in("acme").await, one.signed_in("acme").await);
    assert_eq!(two.serving(&seen).user().await.unwrap()["organization"], "acme inc");
    table.put(jwt_row("acme").with_enabled(false));
    one.app.sso.reload_connection("acme").await.unwrap();
    assert!(!is_in(&two.serving(&seen)).await);
    assert_eq!(two.app.browser().get("/sso/acme/login").await.status, 404);
    table.put(jwt_row("acme"));
    one.app.sso.reload_connection("acme").await.unwrap();
    assert!(is_in(&two.signed_in("acme").await).await);
    assert!(!is_in(&unseen).await && !is_in(&two.serving(&unseen)).await);
}

async fn instances_on_a_tower_sessions_store_agree_at_once(on: Adapter) {
    let backing = tower_sessions::MemoryStore::default();
    two_instances_agree_at_once(on, || TowerSessionsStore::new(backing.clone(), SECRET).unwrap())
        .await;
}

async fn instances_on_redis_agree_at_once(on: Adapter) {
    let redis = Redis::start(&[]).await;
    two_instances_agree_at_once(on, || RedisStore::new(&redis.url).unwrap()).await;
}

on_both! {
    a_format_4_session_opens_and_ends_with_its_connection,
    instances_on_a_tower_sessions_store_agree_at_once,
}
on_both! { installed: instances_on_redis_agree_at_once }
