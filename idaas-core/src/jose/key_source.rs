//! The keys that may sign one kind of token: those in the settings, or those at a JWKS URL.

use jsonwebtoken::Algorithm;
use url::Url;

use super::claims::Claims;
use super::key_set::KeySet;
use super::remote::RemoteKeys;
use super::token::Token;
use crate::base::error::Error;
use crate::provider::Context;

pub(crate) enum KeySource {
    Pinned(KeySet),
    Remote { url: Url, allowed: Option<Vec<Algorithm>>, keys: Box<RemoteKeys> },
}

impl KeySource {
    pub(crate) fn remote(url: Url, allowed: Option<Vec<Algorithm>>) -> Self {
        Self::Remote { url, allowed, keys: Box::new(RemoteKeys::new()) }
    }

    pub(crate) async fn verify(&self, cx: &Context, token: &Token<'_>) -> Result<Claims, Error> {
        match self {
            Self::Pinned(set) => set.verify(cx.budget(), token).await,
            Self::Remote { url, allowed, keys } => {
                keys.verify(cx, url, allowed.as_deref(), token).await
            }
        }
    }

    /// The number of usable keys. Remote ones are fetched if need be.
    pub(crate) async fn count(&self, cx: &Context) -> Result<usize, Error> {
        match self {
            Self::Pinned(set) => Ok(set.len()),
            Self::Remote { url, allowed, keys } => keys.count(cx, url, allowed.as_deref()).await,
        }
    }
}
