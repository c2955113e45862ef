//! A session leaves its tags when it ends.

use super::*;

async fn create(store: &RedisStore, count: usize, tags: &[Key]) -> Vec<Key> {
    let create = async |_| {
        let key = new_key();
        store.create(&session(key, tags, "alice"), LONG, LONG).await.unwrap();
        key
    };
    join_all((0..count).map(create)).await
}

fn keys_of_kind(redis: &Redis, kind: char) -> Vec<String> {
    redis.run(&["KEYS", &format!("idaas:{kind}:*")])
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn signing_in_and_out_leaves_no_index_entry() {
    let redis = Redis::start(&[]).await;
    let app = app_on(&redis.url);
    for _ in 0..20 {
        let browser = app.signed_in(json!({})).await;
        assert!(!keys_of_kind(&redis, 't').is_empty());
        browser.post("/sso/logout", &[]).await;
    }
    eventually("the tags are gone", async || keys_of_kind(&redis, 't').is_empty()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_session_leaves_all_of_its_tags_and_the_others_stay() {
    let redis = Redis::start(&[]).await;
    let (store, [user, link, device]) = (open(&redis.url), [(); 3].map(|()| new_key()));
    let kept = create(&store, 1, &[user]).await[0];
    store.delete(&create(&store, 1, &[user, device]).await[0]).await.unwrap();
    create(&store, 600, &[user, link, device]).await;
    assert_eq!(store.delete_tagged_counting(&link).await.unwrap(), Some(600));
    eventually("only one session is left", async || {
        let listed: Vec<String> = redis.run(&["ZRANGE", &format!("idaas:t:{user}"), "0", "-1"]);
        listed == [kept.to_string()] && redis.keys().len() == 2
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_damaged_session_can_be_deleted() {
    let redis = Redis::start(&[]).await;
    let (store, tag) = (open(&redis.url), new_key());
    let keys = create(&store, 4, &[tag]).await;
    for pair in keys.chunks(2) {
        let [text, list] = [0, 1].map(|index| format!("idaas:s:{}", pair[index]));
        redis.run::<()>(&["SET", &text, "{"]);
        redis.run::<()>(&["DEL", &list]);
        redis.run::<()>(&["LPUSH", &list, "of another type"]);
    }
    for key in &keys[..2] {
        store.delete(key).await.unwrap();
    }
    assert_eq!(store.delete_tagged_counting(&tag).await.unwrap(), Some(2));
    eventually("nothing is left", async || redis.keys().is_empty()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_logout_succeeds_when_only_its_clean_up_fails() {
    let redis = Redis::start(&[]).await;
    let (store, tag) = (open(&add_user(&redis, "-zrem")), new_key());
    store.delete(&create(&store, 600, &[tag]).await[0]).await.unwrap();
    assert_eq!(store.delete_tagged_counting(&tag).await.unwrap(), Some(599));
    assert_eq!(keys_of_kind(&redis, 's'), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_logout_does_not_wait_for_a_clean_up_that_hangs() {
    let redis = Redis::start(&[]).await;
    let proxy = Proxy::to(redis.port).await;
    let store = open(&proxy.url());
    let key = create(&store, 1, &[new_key()]).await[0];
    proxy.state.lock().swallow = Some("ZREM\r\n$72");
    store.delete(&key).await.unwrap();
    assert_eq!((keys_of_kind(&redis, 's').len(), keys_of_kind(&redis, 't').len()), (0, 1));
    proxy.state.lock().swallow = None;
    eventually("the clean-up goes on by itself", async || redis.keys().is_empty()).await;
}

/// Drops the call after one more wake-up each time, until it gets to finish.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs tests/run"]
async fn a_logout_that_is_cut_off_leaves_every_live_session_on_its_tags() {
    let redis = Redis::start(&[]).await;
    let store = open(&redis.url);
    for wake_ups in 0.. {
        let [user, link] = [(); 2].map(|()| new_key());
        create(&store, 3, &[user, link]).await;
        let (mut call, mut polls) = (store.delete_tagged(&link), 0);
        let has_finished = std::future::poll_fn(|cx| {
            polls += 1;
            match call.as_mut().poll(cx) {
                std::task::Poll::Pending if polls > wake_ups => false.into(),
                outcome => outcome.map(|outcome| outcome.map(|()| true).unwrap()),
            }
        })
        .await;
        drop(call);
        store.delete_tagged(&user).await.unwrap();
        assert_eq!(keys_of_kind(&redis, 's'), [""; 0]);
        if has_finished {
            break;
        }
    }
}
