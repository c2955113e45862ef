//! Finds connections, and keeps their sessions in step with them.

use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::task::JoinHandle;

use super::cache::Cache;
use super::changes::{Changes, Mark};
use super::connection::{Connection, is_connection_id};
use super::entry::{self, Entry, State};
use super::files;
use super::maker::{Maker, Purpose};
use super::messages::broken;
use super::report::ConnectionReport;
use super::slot::Demand;
use super::source::{Row, Source};
use super::stamps;
use crate::base::budget::Budget;
use crate::base::crypto::sha256;
use crate::base::error::{Error, error};
use crate::base::movable::movable;
use crate::registry::registered::RegisteredProvider;
use crate::session::scoped_store::Patience;
use crate::session::sessions::Sessions;
use crate::store::Key;
use crate::user::{Membership, User};
use crate::web::proxies::Proxies;
use crate::web::request::Request;

/// How many connections the watcher reads at once.
const WATCHER_READS: usize = 8;

pub(crate) struct Directory {
    pub(super) source: Source,
    pub(super) cache: Cache<Arc<Entry>>,
    pub(super) maker: Arc<Maker>,
    pub(super) changes: Changes,
    pub(super) sessions: Arc<Sessions>,
    pub(super) proxies: Arc<Proxies>,
    /// The task that runs [`watch`]. It starts with the first connection that is used.
    pub(super) watcher: Mutex<Option<JoinHandle<()>>>,
}

type Found = Result<Option<Arc<RegisteredProvider>>, Error>;

impl Directory {
    /// The enabled connection with an id that the application's code gives.
    pub(crate) async fn find(self: &Arc<Self>, id: &str) -> Found {
        enabled(&*self.entry(id, Demand::Trusted { mark: None }).await?)
    }

    /// The same for an id that a visitor gives.
    pub(crate) async fn find_for(self: &Arc<Self>, request: &Request, id: &str) -> Found {
        enabled(&*self.entry(id, self.visitor(request).await).await?)
    }

    /// The same, but it may be disabled. An IdP's administrator needs our metadata first of all.
    pub(crate) async fn find_for_metadata(self: &Arc<Self>, request: &Request, id: &str) -> Found {
        let entry = self.entry(id, self.visitor(request).await).await?;
        match &entry.state {
            State::Disabled(provider) => Ok(provider.clone()),
            _ => enabled(&entry),
        }
    }

    /// The enabled connection that holds a normalized domain, which a visitor gives.
    pub(crate) async fn find_by_domain(self: &Arc<Self>, request: &Request, domain: &str) -> Found {
        let visitor = self.visitor(request).await;
        match self.maker.domains.holder(domain, visitor).await? {
            Some(id) => enabled(&*self.entry(&id, visitor).await?),
            None => Ok(None),
        }
    }

    /// Whether the user's connection is known to vouch for them, without waiting.
    pub(crate) fn vouches_now(&self, id: &str, member: &Membership, now: SystemTime) -> bool {
        let mut checked = member.last_check.copy.lock();
        let vouches =
            |entry: &Arc<Entry>| entry.is_settled() && entry.provider_of(member).is_some();
        let still_current = checked.filter(|copy| self.cache.is_current(*copy, now));
        *checked = still_current.or_else(|| self.cache.peek(id, now, vouches));
        checked.is_some()
    }

    /// The user's connection, if it still vouches for them. If not, their session ends for good.
    ///
    /// With `login`, the request that has just made the session, a change that another instance has
    /// announced counts too.
    pub(crate) async fn provider_of(
        self: &Arc<Self>,
        user: &User,
        member: &Membership,
        login: Option<&Request>,
    ) -> Found {
        let id = user.provider();
        let demand = match login {
            // If the mark cannot be read, the connection may have been disabled.
            Some(request) => self.visitor_after(request, self.changes.latest().await?),
            None => Demand::Trusted { mark: None },
        };
        let mut entry = self.unsettled_entry(id, demand).await?;
        if !matches!(entry.state, State::Broken(_)) && entry.provider_of(member).is_none() {
            // Our copy may be older than a session that another instance has made.
            entry = self.unsettled_entry(id, Demand::Fresh).await?;
        }
        if !entry.is_settled() {
            entry.settle(id, &self.sessions, Patience::Short).await?;
            // This user's session was read before that, and may be among those that have ended.
            if let Some(key) = &user.data.session_key
                && !self.sessions.exists(key).await?
            {
                return Ok(None);
            }
        }
        if enabled(&entry)?.is_some()
            && let Some(provider) = entry.provider_of(member)
        {
            if login.is_some() {
                stamps::record(&self.sessions, id, &member.stamp, provider.cx.now()).await?;
            }
            return Ok(Some(provider.clone()));
        }
        if let Some(key) = &user.data.session_key {
            self.sessions.end(key).await?;
        }
        let outdated = entry.outdated_tag(id, &member.stamp, &self.sessions);
        entry::end_sessions(&self.sessions, id, outdated.as_slice(), Patience::Short).await?;
        Ok(None)
    }

    /// See [`Sso::reload_connection`](crate::Sso::reload_connection).
    pub(crate) async fn reload(self: &Arc<Self>, id: &str) -> Result<(), Error> {
        // The change is announced before sessions end. A login makes its session and then looks for
        // an announcement, so one of the two always notices the other.
        let announced = self.changes.announce().await;
        let recorded = stamps::recorded(&self.sessions, id, self.maker.setup.clock.now()).await;
        let entry = self.unsettled_entry(id, Demand::Fresh).await?;
        let settled = entry.settle(id, &self.sessions, Patience::Long).await;
        // Other instances may have made sessions for a connection that this one never saw.
        let outdated: Vec<Key> = match &entry.state {
            State::Missing | State::Disabled(_) => {
                vec![self.sessions.store.keys.connection_tag(id)]
            }
            State::Enabled(_) => recorded
                .iter()
                .flatten()
                .filter_map(|stamp| entry.outdated_tag(id, stamp, &self.sessions))
                .collect(),
            State::Broken(_) => Vec::new(),
        };
        let ended = entry::end_sessions(&self.sessions, id, &outdated, Patience::Long).await;
        let advice = "any sessions that had to end have, but other instances may take `refresh` to \
                      see the change";
        let stamps =
            if matches!(entry.state, State::Enabled(_)) { recorded.map(drop) } else { Ok(()) };
        settled.and(ended).and(stamps).and(announced.map_err(|error| error.with_advice(advice)))
    }

    pub(crate) async fn check(&self, connection: &Connection) -> Result<ConnectionReport, Error> {
        let (maker, connection) = (self.maker.clone(), connection.clone());
        movable(async move { ConnectionReport::of(&maker, &connection).await }).await
    }

    pub(crate) fn budget_for(&self, id: &str) -> Arc<Budget> {
        self.maker.budgets.for_request(id)
    }

    /// The connection as the source has it now, enabled or not.
    pub(crate) async fn read(&self, id: &str) -> Result<Connection, Error> {
        match self.row(id).await? {
            Row::Found(connection) => Ok(connection),
            Row::Broken(problem) => Err(broken(&problem)),
            Row::Missing => Err(error!(NotFound, "there is no connection with this id")),
        }
    }

    /// A provider for one step of a test login. It is not cached, so nothing in it is out of date.
    pub(crate) async fn make_for_test(
        &self,
        connection: &Connection,
    ) -> Result<RegisteredProvider, Error> {
        self.maker.make(connection, Purpose::Test).await?.map_err(|problem| broken(&problem))
    }

    pub(crate) async fn report_test(
        &self,
        connection: &Connection,
        outcome: Result<&User, &Error>,
    ) {
        self.source.tested(connection, outcome).await;
    }

    /// The ids in the folder, if that is the source. It blocks, and is only for `idaas check`.
    pub(crate) fn file_ids(&self) -> Vec<String> {
        let folder = self.maker.domains.folder.iter();
        let mut ids: Vec<_> =
            folder.flat_map(|folder| files::ids(&folder.path)).flatten().collect();
        ids.sort();
        ids
    }

    /// If the store fails, a change still shows within `refresh`.
    async fn visitor(&self, request: &Request) -> Demand {
        self.visitor_after(request, self.changes.latest().await.unwrap_or_default())
    }

    fn visitor_after(&self, request: &Request, mark: Option<Mark>) -> Demand {
        self.maker.domains.notice(mark);
        Demand::Visitor { client: self.proxies.client(request), mark }
    }

    async fn entry(self: &Arc<Self>, id: &str, demand: Demand) -> Result<Arc<Entry>, Error> {
        let entry = self.unsettled_entry(id, demand).await?;
        let patience = if demand == Demand::Background { Patience::Long } else { Patience::Short };
        entry.settle(id, &self.sessions, patience).await?;
        Ok(entry)
    }

    async fn unsettled_entry(
        self: &Arc<Self>,
        id: &str,
        demand: Demand,
    ) -> Result<Arc<Entry>, Error> {
        if !is_connection_id(id) || self.maker.is_reserved(id) {
            return Ok(Arc::new(Entry::missing()));
        }
        self.cache.get(id, demand, |previous| Box::pin(self.read_entry(id, previous))).await
    }

    async fn row(&self, id: &str) -> Result<Row, Error> {
        match is_connection_id(id) {
            true => self.source.by_id(id).await,
            false => Ok(Row::Missing),
        }
    }

    async fn read_entry(
        self: &Arc<Self>,
        id: &str,
        previous: Option<Arc<Entry>>,
    ) -> Result<Arc<Entry>, Error> {
        let row = self.row(id).await?;
        if !matches!(row, Row::Missing) {
            self.watch();
        }
        let content = match &row {
            Row::Found(connection) => {
                serde_json::to_vec(connection).ok().map(|json| sha256([&*json]))
            }
            Row::Missing | Row::Broken(_) => None,
        };
        if let Some(same) =
            previous.as_ref().filter(|old| content.is_some() && old.content == content)
        {
            return Ok(same.clone());
        }
        let state = match row {
            Row::Missing => State::Missing,
            Row::Broken(problem) => State::Broken(broken(&problem)),
            Row::Found(connection) => match self.maker.make(&connection, Purpose::Logins).await {
                // Whatever its settings are, it can be disabled.
                made if !connection.is_enabled() => {
                    State::Disabled(made.ok().and_then(Result::ok).map(Arc::new))
                }
                made => match made? {
                    Ok(provider) => State::Enabled(Arc::new(provider)),
                    Err(problem) => State::Broken(broken(&problem)),
                },
            },
        };
        Ok(Arc::new(Entry::after(previous.as_deref(), id, state, content, &self.sessions)))
    }

    /// Starts the watcher, unless it is running.
    fn watch(self: &Arc<Self>) {
        let mut watcher = self.watcher.lock();
        if watcher.as_ref().is_none_or(JoinHandle::is_finished) {
            *watcher = Some(tokio::spawn(watch(Arc::downgrade(self), self.changes.refresh)));
        }
    }
}

/// Reads connections again shortly before their copies expire, for as long as they may have
/// sessions. So guards do not wait for the source, and a connection that is removed and later put
/// back has lost its sessions even if nobody asked for it in between.
async fn watch(directory: Weak<Directory>, refresh: Duration) {
    let tick = (refresh / 4).max(Duration::from_millis(10));
    loop {
        tokio::time::sleep(tick).await;
        let Some(directory) = directory.upgrade() else { return };
        let needs_watching = |entry: &Arc<Entry>| entry.may_have_sessions() || !entry.is_settled();
        // A session's use is noted only once in each `refresh`.
        let used_within = directory.sessions.idle_timeout.saturating_add(refresh);
        let max_age = refresh.saturating_sub(tick);
        let due = directory.cache.due(max_age, used_within, needs_watching);
        let read = |id: Arc<str>| {
            let directory = directory.clone();
            // The cache logs a failure, and the next round tries again.
            async move { drop(directory.entry(&id, Demand::Background).await) }
        };
        stream::iter(due).for_each_concurrent(WATCHER_READS, read).await;
    }
}

fn enabled(entry: &Entry) -> Found {
    match &entry.state {
        State::Enabled(provider) => Ok(Some(provider.clone())),
        State::Broken(error) => Err(error.clone()),
        State::Disabled(_) | State::Missing => Ok(None),
    }
}
