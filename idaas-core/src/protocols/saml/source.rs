//! Where the description of the IdP comes from, and how it stays current.

use std::path::PathBuf;
use std::sync::Arc;

use url::Url;

use super::idp::Idp;
use super::metadata::MetadataReader;
use crate::base::cached::{Cached, Fetched};
use crate::base::charset;
use crate::base::error::{Error, error, refuse};
use crate::base::fetch::Fetcher;
use crate::base::offload::blocking;
use crate::base::urls::without_query;
use crate::provider::Context;

/// Larger metadata is not fetched again after a bad signature. Anyone can send one, and a
/// federation's list of all its IdPs can have a hundred megabytes.
const MAX_REFETCH_BYTES: usize = 1 << 20;

pub(super) enum IdpSource {
    /// No IdP is configured yet, so only our own metadata can be served.
    Missing,
    /// From single settings, or from metadata as text. It never changes.
    Settings(Arc<Idp>),
    Metadata {
        location: MetadataLocation,
        reader: Arc<MetadataReader>,
        cache: Box<Cached<Idp>>,
    },
}

pub(super) enum MetadataLocation {
    File(PathBuf),
    Url(Url),
}

impl IdpSource {
    pub(super) async fn current(&self, cx: &Context) -> Result<Arc<Idp>, Error> {
        match self {
            Self::Missing => refuse!(
                Misconfigured,
                "no IdP is configured yet; set `metadata_url`, `metadata_file`, or `issuer`, `login_url` and `key_file`"
            ),
            Self::Settings(idp) => idp.check_current(cx.now()).map(|()| idp.clone()),
            Self::Metadata { location, reader, cache } => {
                let idp = cache.get(cx.now(), location.load(cx, reader)).await?;
                idp.check_current(cx.now())?;
                Ok(idp)
            }
        }
    }

    /// The same without fetching, and even if it has expired.
    pub(super) fn last_known(&self) -> Option<Arc<Idp>> {
        match self {
            Self::Missing => None,
            Self::Settings(idp) => Some(idp.clone()),
            Self::Metadata { cache, .. } => cache.peek(),
        }
    }

    /// Fetches the metadata again after a signature that no known key made, in case the IdP has a
    /// new key.
    pub(super) async fn newer(&self, cx: &Context, used: &Arc<Idp>) -> Option<Arc<Idp>> {
        match self {
            Self::Metadata { location, reader, cache }
                if used.source_bytes <= MAX_REFETCH_BYTES =>
            {
                cache.refetch(used, cx.now(), location.load(cx, reader)).await
            }
            _ => None,
        }
    }
}

impl MetadataLocation {
    async fn load(&self, cx: &Context, reader: &Arc<MetadataReader>) -> Fetched<Idp> {
        let (bytes, charset, name) = match self {
            Self::Url(url) => {
                let fetcher = Fetcher {
                    max_bytes: reader.max_bytes,
                    size_setting: "limits.metadata_bytes",
                    ..cx.fetcher.clone()
                };
                let reply = fetcher.document(url, "*/*").await?;
                let charset = charset::of_reply(&reply).map(str::to_owned);
                (reply.into_body(), charset, without_query(url.as_str()).to_owned())
            }
            Self::File(path) => {
                let (name, path) = (path.display().to_string(), path.clone());
                let bytes = blocking(|| std::fs::read(path)).await?;
                (
                    bytes.map_err(|cause| error!(Misconfigured, "cannot read {name}: {cause}"))?,
                    None,
                    name,
                )
            }
        };
        let (reader, now) = (reader.clone(), cx.now());
        let is_aggregate = bytes.len() > cx.limits.reply_bytes;
        let read = move || reader.read(&bytes, charset.as_deref(), now);
        // Only a fixed provider may have a federation's list of all its IdPs. Reading that can take
        // seconds, so it gets a thread of its own and holds up no other provider's turn.
        let outcome = match is_aggregate {
            true => blocking(read).await?,
            false => cx.budget().turns.run(read).await?,
        };
        outcome.map_err(|error| error!(IdpBadReply, "the metadata at {name}: {}", error.detail()))
    }
}
