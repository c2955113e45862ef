//! Says which file in the folder holds a domain. Everything here blocks.
//!
//! A domain has at most one holder. An enabled connection outranks a disabled one. If several of
//! the same rank list a domain, the one that held it before keeps it, so a newcomer cannot take it.
//! If none did, as after a restart, nobody holds it.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use super::connection::Connection;
use super::files;
use super::source::Row;
use crate::base::clock::is_within;
use crate::base::log;

/// File systems round modification times by up to this much.
const TIME_RESOLUTION: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct FolderIndex {
    files: HashMap<String, File>,
    /// The id for each domain.
    holders: HashMap<String, String>,
    /// When the last scan began, and the folder's own modification time then.
    scan: Option<(SystemTime, Option<SystemTime>)>,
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
}

impl Listing {
    pub(super) fn of(connection: &Connection) -> Self {
        let mut domains: Vec<String> = connection.valid_domains().collect();
        domains.sort();
        domains.dedup();
        Self { domains, enabled: connection.is_enabled() }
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

    /// Does so if a file that has just been read lists something else than the index has.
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
        let ids = files::ids(folder)?;
        let mut old = std::mem::take(&mut self.files);
        for id in ids {
            let file = File::read(folder, &id, old.remove(&id));
            self.files.extend(file.map(|file| (id, file)));
        }
        self.holders = self.choose_holders();
        self.scan = Some((now, modified));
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
            if ids.len() > 1 && rank {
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
    /// A file that cannot be read keeps what it listed before, so that a typo gives no domain away.
    fn read(folder: &Path, id: &str, old: Option<Self>) -> Option<Self> {
        let found = fs::metadata(files::path(folder, id)).ok();
        let version = found.and_then(|found| Some((found.modified().ok()?, found.len())));
        // A file that has only just been written could change again without a new time.
        let version =
            version.filter(|(time, _)| !is_within(*time, TIME_RESOLUTION, SystemTime::now()));
        if version.is_some() && old.as_ref().is_some_and(|old| old.version == version) {
            return old;
        }
        match files::read(folder, id) {
            Ok(Row::Found(connection)) => Some(Self { listing: Listing::of(&connection), version }),
            Ok(Row::Missing) => None,
            Ok(Row::Broken(problem)) => {
                log::warn(id, &format!("a connection's file is broken: {problem}"));
                let nothing = Listing { domains: Vec::new(), enabled: false };
                Some(Self { listing: old.map_or(nothing, |old| old.listing), version })
            }
            Err(_) => old,
        }
    }
}
