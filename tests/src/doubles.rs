//! A clock, a store and an HTTP client that tests control.

use std::collections::{BTreeSet, HashMap};
use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::{Request, Response};
use idaas_core::store::{Key, MemoryStore, Session, Store, StoreError};
use idaas_core::{Clock, HttpClient, async_trait};
use parking_lot::Mutex;
use tokio::sync::{OwnedRwLockWriteGuard, RwLock, oneshot};

/// What a full Redis refuses.
const WRITES: [&str; 6] = ["create", "replace", "claim", "put", "lease", "count"];

/// It stands still until it is moved, so that no result depends on how long a test takes.
#[derive(Clone)]
pub struct TestClock {
    /// `None` follows the real time.
    start: Option<SystemTime>,
    offset: Arc<AtomicI64>,
}

impl Default for TestClock {
    fn default() -> Self {
        let seconds = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        let start = UNIX_EPOCH + Duration::from_millis(seconds * 1000 + 500);
        Self { start: Some(start), offset: Arc::default() }
    }
}

impl TestClock {
    /// For a test with an IdP that has its own clock.
    pub fn running() -> Self {
        Self { start: None, offset: Arc::default() }
    }

    pub fn advance(&self, seconds: i64) {
        self.offset.fetch_add(seconds, SeqCst);
    }

    pub fn unix(&self) -> i64 {
        self.now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64
    }

    /// RFC 3339, this many seconds from now.
    pub fn at(&self, seconds: i64) -> String {
        jiff::Timestamp::from_second(self.unix() + seconds).unwrap().to_string()
    }
}

impl Clock for TestClock {
    fn now(&self) -> SystemTime {
        let (now, offset) = (self.start.unwrap_or_else(SystemTime::now), self.offset.load(SeqCst));
        let span = Duration::from_secs(offset.unsigned_abs());
        if offset < 0 { now - span } else { now + span }
    }
}

/// The memory store, with a record of its calls and a switch to break them. Like a store on the
/// network, it keeps its caller waiting before and after each call.
#[derive(Clone)]
pub struct TestStore {
    pub memory: MemoryStore,
    state: Arc<Mutex<StoreState>>,
    /// What the next load waits for once it has read its session.
    gate: Arc<Mutex<Option<oneshot::Receiver<()>>>>,
}

#[derive(Default)]
struct StoreState {
    calls: Vec<&'static str>,
    written: Vec<String>,
    lacks_leases: bool,
    /// An operation's name, `all`, `writes`, `hang`, `slow deletions`, or a name with ` once`.
    broken: Option<&'static str>,
    pause: Option<Pause>,
}

struct Pause {
    /// How many calls `calls` holds when it begins.
    at: usize,
    begun: oneshot::Sender<()>,
    over: oneshot::Receiver<()>,
}

impl TestStore {
    pub fn new(max_bytes: usize, clock: &TestClock) -> Self {
        Self {
            memory: MemoryStore::new_with_clock(max_bytes, clock.clone()),
            state: Arc::default(),
            gate: Arc::default(),
        }
    }

    pub fn set_broken(&self, operation: Option<&'static str>) {
        self.state.lock().broken = operation;
    }

    /// Makes it behave like a store that was written before `Store::lease` existed.
    pub fn drop_leases(&self) {
        self.state.lock().lacks_leases = true;
    }

    /// The calls since the last time.
    pub fn calls(&self) -> Vec<&'static str> {
        std::mem::take(&mut self.state.lock().calls)
    }

    /// Every session and mark that was written, as text.
    pub fn written(&self) -> Vec<String> {
        self.state.lock().written.clone()
    }

    /// The number of sessions that have been made and have not ended.
    pub async fn live_sessions(&self) -> usize {
        let sessions = self.written().into_iter().filter_map(|text| Session::decode(&text).ok());
        let mut live = 0;
        for key in sessions.map(|session| session.key()).collect::<BTreeSet<_>>() {
            live += usize::from(self.memory.load(&key).await.unwrap().is_some());
        }
        live
    }

    /// The next load reads its session, but does not return until the result is dropped.
    pub fn hold_next_load(&self) -> oneshot::Sender<()> {
        let (held, gate) = oneshot::channel();
        *self.gate.lock() = Some(gate);
        held
    }

    /// Lets `first` make `calls` calls, runs `second` whole, and then the rest of `first`. Returns
    /// false if `first` had no call left.
    pub async fn interleave(&self, first: impl Future, calls: usize, second: impl Future) -> bool {
        let ((begun, paused), (resume, over)) = (oneshot::channel(), oneshot::channel());
        self.calls();
        self.state.lock().pause = Some(Pause { at: calls + 1, begun, over });
        let first = async {
            first.await;
            self.state.lock().pause = None;
        };
        let second = async {
            let interrupted = paused.await.is_ok();
            second.await;
            drop(resume);
            interrupted
        };
        tokio::join!(first, second).1
    }

    async fn call<T>(
        &self,
        operation: &'static str,
        written: Option<String>,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        tokio::task::yield_now().await;
        let (broken, pause) = {
            let mut state = self.state.lock();
            state.calls.push(operation);
            state.written.extend(written);
            let once = state.broken.take_if(|name| name.strip_suffix(" once") == Some(operation));
            let calls = state.calls.len();
            (once.map(|_| operation).or(state.broken), state.pause.take_if(|it| it.at <= calls))
        };
        if let Some(pause) = pause {
            pause.begun.send(()).unwrap();
            pause.over.await.ok();
        }
        match broken {
            Some("hang") => std::future::pending().await,
            Some("slow deletions") if operation == "delete_tagged" => {
                tokio::time::sleep(Duration::from_secs(1)).await;
                work.await
            }
            Some("writes") if WRITES.contains(&operation) => {
                Err(StoreError::new("full on purpose"))
            }
            Some(broken) if broken == "all" || broken == operation => {
                Err(StoreError::new("broken on purpose"))
            }
            _ => {
                let outcome = work.await;
                let gate = self.gate.lock().take_if(|_| operation == "load");
                match gate {
                    Some(gate) => drop(gate.await),
                    None => tokio::task::yield_now().await,
                }
                outcome
            }
        }
    }
}

#[async_trait]
impl Store for TestStore {
    async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        lifetime: Duration,
    ) -> Result<(), StoreError> {
        self.call("create", Some(session.encode()?), self.memory.create(session, ttl, lifetime))
            .await
    }

    async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, StoreError> {
        self.call("load", None, self.memory.load(key)).await
    }

    async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), StoreError> {
        self.call("touch", None, self.memory.touch(key, ttl)).await
    }

    async fn replace(&self, session: &Session) -> Result<(), StoreError> {
        self.call("replace", Some(session.encode()?), self.memory.replace(session)).await
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        self.call("delete", None, self.memory.delete(key)).await
    }

    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError> {
        self.call("delete_tagged", None, self.memory.delete_tagged(tag)).await
    }

    async fn delete_tagged_counting(&self, tag: &Key) -> Result<Option<u64>, StoreError> {
        self.call("delete_tagged", None, self.memory.delete_tagged_counting(tag)).await
    }

    async fn load_tagged(&self, tag: &Key) -> Result<Option<Vec<(Session, Duration)>>, StoreError> {
        self.call("load_tagged", None, self.memory.load_tagged(tag)).await
    }

    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError> {
        self.call(
            "claim",
            Some(String::from_utf8_lossy(value).into()),
            self.memory.claim(key, value, ttl),
        )
        .await
    }

    async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), StoreError> {
        let written = Some(String::from_utf8_lossy(value).into());
        self.call("put", written, self.memory.put(key, value, ttl)).await
    }

    async fn lease(
        &self,
        key: &Key,
        owner: &[u8],
        ttl: Duration,
    ) -> Result<Option<bool>, StoreError> {
        if self.state.lock().lacks_leases {
            return Ok(None);
        }
        self.call("lease", None, self.memory.lease(key, owner, ttl)).await
    }

    async fn release(&self, key: &Key, owner: &[u8]) -> Result<(), StoreError> {
        self.call("release", None, self.memory.release(key, owner)).await
    }

    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        self.call("read", None, self.memory.read(key)).await
    }

    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        self.call("take", None, self.memory.take(key)).await
    }

    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError> {
        self.call("count", None, self.memory.count(key, change, ttl)).await
    }

    fn share_while_crowded(&self) -> Option<usize> {
        self.memory.share_while_crowded()
    }

    fn peek(&self, key: &Key, now: u64) -> Option<(Session, u64)> {
        let mut state = self.state.lock();
        state.calls.push("peek");
        self.memory.peek(key, now).filter(|_| state.broken.is_none())
    }
}

/// Answers by path, without a network. A path with no answer is down.
#[derive(Clone, Default)]
pub struct TestHttp(Arc<Mutex<HttpState>>);

#[derive(Default)]
struct HttpState {
    replies: HashMap<String, Response<Vec<u8>>>,
    requests: Vec<Request<String>>,
    gate: Arc<RwLock<()>>,
}

impl TestHttp {
    pub fn set(&self, path: &str, status: u16, body: impl ToString) {
        self.set_raw(path, status, &[], body.to_string());
    }

    pub fn set_raw(
        &self,
        path: &str,
        status: u16,
        headers: &[(&str, &str)],
        body: impl Into<Vec<u8>>,
    ) {
        let reply = Response::builder().status(status);
        let reply = headers.iter().fold(reply, |reply, (name, value)| reply.header(*name, *value));
        self.0.lock().replies.insert(path.to_owned(), reply.body(body.into()).unwrap());
    }

    /// Until the result is dropped, requests arrive but get no reply.
    pub async fn hold_replies(&self) -> OwnedRwLockWriteGuard<()> {
        let gate = self.0.lock().gate.clone();
        gate.write_owned().await
    }

    pub fn remove(&self, path: &str) {
        self.0.lock().replies.remove(path);
    }

    pub fn requests(&self, path: &str) -> Vec<Request<String>> {
        self.0
            .lock()
            .requests
            .iter()
            .filter(|request| request.uri().path() == path)
            .cloned()
            .collect()
    }
}

#[async_trait]
impl HttpClient for TestHttp {
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        _: usize,
    ) -> Result<Response<Vec<u8>>, Box<dyn Error + Send + Sync>> {
        // Lets parallel requests overlap, as a network would.
        tokio::time::sleep(Duration::from_millis(2)).await;
        let (reply, gate) = {
            let mut state = self.0.lock();
            let reply = state.replies.get(request.uri().path()).cloned();
            state.requests.push(request.map(|body| String::from_utf8(body).unwrap()));
            (reply, state.gate.clone())
        };
        drop(gate.read().await);
        Ok(reply.ok_or("connection refused")?)
    }
}

/// Serves a router on loopback until the test's runtime ends, and returns its URL.
pub async fn serve(router: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}
