//! What every store must do.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use idaas_core::store::{Key, Session, Store};
use serde_json::json;
use tokio::task::JoinSet;

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

const LONG: Duration = Duration::from_secs(600);
const SHORT: Duration = Duration::from_secs(5);
const RACERS: usize = 20;

macro_rules! ensure {
    ($holds:expr, $rule:literal) => {
        if !$holds {
            return Err($rule.into());
        }
    };
}

/// Checks a [`Store`] against the trait's contract, and returns the first rule that it breaks.
///
/// `first` and `second` stand for two instances: separate handles on the same data. It takes a few
/// seconds, uses random keys, and leaves entries that expire within a quarter of an hour. It passes a
/// store that leaves out the optional `load_tagged`.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let store = idaas_core::store::MemoryStore::new(1 << 20);
/// idaas_devkit::check_store(store.clone(), store).await.unwrap();
/// # }
/// ```
pub async fn check_store<S: Store>(
    first: S,
    second: S,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let pair = Pair { first: Arc::new(first), second: Arc::new(second) };
    pair.sessions().await?;
    pair.tags().await?;
    pair.lists().await?;
    pair.marks().await?;
    pair.leases().await?;
    pair.counters().await?;
    for _ in 0..5 {
        pair.races().await?;
    }
    pair.expiry().await
}

/// Two handles on the same data, as two instances of an application have them.
struct Pair {
    first: Arc<dyn Store>,
    second: Arc<dyn Store>,
}

impl Pair {
    async fn sessions(&self) -> Outcome {
        let (Self { first: a, second: b }, key) = (self, key()?);
        let (old, new) = (session(key, &[], b"old")?, session(key, &[], b"new")?);
        b.touch(&key, LONG).await?;
        b.replace(&old).await?;
        b.delete(&key).await?;
        ensure!(a.load(&key).await?.is_none(), "touch and replace must not make a session");

        a.create(&old, LONG / 2, LONG).await?;
        ensure!(
            self.holds(&old, LONG / 2).await?,
            "load must return the session whole, with its time left"
        );
        a.touch(&key, LONG).await?;
        ensure!(self.holds(&old, LONG).await?, "touch must set the time left");
        a.replace(&new).await?;
        ensure!(self.holds(&new, LONG).await?, "replace must change the session and keep its time");
        b.delete(&key).await?;
        a.touch(&key, LONG).await?;
        a.replace(&new).await?;
        ensure!(
            a.load(&key).await?.is_none(),
            "a deleted session must stay deleted after touch and replace"
        );
        Ok(())
    }

    async fn tags(&self) -> Outcome {
        let (Self { first: a, second: b }, one) = (self, key()?);
        // Every byte of a key counts.
        let two = Key::from(std::array::from_fn(|at| one.as_bytes()[at] ^ u8::from(at == 31)));
        let sessions = [
            self.create(&[one]).await?,
            self.create(&[one, two]).await?,
            self.create(&[two]).await?,
        ];
        b.delete_tagged(&key()?).await?;
        b.delete_tagged(&one).await?;
        a.touch(&sessions[0], LONG).await?;
        let later = self.create(&[one]).await?;
        ensure!(
            self.live(&sessions).await? == [false, false, true],
            "delete_tagged must end the sessions with that tag and no others"
        );
        ensure!(
            self.live(&[later]).await? == [true],
            "a session made after delete_tagged must live"
        );
        b.delete_tagged(&one).await?;
        ensure!(
            self.live(&[later, sessions[0]]).await? == [false, false],
            "delete_tagged must work a second time"
        );
        Ok(())
    }

    async fn lists(&self) -> Outcome {
        let (Self { first: a, second: b }, user) = (self, key()?);
        let Some(none) = b.load_tagged(&user).await? else { return Ok(()) };
        ensure!(none.is_empty(), "load_tagged must find nothing for a tag that no session has");
        let [deleted, changed] = [self.create(&[user]).await?, self.create(&[user]).await?];
        let new = session(changed, &[user], b"new")?;
        self.create(&[key()?]).await?;
        a.delete(&deleted).await?;
        a.replace(&new).await?;
        a.touch(&changed, LONG / 2).await?;
        let listed = b.load_tagged(&user).await?.unwrap_or_default();
        ensure!(
            matches!(&listed[..], [(found, left)]
                if found.encode()? == new.encode()? && left.abs_diff(LONG / 2) < LONG / 4),
            "load_tagged must return the tag's live sessions as load does, and no others"
        );

        let made = self.race(move |store| async move {
            let key = key()?;
            store.create(&session(key, &[user], b"")?, LONG, LONG).await?;
            let listed = store.load_tagged(&user).await?.unwrap_or_default();
            Ok(listed.iter().any(|(session, _)| session.key() == key))
        });
        ensure!(
            made.await? == RACERS
                && b.load_tagged(&user).await?.unwrap_or_default().len() == RACERS + 1,
            "load_tagged must find each of several sessions that are made in parallel"
        );
        b.delete_tagged(&user).await?;
        ensure!(
            a.load_tagged(&user).await?.is_some_and(|listed| listed.is_empty()),
            "load_tagged must find nothing after delete_tagged"
        );
        Ok(())
    }

    async fn marks(&self) -> Outcome {
        let (Self { first: a, second: b }, key) = (self, key()?);
        ensure!(b.take(&key).await?.is_none(), "take must find no mark that was never set");
        for value in [&[0, 255, b'\n'][..], &[], &[7; 100_000]] {
            ensure!(
                a.claim(&key, value, LONG).await?,
                "claim must set a mark that is absent or was taken"
            );
            ensure!(!b.claim(&key, b"other", LONG).await?, "claim must not set a mark twice");
            ensure!(
                b.read(&key).await?.as_deref() == Some(value),
                "read must return the first claim's bytes"
            );
            ensure!(
                b.take(&key).await?.as_deref() == Some(value),
                "take must return the first claim's bytes, also after a read"
            );
            ensure!(a.read(&key).await?.is_none(), "read must find no mark that was taken");
            ensure!(a.take(&key).await?.is_none(), "take must remove the mark");
        }
        let key = self::key()?;
        for (store, value) in [(a, b"one"), (b, b"two")] {
            store.put(&key, value, LONG).await?;
            ensure!(
                a.read(&key).await?.as_deref() == Some(value),
                "put must set or replace a mark"
            );
        }
        Ok(())
    }

    async fn leases(&self) -> Outcome {
        let (Self { first: a, second: b }, key) = (self, key()?);
        match a.lease(&key, b"one", LONG).await? {
            None => drop(a.claim(&key, b"one", LONG).await?),
            Some(taken) => {
                ensure!(taken, "lease must take a lock that is free");
                let renewed = b.lease(&key, b"one", LONG).await?;
                ensure!(renewed == Some(true), "lease must renew the lock for its owner");
                let stolen = b.lease(&key, b"two", LONG).await?;
                ensure!(stolen == Some(false), "lease must refuse a lock that has another owner");
            }
        }
        b.release(&key, b"two").await?;
        ensure!(
            a.read(&key).await?.as_deref() == Some(b"one"),
            "a lock must stay a mark with its owner's value until that owner releases it"
        );
        b.release(&key, b"one").await?;
        ensure!(a.read(&key).await?.is_none(), "release must remove the owner's lock");
        Ok(())
    }

    async fn counters(&self) -> Outcome {
        let (Self { first: a, second: b }, key) = (self, key()?);
        let mut sums = Vec::new();
        for (store, change) in [(b, 0), (a, 4), (b, 0), (b, 4), (a, -3), (b, -100), (a, 1)] {
            sums.push(store.count(&key, change, LONG).await?);
        }
        ensure!(
            sums == [0, 4, 4, 8, 5, -95, 1],
            "count must return the sum, and start again after one of zero or less"
        );
        let parallel = Self { first: a.clone(), second: a.clone() }
            .race(move |store| async move { Ok(store.count(&key, 1, LONG).await? > 0) })
            .await?;
        ensure!(
            b.count(&key, 1, LONG).await? == i64::try_from(parallel)? + 2,
            "parallel counts on one instance must all be counted"
        );
        Ok(())
    }

    async fn races(&self) -> Outcome {
        let (mark, tag) = (key()?, key()?);
        // Twice, as with a lock that is taken again.
        for _ in 0..2 {
            ensure!(
                self.race(move |store| async move { Ok(store.claim(&mark, b"x", LONG).await?) })
                    .await?
                    == 1,
                "of parallel claims, exactly one must win"
            );
            ensure!(
                self.race(move |store| async move { Ok(store.take(&mark).await?.is_some()) })
                    .await?
                    == 1,
                "of parallel takes, exactly one must win"
            );
        }

        let keys = [self.create(&[]).await?, self.create(&[tag]).await?];
        let touches = self.race(move |store| async move {
            store.replace(&session(keys[0], &[], b"new")?).await?;
            Ok(store.touch(&keys[0], LONG).await.and(store.touch(&keys[1], LONG).await).is_ok())
        });
        let (touched, deleted, untagged) =
            tokio::join!(touches, self.second.delete(&keys[0]), self.second.delete_tagged(&tag));
        deleted.and(untagged)?;
        ensure!(
            touched? > 0 && self.live(&keys).await? == [false, false],
            "a touch or replace during a delete must not bring the session back"
        );
        Ok(())
    }

    async fn expiry(&self) -> Outcome {
        let (Self { first: a, second: b }, [idle, mark, counter, tag, kept]) =
            (self, [key()?, key()?, key()?, key()?, key()?]);
        a.create(&session(kept, &[tag], b"")?, LONG / 100, LONG).await?;
        a.touch(&kept, LONG).await?;
        a.create(&session(idle, &[tag], b"")?, SHORT, LONG).await?;
        a.claim(&mark, b"x", SHORT).await?;
        a.count(&counter, 5, SHORT).await?;
        b.count(&counter, 1, LONG).await?;
        tokio::time::sleep(LONG / 100 + Duration::from_millis(100)).await;

        b.touch(&idle, LONG).await?;
        ensure!(
            self.live(&[idle, kept]).await? == [false, true],
            "a session must expire unless it is touched in time"
        );
        ensure!(
            b.read(&mark).await?.is_none()
                && b.take(&mark).await?.is_none()
                && b.claim(&mark, b"y", SHORT).await?,
            "a mark must expire"
        );
        ensure!(
            b.count(&counter, 1, SHORT).await? == 1,
            "a counter must expire by the ttl of its first count"
        );
        b.delete_tagged(&tag).await?;
        ensure!(self.live(&[kept]).await? == [false], "a tag must outlast its session's first ttl");
        Ok(())
    }

    async fn create(&self, tags: &[Key]) -> Outcome<Key> {
        let key = key()?;
        self.first.create(&session(key, tags, b"")?, LONG, LONG).await?;
        Ok(key)
    }

    async fn holds(&self, expected: &Session, ttl: Duration) -> Outcome<bool> {
        let Some((found, left)) = self.second.load(&expected.key()).await? else {
            return Ok(false);
        };
        Ok(found.encode()? == expected.encode()? && left.abs_diff(ttl) < LONG / 4)
    }

    /// A session counts as live if either instance finds it.
    async fn live(&self, keys: &[Key]) -> Outcome<Vec<bool>> {
        let mut live = Vec::new();
        for key in keys {
            live.push(
                self.first.load(key).await?.is_some() || self.second.load(key).await?.is_some(),
            );
        }
        Ok(live)
    }

    /// Runs [`RACERS`] calls at once, on both instances, and counts those that return true.
    async fn race<F: Future<Output = Outcome<bool>> + Send + 'static>(
        &self,
        call: impl Fn(Arc<dyn Store>) -> F,
    ) -> Outcome<usize> {
        let calls: JoinSet<_> = [&self.first, &self.second]
            .repeat(RACERS / 2)
            .into_iter()
            .map(|store| call(store.clone()))
            .collect();
        calls.join_all().await.into_iter().map(|won| won.map(usize::from)).sum()
    }
}

fn key() -> Outcome<Key> {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes)?;
    Ok(bytes.into())
}

fn session(key: Key, tags: &[Key], sealed: &[u8]) -> Outcome<Session> {
    let text = |key: &Key| URL_SAFE_NO_PAD.encode(key.as_bytes());
    let stored = json!({
        "format": 1, "key": text(&key), "tags": tags.iter().map(text).collect::<Vec<_>>(), "provider": "test",
        "subject": "用户 '\"\\ 🙂", "name": null, "email": null, "groups": ["a", ""], "claims": { "nul": "\0" },
        "facts": { "app": 1, "authenticated_at": 1, "authentication_known": true, "groups_withheld": false, "ends_at": 1u64 << 33 },
        "sealed": URL_SAFE_NO_PAD.encode(sealed),
    });
    Ok(Session::decode(&stored.to_string())?)
}
