//! Looks at each server once, and warns about what an operator must change.
//!
//! Nothing here refuses a server, and nothing writes to one.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{ConnectionInfo, FromRedisValue, RedisResult, ServerErrorKind, Value};
use tokio::time::timeout;

use super::dial::{self, Identity, info_field};
use super::explain::Denial;

const OLDEST_VERSION: (u32, u32) = (6, 2);
const NODE_TIMEOUT: Duration = Duration::from_secs(10);

/// Every command of the store and of its scripts, with the kinds of key that it is used on, and
/// with arguments that make it do nothing. `KEY` stands for a key that does not exist.
///
/// Redis consults the ACL before anything else, so any other error, such as `MOVED`, `OOM` or the
/// complaint about `INCRBY`'s argument, shows that the command is allowed.
const PROBES: &[(&str, &str, &[&str])] = &[
    ("get", "smc", &["KEY"]),
    ("set", "sm", &["KEY", "", "XX", "KEEPTTL"]),
    ("del", "smc", &["KEY"]),
    ("getdel", "m", &["KEY"]),
    ("pttl", "stmc", &["KEY"]),
    ("pexpire", "stmc", &["KEY", "1"]),
    ("incrby", "c", &["KEY", "nothing"]),
    ("zadd", "t", &["KEY", "XX", "0", ""]),
    ("zrange", "t", &["KEY", "0", "0"]),
    ("zrem", "t", &["KEY", ""]),
    ("zremrangebyscore", "t", &["KEY", "0", "0"]),
    ("eval", "tmc", &["return 0", "1", "KEY"]),
    ("time", "s", &[]),
];
const CLUSTER_PROBES: &[(&str, &str, &[&str])] = &[("asking", "s", &[]), ("ping", "s", &[])];

const EVICTION: &str = "may evict replay records and what logouts rely on; set its \
    `maxmemory-policy` to `noeviction`";
const NO_LOG: &str = "keeps no append-only log, so a crash can bring back sessions that have \
    ended and let used tokens work again; set `appendonly yes`";
const UNCHECKED: &str = "did not report its settings, so they could not be checked; allow `+info`, \
    or make sure yourself that it is Redis 6.2 or later with `maxmemory-policy noeviction` and \
    `appendonly yes`";

pub(super) struct Check {
    prefix: String,
    /// The servers that have been looked at. A failover or a new shard brings another.
    seen: Mutex<HashSet<String>>,
    reported: Mutex<HashSet<String>>,
}

impl Check {
    pub(super) fn new(prefix: &str) -> Self {
        Self { prefix: prefix.to_owned(), seen: Mutex::default(), reported: Mutex::default() }
    }

    /// Checks a server that is not in a cluster, in one round trip.
    pub(super) async fn single(
        &self,
        name: &str,
        link: &mut MultiplexedConnection,
        identity: &Identity,
    ) -> RedisResult<()> {
        if !self.seen.lock().contains(name) {
            let problems = self.problems(link, identity).await?;
            self.report(vec![(name.to_owned(), problems)]);
        }
        Ok(())
    }

    /// Checks a cluster's primaries, each on a connection of its own. One that does not answer is
    /// tried again when the store next connects to the cluster.
    pub(super) async fn cluster(&self, mut primaries: Vec<ConnectionInfo>) {
        primaries.retain(|primary| !self.seen.lock().contains(&primary.addr().to_string()));
        let findings = primaries.iter().map(async |primary| {
            let attempt = async {
                let mut link = dial::open(primary).await?;
                let identity = dial::identify(&mut link).await?;
                self.problems(&mut link, &identity).await
            };
            Some((primary.addr().to_string(), timeout(NODE_TIMEOUT, attempt).await.ok()?.ok()?))
        });
        self.report(join_all(findings).await.into_iter().flatten().collect());
    }

    /// Warns that the server could not be checked. The cause may be temporary, so the next
    /// connection checks again.
    pub(super) fn give_up(&self, name: &str) {
        if !self.seen.lock().contains(name) {
            self.warn_once(UNCHECKED, name);
        }
    }

    /// A key that is never written, because real ones end in a hash.
    pub(super) fn unused_key(&self, kind: char) -> String {
        format!("{}{kind}:check", self.prefix)
    }

    /// Logs each new problem in one line, with all the servers that have it.
    fn report(&self, findings: Vec<(String, Vec<String>)>) {
        let mut servers_by_problem: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for (server, problems) in findings {
            for problem in problems {
                servers_by_problem.entry(problem).or_default().push(server.clone());
            }
            self.seen.lock().insert(server);
        }
        for (problem, servers) in servers_by_problem {
            self.warn_once(&problem, &servers.join(", "));
        }
    }

    fn warn_once(&self, problem: &str, servers: &str) {
        if self.reported.lock().insert(problem.to_owned()) {
            tracing::warn!("Redis at {servers} {problem}");
        }
    }

    /// Each problem is the rest of a sentence that starts with "Redis at {address}".
    async fn problems(
        &self,
        link: &mut MultiplexedConnection,
        identity: &Identity,
    ) -> RedisResult<Vec<String>> {
        let (mut pipeline, mut asked) = (redis::pipe(), Vec::<&str>::new());
        let for_cluster = if identity.is_cluster { CLUSTER_PROBES } else { &[] };
        for &(command, kinds, arguments) in PROBES.iter().chain(for_cluster) {
            for kind in kinds.chars() {
                let key = self.unused_key(kind);
                pipeline.cmd(&command.to_uppercase());
                for &argument in arguments {
                    pipeline.arg(if argument == "KEY" { &key } else { argument });
                }
                asked.push(command);
            }
        }
        pipeline.cmd("INFO");
        let mut replies = link.send_packed_commands(&pipeline, 0, pipeline.len()).await?;
        let info = replies.pop().and_then(|info| String::from_redis_value(info).ok());
        // A server that is still loading reports no append-only log, and serves nothing anyway.
        if info.as_deref().and_then(|info| info_field(info, "loading")) == Some("1") {
            return Err(
                (ServerErrorKind::BusyLoading.into(), "it is still loading its data").into()
            );
        }
        let mut problems = self.denials(&asked, replies);
        problems.extend(identity.version.as_deref().and_then(too_old));
        problems.extend(bad_settings(&info.unwrap_or_default()));
        Ok(problems)
    }

    fn denials(&self, asked: &[&str], replies: Vec<Value>) -> Vec<String> {
        let (mut forbidden, mut unknown, mut problems): (Vec<String>, Vec<String>, Vec<String>) =
            Default::default();
        for (command, reply) in asked.iter().zip(replies) {
            match reply.extract_error().err().as_ref().and_then(Denial::of) {
                Some(Denial::Command) => forbidden.push(format!("+{command}")),
                Some(Denial::Unknown) => unknown.push(command.to_uppercase()),
                Some(Denial::Key) => problems.push(format!(
                    "does not let this user access the store's keys; add `~{}*` to the user's \
                     ACL, or change `store_prefix`",
                    self.prefix
                )),
                None => {}
            }
        }
        for list in [&mut forbidden, &mut unknown, &mut problems] {
            list.dedup();
        }
        if !forbidden.is_empty() {
            problems.push(format!(
                "does not let this user run commands that the store needs; add `{}` to the \
                 user's ACL",
                forbidden.join(" ")
            ));
        }
        if !unknown.is_empty() {
            problems.push(format!(
                "does not know {}, which the store needs; use Redis 6.2 or later, and do not hide \
                 commands with `rename-command`",
                unknown.join(", ")
            ));
        }
        problems
    }
}

fn too_old(version: &str) -> Option<String> {
    let mut numbers = version.split('.').map(|number| number.parse::<u32>().ok());
    ((numbers.next()??, numbers.next()??) < OLDEST_VERSION)
        .then(|| format!("is version {version}, which is too old; upgrade it to 6.2 or later"))
}

fn bad_settings(info: &str) -> impl Iterator<Item = String> {
    let (policy, log) = (info_field(info, "maxmemory_policy"), info_field(info, "aof_enabled"));
    [
        (policy.is_some_and(|policy| policy != "noeviction"), EVICTION),
        (log == Some("0"), NO_LOG),
        (policy.is_none() || log.is_none(), UNCHECKED),
    ]
    .into_iter()
    .filter(|(applies, _)| *applies)
    .map(|(_, problem)| problem.to_owned())
}
