//! Keys from a JWKS URL.

use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::Algorithm;

use super::claims::Claims;
use super::key_set::KeySet;
use super::token::Token;
use crate::base::cached::{Cached, Fetched};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error};
use crate::base::text;
use crate::base::urls::without_query;
use crate::keys::parse_jwks;
use crate::provider::Context;

/// How long the keys are cached. A key that the IdP has withdrawn stays trusted for as long.
const KEEP: Duration = Duration::from_secs(600);

pub(crate) struct RemoteKeys {
    cache: Cached<KeySet>,
}

impl RemoteKeys {
    pub(crate) fn new() -> Self {
        Self { cache: Cached::new() }
    }

    pub(crate) async fn get(
        &self,
        cx: &Context,
        url: &str,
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
        url: &str,
        allowed: Option<&[Algorithm]>,
        token: &Token<'_>,
    ) -> Result<Claims, Error> {
        let keys = self.get(cx, url, allowed).await?;
        match keys.verify(token) {
            Err(error)
                if matches!(
                    error.code(),
                    ErrorCode::BadSignature | ErrorCode::AlgorithmNotAllowed
                ) =>
            {
                self.cache
                    .refetch(&keys, cx.now(), fetch(cx, url, allowed))
                    .await
                    .ok_or(error)?
                    .verify(token)
            }
            outcome => outcome,
        }
    }
}

async fn fetch(cx: &Context, url: &str, allowed: Option<&[Algorithm]>) -> Fetched<KeySet> {
    let body = cx.fetcher.get(url).await?;
    let unusable =
        |problem| error!(IdpBadReply, "the key set at {}: {problem}", without_query(url));
    let mut set = KeySet::default();
    let mut problem = None;
    for key in text::decode(&body).and_then(|json| parse_jwks(&json)).map_err(unusable)? {
        problem = set.add_public(&key, allowed).err().or(problem);
    }
    match problem.filter(|_| set.len() == 0) {
        Some(problem) => Err(unusable(problem)),
        None => Ok((set, KEEP)),
    }
}
