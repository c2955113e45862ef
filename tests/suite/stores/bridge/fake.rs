//! A tower-sessions store in memory, which a test can break, slow down or stop at any call.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use idaas_core::async_trait;
use idaas_core::store::{Store, TowerSessionsStore};
use idaas_tests::app::SECRET;
use parking_lot::{Mutex, MutexGuard};
use tower_sessions::session::{Id, Record};
use tower_sessions::{SessionStore, session_store};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    LosesWrites,
    LosesOverwrites,
    KeepsTheFirstExpiry,
    LosesDeletes,
    /// `create` does nothing for an id in use, and leaves the id as it is.
    HidesCollisions,
    IsDown,
}

#[derive(Debug, Default)]
pub struct State {
    /// Expired records stay, and `load` returns them.
    pub records: HashMap<Id, Record>,
    /// Whether `save` ignores a new record, as in the Redis store.
    pub only_updates: bool,
    pub fault: Option<Fault>,
    /// Whether each call pauses before and after, so that callers interleave in many orders.
    pub jitters: bool,
    /// The calls so far that could change a record.
    pub writes: usize,
    /// Once `writes` has reached this, further writes wait.
    pub write_limit: Option<usize>,
    /// Whether a write has had to wait.
    pub has_stalled: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Fake(Arc<Mutex<State>>);

impl Fake {
    pub fn new(state: State) -> Self {
        Self(Arc::new(Mutex::new(state)))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    pub fn instance(&self) -> TowerSessionsStore {
        TowerSessionsStore::new(self.clone(), SECRET).unwrap()
    }

    /// An instance whose first use is over.
    pub async fn checked_instance(&self) -> TowerSessionsStore {
        let store = self.instance();
        assert_eq!(store.read(&super::key(0)).await.unwrap(), None);
        store
    }

    /// Drops `call` when it starts one write more than `writes`, as a timeout would. Returns
    /// `None` then, and the call's result if it needed no more.
    pub async fn cut_short<T>(&self, writes: usize, call: impl Future<Output = T>) -> Option<T> {
        let limit: usize = self.state().writes + writes;
        self.state().write_limit = Some(limit);
        self.state().has_stalled = false;
        let stall = async {
            while !self.state().has_stalled {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        let result = tokio::select! {
            result = call => Some(result),
            () = stall => None,
        };
        self.state().write_limit = None;
        result
    }

    async fn call<T>(&self, work: impl FnOnce(&mut State) -> T) -> session_store::Result<T> {
        let pause = async || {
            if self.state().jitters {
                tokio::time::sleep(Duration::from_micros(fastrand::u64(..1500))).await;
            }
        };
        pause().await;
        if self.state().fault == Some(Fault::IsDown) {
            return Err(session_store::Error::Backend("connection refused".to_owned()));
        }
        let result = work(&mut self.state());
        pause().await;
        Ok(result)
    }

    async fn write(&self, work: impl FnOnce(&mut State)) -> session_store::Result<()> {
        while !self.state().admit_write() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        self.call(work).await
    }
}

impl State {
    fn admit_write(&mut self) -> bool {
        let must_wait = self.write_limit.is_some_and(|limit| self.writes >= limit);
        self.has_stalled |= must_wait;
        self.writes += usize::from(!must_wait);
        !must_wait
    }

    fn insert(&mut self, record: &Record) {
        if self.fault != Some(Fault::LosesWrites) {
            self.records.insert(record.id, record.clone());
        }
    }
}

#[async_trait]
impl SessionStore for Fake {
    async fn create(&self, record: &mut Record) -> session_store::Result<()> {
        self.write(|state| {
            if state.records.contains_key(&record.id) {
                if state.fault == Some(Fault::HidesCollisions) {
                    return;
                }
                record.id = Id::default();
            }
            state.insert(record);
        })
        .await
    }

    async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.write(|state| match (state.records.get_mut(&record.id), state.fault) {
            (None, _) if state.only_updates => {}
            (Some(_), Some(Fault::LosesOverwrites)) => {}
            (Some(old), Some(Fault::KeepsTheFirstExpiry)) => old.data.clone_from(&record.data),
            _ => state.insert(record),
        })
        .await
    }

    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        self.call(|state| state.records.get(id).cloned()).await
    }

    async fn delete(&self, id: &Id) -> session_store::Result<()> {
        self.write(|state| {
            if state.fault != Some(Fault::LosesDeletes) {
                state.records.remove(id);
            }
        })
        .await
    }
}

/// Its `save` only updates, and it has the trait's own `create`, which calls `save`.
#[derive(Debug)]
pub struct WithoutCreate(pub Fake);

#[async_trait]
impl SessionStore for WithoutCreate {
    async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.0.save(record).await
    }

    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        self.0.load(id).await
    }

    async fn delete(&self, id: &Id) -> session_store::Result<()> {
        self.0.delete(id).await
    }
}
