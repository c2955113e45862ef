//! A session as its provider sees it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::tokens::{self, Tokens};
use crate::base::secret::Secret;
use crate::user::User;

/// The name under which a session keeps its id_token.
pub(crate) const ID_TOKEN: &str = "id_token";

/// A session as its provider sees it: the user, and what the provider stored at login.
#[derive(Debug)]
pub struct SignedIn {
    pub(crate) user: User,
    pub(crate) provider_data: ProviderData,
}

/// What a provider keeps in a session for later calls, such as a logout or a token refresh. It is
/// stored encrypted, and its JSON is part of the stored format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ProviderData {
    #[serde(default)]
    pub(crate) values: BTreeMap<String, Secret>,
    #[serde(default, with = "tokens::stored")]
    pub(crate) tokens: Option<Tokens>,
}

impl SignedIn {
    /// The session's user.
    pub fn user(&self) -> &User {
        &self.user
    }

    /// A value from [`Verified::with_kept`](super::Verified::with_kept).
    pub fn kept(&self, name: &str) -> Option<&str> {
        self.provider_data.values.get(name).map(Secret::expose)
    }

    /// The current refresh token.
    pub fn refresh_token(&self) -> Option<&str> {
        self.provider_data.tokens.as_ref()?.refresh.as_ref().map(Secret::expose)
    }
}

impl ProviderData {
    /// Replaces the tokens. The refresh token and the id_token stay unless there are new ones.
    pub(crate) fn set_tokens(&mut self, mut tokens: Tokens) {
        self.values.extend(tokens.id_token.take().map(|token| (ID_TOKEN.to_owned(), token)));
        tokens.refresh = tokens.refresh.or(self.tokens.take().and_then(|old| old.refresh));
        self.tokens = Some(tokens);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.values.is_empty() && self.tokens.is_none()
    }
}
