//! Says which file in the folder holds a domain. Everything here blocks.
//!
//! A domain has at most one holder. An enabled connection outranks a disabled one. If several of
//! the same rank list a domain, the one that held it before keeps it, so a newcomer cannot take it.
//! If none did, as after a restart, nobody holds it.
//!
//! A file that is being overwritten may be empty, half written or gone for a moment. So a file gives
//! up a domain only once it is a complete connection, or is gone, and has stayed so for two seconds.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io};

use super::connection::Connection;
use super::files;
use super::source::Row;
use crate::base::clock::is_within;
use crate::base::error::ConfigError;
use crate::base::log;

/// A file may still be being written for this long after its last change. File systems also round
/// modification times by up to this much.
const SETTLE_TIME: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct FolderIndex {
    files: HashMap<String, File>,
    /// The id for each domain.
    holders: HashMap<String, String>,
    /// When the last scan began, and the folder's own modification time then.
    scan: Option<(SystemTime, Option<SystemTime>)>,
    has_scanned: bool,
}

/// What one connection says about domains.
#[derive(Clone, PartialEq)]
pub(super) struct Listing {
    domains: Vec<String>,
    enabled: bool,
}

struct File {
    listing: Listing,
    /// Its modification time and size. While they stay the same, it is not read again.
    version: Option<(SystemTime, u64)>,
    /// Since when `listing` has had domains that the file seems to have given up.
    shrinking_since: Option<Instant>,
    /// Whether the first scan found it unreadable, so that nobody knows what it held before.
    is_unknown: bool,
}

impl Listing {
    pub(super) fn of(connection: &Connection) -> Self {
        let mut domains: Vec<String> = connection.valid_domains().collect();
        domains.sort();
        domains.dedup();
        Self { domains, enabled: connection.is_enabled() }
    }

    fn nothing() -> Self {
        Self { domains: Vec::new(), enabled: false }
    }

    /// What this listing and an earlier one claim together.
    fn joined(&self, earlier: &Self) -> Self {
        let mut domains = [&self.domains[..], &earlier.domains].concat();
        domains.sort();
        domains.dedup();
        Self { domains, enabled: self.enabled || earlier.enabled }
    }
}

impl FolderIndex {
    pub(super) fn holder(&self, domain: &str) -> Option<&str> {
        self.holders.get(domain).map(String::as_str)
    }

    /// Makes the next [`update`](Self::update) scan the folder.
    pub(super) fn expire(&mut self) {
        self.scan = None;
    }

    /// Expires the index if a file that has just been read lists something else than the index has.
    pub(super) fn compare(&mut self, id: &str, listing: &Listing) {
        match self.files.get_mut(id) {
            Some(file) if file.listing == *listing => return,
            Some(file) => file.version = None,
            None => {}
        }
        self.expire();
    }

    /// Scans the folder if the index is older than `max_age`, or a file has come or gone.
    pub(super) fn update(
        &mut self,
        folder: &Path,
        max_age: Duration,
        now: SystemTime,
    ) -> io::Result<()> {
        let found = fs::metadata(folder).map_err(|cause| files::about(folder, &cause))?;
        let modified = found.modified().ok();
        if self.scan.is_some_and(|(then, seen)| is_within(then, max_age, now) && seen == modified) {
            return Ok(());
        }
        let mut ids: HashSet<String> = files::ids(folder)?.into_iter().collect();
        let mut old = std::mem::take(&mut self.files);
        ids.extend(old.keys().cloned());
        for id in ids {
            let before = old.remove(&id);
            let was_unknown = before.as_ref().map_or(!self.has_scanned, |file| file.is_unknown);
            let Some(file) = File::read(folder, &id, before, was_unknown) else { continue };
            // Another file may have got one of its domains only because this one was unreadable.
            if self.has_scanned && was_unknown && !file.is_unknown {
                file.listing.domains.iter().for_each(|domain| drop(self.holders.remove(domain)));
            }
            self.files.insert(id, file);
        }
        self.holders = self.choose_holders();
        let is_final = self.files.values().all(|file| file.shrinking_since.is_none());
        (self.scan, self.has_scanned) = (is_final.then_some((now, modified)), true);
        Ok(())
    }

    fn choose_holders(&self) -> HashMap<String, String> {
        let mut claims: HashMap<&str, Vec<(bool, &str)>> = HashMap::new();
        for (id, File { listing, .. }) in &self.files {
            for domain in &listing.domains {
                claims.entry(domain).or_default().push((listing.enabled, id));
            }
        }
        let choose = |(domain, claims): (&str, Vec<(bool, &str)>)| {
            let rank = claims.iter().any(|(enabled, _)| *enabled);
            let ids: Vec<&str> = claims
                .into_iter()
                .filter(|(enabled, _)| *enabled == rank)
                .map(|(_, id)| id)
                .collect();
            let holder = match ids[..] {
                [only] => Some(only),
                _ => self.holder(domain).filter(|before| ids.contains(before)),
            };
            if ids.len() > 1 && rank && log::count((domain, holder)).is_printed {
                tracing::error!(
                    domain,
                    holder,
                    "the connections {ids:?} list one domain; keep one"
                );
            }
            Some((domain.to_owned(), holder?.to_owned()))
        };
        claims.into_iter().filter_map(choose).collect()
    }
}

impl File {
    /// Returns `None` once a file that is gone has given up its domains.
    fn read(folder: &Path, id: &str, old: Option<Self>, was_unknown: bool) -> Option<Self> {
        let version = settled_version(&files::path(folder, id));
        if version.is_some() && old.as_ref().is_some_and(|old| old.version == version) {
            return old;
        }
        let (earlier, since) =
            old.map_or((Listing::nothing(), None), |old| (old.listing, old.shrinking_since));
        let file =
            |listing, version| Self { listing, version, shrinking_since: None, is_unknown: false };
        let listing = match files::read(folder, id).map(complete) {
            Ok(Row::Found(connection)) => Some(Listing::of(&connection)),
            Ok(Row::Missing) => None,
            // It keeps what it listed before, so that a typo gives no domain away.
            Ok(Row::Broken(problem)) => {
                log::warn(id, &format!("a connection's file is broken: {problem}"));
                return Some(Self { is_unknown: was_unknown, ..file(earlier, version) });
            }
            Err(_) => return Some(Self { is_unknown: was_unknown, ..file(earlier, None) }),
        };
        let since = since.unwrap_or_else(Instant::now);
        // A file that is gone has no time of its own, and its folder may change all the time.
        let has_settled = match listing {
            Some(_) => version.is_some(),
            None => settled_version(folder).is_some() || since.elapsed() >= SETTLE_TIME,
        };
        let current = listing.clone().unwrap_or_else(Listing::nothing);
        let joined = current.joined(&earlier);
        match has_settled || joined == current {
            true => listing.map(|listing| file(listing, version)),
            false => Some(Self { shrinking_since: Some(since), ..file(joined, None) }),
        }
    }
}

/// The modification time and size, unless the change is so recent that another may follow.
fn settled_version(path: &Path) -> Option<(SystemTime, u64)> {
    let found = fs::metadata(path).ok()?;
    let modified = found.modified().ok()?;
    (!is_within(modified, SETTLE_TIME, SystemTime::now())).then_some((modified, found.len()))
}

/// Treats a file as broken if it lacks what every connection needs. An empty one is valid TOML.
fn complete(row: Row) -> Row {
    let Row::Found(connection) = &row else { return row };
    match (connection.check_own_keys(), connection.setting("protocol")) {
        (Err(problem), _) => Row::Broken(problem),
        (_, None) => Row::Broken(ConfigError::new("protocol", "is required")),
        _ => row,
    }
}
