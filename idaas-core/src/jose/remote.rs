//! Keys from a JWKS URL.

use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::Algorithm;
use url::Url;

use super::claims::Claims;
use super::key_set::KeySet;
use super::token::Token;
use crate::base::cached::{Cached, Fetched, Lifetime};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error};
use crate::base::text;
use crate::base::urls::without_query;
use crate::keys::parse_published;
use crate::provider::Context;

/// A key that the IdP has withdrawn stays trusted for ten minutes, or for a day if the key set
/// cannot be fetched.
const LIFETIME: Lifetime =
    Lifetime { fresh: Duration::from_secs(600), at_most: Duration::from_secs(24 * 3600) };

pub(crate) struct RemoteKeys {
    cache: Cached<KeySet>,
}

impl RemoteKeys {
    pub(crate) fn new() -> Self {
        Self { cache: Cached::new() }
    }

    /// The number of usable keys. Having none is an error.
    pub(crate) async fn count(
        &self,
        cx: &Context,
        url: &Url,
        allowed: Option<&[Algorithm]>,
    ) -> Result<usize, Error> {
        let keys = self.get(cx, url, allowed).await?;
        keys.why_empty().map_or(Ok(keys.len()), |problem| Err(error!(IdpBadReply, "{problem}")))
    }

    pub(crate) async fn get(
        &self,
        cx: &Context,
        url: &Url,
        allowed: Option<&[Algorithm]>,
    ) -> Result<Arc<KeySet>, Error> {
        self.cache.get(cx.now(), fetch(cx, url, allowed)).await
    }

    /// Checks the signature. If no known key made it, the keys are fetched again, at a limited
    /// rate. That goes by the failure and not by `kid`, because some IdPs send no `kid` or reuse
    /// one.
    pub(crate) async fn verify(
        &self,
        cx: &Context,
        url: &Url,
        allowed: Option<&[Algorithm]>,
        token: &Token<'_>,
    ) -> Result<Claims, Error> {
        let keys = self.get(cx, url, allowed).await?;
        match keys.verify(cx.budget(), token).await {
            Err(error)
                if matches!(
                    error.code(),
                    ErrorCode::BadSignature | ErrorCode::AlgorithmNotAllowed
                ) =>
            {
                let newer = self.cache.refetch(&keys, cx.now(), fetch(cx, url, allowed)).await;
                newer.ok_or(error)?.verify(cx.budget(), token).await
            }
            outcome => outcome,
        }
    }
}

/// Every well-formed set replaces the previous one, even if none of its keys is usable.
async fn fetch(cx: &Context, url: &Url, allowed: Option<&[Algorithm]>) -> Fetched<KeySet> {
    let reply = cx.fetcher.document(url, "application/json, */*").await;
    let reply =
        reply.map_err(|error| error.if_unavailable("to use another address, set `jwks_url`"))?;
    let source = format!("the key set at {}", without_query(url.as_str()));
    // Keys are ASCII in every encoding, so a name in another one is no reason to refuse them.
    let json = text::decode(reply.body()).unwrap_or_else(|_| String::from_utf8_lossy(reply.body()));
    let (bounds, unusable) =
        (&cx.budget().bounds, |problem| error!(IdpBadReply, "{source}: {problem}"));
    cx.fetcher.admit_json(&source, &json).await?;
    let published = parse_published(&json).map_err(unusable)?;
    bounds.max_keys.check("the number of keys", published.len()).map_err(unusable)?;
    let mut set = KeySet::new(source);
    for key in published {
        if let Err(problem) = key.and_then(|key| set.add_public(&key, allowed)) {
            set.skipped = Some(problem);
        }
    }
    Ok((set, LIFETIME))
}
