//! Finds the primary through Sentinel, and notices when it changes.
//!
//! redis-rs's Sentinel client does not serve here. It needs `ROLE` or `INFO` on the primary, which
//! `-@dangerous` forbids. It believes the first Sentinel even if that one missed a failover, it
//! gives the same error for a wrong name as for a primary that is down, and it never looks again.

use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{ConnectionInfo, FromRedisValue, RedisError, RedisResult, Value};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::address::{Node, Service};
use super::connection::Connection;
use super::dial::{self, map_field};
use super::explain::{Denial, explain, is_bad_credentials};

const TIMEOUT: Duration = Duration::from_secs(3);
/// How long the other Sentinels get to answer once one has named a primary.
const WAIT_FOR_OTHERS: Duration = Duration::from_millis(100);
const ASK_EVERY: Duration = Duration::from_millis(250);
const RECONNECT_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Primary {
    pub(super) node: Node,
    /// Sentinel's `config-epoch`, which grows with each failover.
    epoch: u64,
}

impl Primary {
    /// Whether a later failover has put this server in the other one's place.
    fn replaces(&self, other: &Self) -> bool {
        self.epoch > other.epoch && self.node != other.node
    }
}

/// The primary of the latest failover that the store has heard of.
#[derive(Clone, Default)]
pub(super) struct Latest {
    primary: Arc<Mutex<Option<Primary>>>,
}

impl Latest {
    /// Whether a later failover has replaced this primary.
    fn has_replaced(&self, named: &Primary) -> bool {
        self.primary.lock().as_ref().is_some_and(|latest| latest.replaces(named))
    }

    fn set(&self, primary: &Primary) {
        *self.primary.lock() = Some(primary.clone());
    }
}

/// Asks all Sentinels at once, and believes the one that knows of the latest failover. An answer
/// from before `latest` counts only if all of them have answered.
pub(super) async fn find_primary(service: &Service, latest: &Latest) -> Result<Primary, String> {
    let mut answers: FuturesUnordered<_> =
        service.sentinels.iter().map(|sentinel| ask_once(sentinel, &service.name)).collect();
    let (mut found, mut problems): (Vec<Primary>, Vec<String>) = Default::default();
    let mut deadline = Instant::now() + 2 * TIMEOUT;
    while let Ok(Some(answer)) = timeout_at(deadline, answers.next()).await {
        match answer {
            Ok(primary) => {
                if !latest.has_replaced(&primary) {
                    deadline = deadline.min(Instant::now() + WAIT_FOR_OTHERS);
                }
                found.push(primary);
            }
            Err(problem) => problems.push(problem),
        }
    }
    let have_all_answered = found.len() == service.sentinels.len();
    let primary = found.into_iter().max_by_key(|primary| primary.epoch);
    let primary = primary.ok_or_else(|| problems.join("; "))?;
    // If all agree on a lower epoch, they have been set up anew and count from zero.
    if latest.has_replaced(&primary) && !have_all_answered {
        problems.push("the Sentinels that answer have missed the last failover".to_owned());
        return Err(problems.join("; "));
    }
    latest.set(&primary);
    Ok(primary)
}

/// Waits until a later failover has replaced this primary.
pub(super) async fn successor(service: &Service, old: &Primary, latest: &Latest) -> Primary {
    loop {
        sleep(ASK_EVERY).await;
        if let Ok(named) = find_primary(service, latest).await
            && named.replaces(old)
        {
            return named;
        }
    }
}

/// Retires the connection as soon as a Sentinel names a new primary. The old primary does not know
/// of a failover until Sentinel tells it, which takes seconds or, across a broken network, longer.
/// Until then it accepts logouts that will be lost. The tasks end with the connection.
pub(super) fn watch(
    service: &Service,
    primary: &Primary,
    connection: &Arc<Connection>,
    latest: &Latest,
) {
    for sentinel in &service.sentinels {
        let watcher = Watcher {
            sentinel: sentinel.clone(),
            name: service.name.clone(),
            ours: primary.clone(),
            connection: Arc::downgrade(connection),
            latest: latest.clone(),
            has_agreed: false,
        };
        tokio::spawn(watcher.run());
    }
}

struct Watcher {
    sentinel: ConnectionInfo,
    name: String,
    ours: Primary,
    connection: Weak<Connection>,
    latest: Latest,
    /// Whether this Sentinel has ever named our primary. If not, it may just be out of date.
    has_agreed: bool,
}

impl Watcher {
    async fn run(mut self) {
        while self.is_needed() {
            if let Ok(Ok(mut link)) = timeout(TIMEOUT, dial::open(&self.sentinel)).await {
                while self.is_needed()
                    && let Ok(Ok(named)) = timeout(TIMEOUT, ask(&mut link, &self.name)).await
                {
                    if let Some(named) = named {
                        self.compare(&named);
                    }
                    sleep(ASK_EVERY).await;
                }
            }
            sleep(RECONNECT_AFTER).await;
        }
    }

    fn is_needed(&self) -> bool {
        self.connection.upgrade().is_some_and(|connection| !connection.is_retired())
    }

    fn compare(&mut self, named: &Primary) {
        if named.node == self.ours.node {
            self.has_agreed = true;
        } else if (self.has_agreed || named.replaces(&self.ours))
            && let Some(connection) = self.connection.upgrade()
        {
            if !self.latest.has_replaced(named) {
                self.latest.set(named);
            }
            connection.retire();
        }
    }
}

async fn ask_once(sentinel: &ConnectionInfo, name: &str) -> Result<Primary, String> {
    let attempt = async { ask(&mut dial::open(sentinel).await?, name).await };
    let problem = match timeout(TIMEOUT, attempt).await {
        Ok(Ok(Some(primary))) => return Ok(primary),
        Ok(Ok(None)) => format!(
            "knows no service named {name:?}; the URL needs the name from its `sentinel monitor` \
             line"
        ),
        Ok(Err(error)) => explain_refusal(&error),
        Err(_) => "did not answer".to_owned(),
    };
    Err(format!("the Sentinel at {} {problem}", sentinel.addr()))
}

fn explain_refusal(error: &RedisError) -> String {
    let meaning = match Denial::of(error) {
        Some(Denial::Unknown) => "is no Sentinel; use a redis:// URL for a Redis server",
        Some(_) => {
            "does not let this user ask; add `+sentinel|master +sentinel|get-master-addr-by-name` \
             to its ACL"
        }
        None if is_bad_credentials(error) => {
            "wants other credentials; check `sentinel_username` and `sentinel_password` in the URL"
        }
        None => return explain(error),
    };
    meaning.to_owned()
}

/// `None` means that the Sentinel does not know the name.
async fn ask(link: &mut MultiplexedConnection, name: &str) -> RedisResult<Option<Primary>> {
    // During a failover, `MASTER` has the new epoch but still the old address.
    let mut questions = redis::pipe();
    questions.cmd("SENTINEL").arg("MASTER").arg(name);
    questions.cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name);
    let mut replies = link.send_packed_commands(&questions, 0, 2).await?;
    let node: Option<Node> =
        FromRedisValue::from_redis_value(replies.pop().unwrap_or(Value::Nil).extract_error()?)?;
    let Some(node) = node else { return Ok(None) };
    let state = replies.pop().unwrap_or(Value::Nil).extract_error()?;
    let epoch = map_field(&state, "config-epoch").and_then(|epoch| epoch.parse().ok());
    Ok(Some(Primary { node, epoch: epoch.unwrap_or(0) }))
}
