//! The built-in source of connections: a folder with one `{id}.toml` each.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;

use super::connection::Connection;
use super::contract::Connections;
use super::files;
use super::folder_index::{FolderIndex, Listing};
use super::source::Row;
use crate::base::clock::Clock;
use crate::base::error::{BoxError, ConfigError};
use crate::base::offload::Workers;

pub(super) struct Folder {
    pub(super) path: PathBuf,
    clock: Arc<dyn Clock>,
    /// How old the index may be.
    max_age: Duration,
    /// It is built at the first lookup of a domain, so that start-up reads no file.
    index: Arc<Mutex<FolderIndex>>,
    news: Arc<Mutex<News>>,

    /// These two are apart, so that a scan holds up no lookup by id.
    readers: Workers,
    scanner: Workers,
}

/// What the index has yet to learn. It is locked for long scans, so this waits beside it.
#[derive(Default)]
struct News {
    /// What the files that were read since list.
    listings: HashMap<String, Listing>,
    has_changed: bool,
}

impl Folder {
    pub(super) fn open(
        path: PathBuf,
        max_age: Duration,
        clock: Arc<dyn Clock>,
    ) -> Result<Self, ConfigError> {
        let unreadable = |cause| ConfigError::new("folder", files::about(&path, &cause));
        std::fs::read_dir(&path).map_err(unreadable)?;
        Ok(Self {
            path,
            clock,
            max_age,
            index: Arc::default(),
            news: Arc::default(),

            readers: Workers::at_most(8),
            scanner: Workers::at_most(1),
        })
    }

    /// Has the folder scanned again at the next lookup of a domain.
    pub(super) fn rescan(&self) {
        self.news.lock().has_changed = true;
    }
}

#[async_trait]
impl Connections for Folder {
    async fn by_id(&self, id: &str) -> Result<Option<Connection>, BoxError> {
        let (path, id) = (self.path.clone(), id.to_owned());
        let news = self.news.clone();
        let read = move || match files::read(&path, &id)? {
            Row::Found(connection) => {
                let listing = Listing::of(&connection);
                news.lock().listings.insert(connection.id().to_owned(), listing);
                Ok(Some(connection))
            }
            Row::Missing => Ok(None),
            Row::Broken(problem) => Err(problem.into()),
        };
        self.readers.run(read).await?
    }

    async fn by_domain(&self, domain: &str) -> Result<Option<Connection>, BoxError> {
        let (path, domain) = (self.path.clone(), domain.to_owned());
        let (index, news) = (self.index.clone(), self.news.clone());
        let (max_age, now) = (self.max_age, self.clock.now());
        let lookup = move || {
            let (mut index, news) = (index.lock(), std::mem::take(&mut *news.lock()));
            news.listings.iter().for_each(|(id, listing)| index.compare(id, listing));
            if news.has_changed {
                index.expire();
            }
            index.update(&path, max_age, now).map(|()| index.holder(&domain).map(str::to_owned))
        };
        match self.scanner.run(lookup).await?? {
            Some(id) => self.by_id(&id).await,
            None => Ok(None),
        }
    }
}
