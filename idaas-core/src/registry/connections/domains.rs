//! Finds the one connection that holds a domain.

use std::sync::Arc;

use parking_lot::Mutex;

use super::cache::Cache;
use super::changes::Mark;
use super::folder::Folder;
use super::messages;
use super::slot::{Answer, Demand};
use super::source::{Row, Source};
use crate::base::error::Error;

pub(super) struct Domains {
    pub(super) source: Source,
    /// The same source, if it is the built-in one.
    pub(super) folder: Option<Arc<Folder>>,
    pub(super) cache: Cache<Holder>,
    /// The last change mark that a visitor came with.
    pub(super) mark: Mutex<Option<Mark>>,
}

/// A connection's id, or `None` if nobody holds the domain.
type Holder = Option<Arc<str>>;

impl Answer for Holder {
    fn exists(&self) -> bool {
        self.is_some()
    }
}

impl Domains {
    /// Call this with the change mark of each visitor, before anything is looked up for them.
    pub(super) fn notice(&self, mark: Option<Mark>) {
        if mark.is_some_and(|mark| self.mark.lock().replace(mark) != Some(mark)) {
            self.folder.iter().for_each(|folder| folder.rescan());
        }
    }

    /// `domain` must be normalized.
    pub(super) async fn holder(&self, domain: &str, demand: Demand) -> Result<Holder, Error> {
        let read = async |_| match self.source.by_domain(domain).await? {
            Row::Found(connection) => Ok(Some(connection.id().into())),
            Row::Missing => Ok(None),
            Row::Broken(problem) => Err(messages::broken(&problem)),
        };
        self.cache.get(domain, demand, read).await
    }

    /// Whether this connection holds a domain that it lists. A "no" never comes from the cache,
    /// because the connection may have been given the domain since.
    pub(super) async fn is_held_by(&self, domain: &str, id: &str) -> Result<bool, Error> {
        let mark = *self.mark.lock();
        for demand in [Demand::Trusted { mark }, Demand::Fresh] {
            if self.holder(domain, demand).await?.as_deref() == Some(id) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
