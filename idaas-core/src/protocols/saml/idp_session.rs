//! The user's session at the IdP, which logout messages refer to.

use serde::{Deserialize, Serialize};

use super::name_id::NameId;
use crate::base::error::{Error, error, refuse};
use crate::provider::{SignedIn, Verified};

/// The name under which our session keeps it.
const KEPT: &str = "saml_session";
const MAX_HANDLE_BYTES: usize = 1 << 20;

/// How the IdP names a session: the user's NameID and any `SessionIndex` values. Our session keeps
/// this, so its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct IdpSession {
    pub(super) name: NameId,
    pub(super) indexes: Vec<String>,
}

impl IdpSession {
    /// Each handle repeats the name, so a small message could otherwise take gigabytes of memory.
    pub(super) fn new(name: NameId, indexes: Vec<String>) -> Result<Self, Error> {
        if name.value.len().saturating_mul(indexes.len()) > MAX_HANDLE_BYTES {
            refuse!(TooLarge, "the NameID is too long for {} SessionIndex values", indexes.len());
        }
        Ok(Self { name, indexes })
    }

    pub(super) fn of(session: &SignedIn) -> Option<Self> {
        serde_json::from_str(session.kept(KEPT)?).ok()
    }

    /// Stores this in the new session, with the handles by which a logout request will find it.
    pub(super) fn attach(self, verified: Verified) -> Result<Verified, Error> {
        let mut handles = vec![self.handle(None)];
        handles.extend(self.indexes.iter().map(|index| self.handle(Some(index))));
        handles.extend(self.indexes.is_empty().then(|| self.handle(Some(""))));
        let kept = serde_json::to_string(&self)
            .map_err(|cause| error!(Internal, "cannot serialize: {cause}"))?;
        Ok(handles.into_iter().fold(verified.with_kept(KEPT, kept), Verified::with_logout_handle))
    }

    /// The handles of the sessions that a logout request ends. Without an index, that is all of the
    /// user's sessions (Core 3.7.3.2). With one, it is the sessions with that index and those that
    /// the IdP gave no index.
    pub(super) fn handles_to_end(&self) -> Vec<String> {
        match self.indexes.is_empty() {
            true => vec![self.handle(None)],
            false => self
                .indexes
                .iter()
                .map(String::as_str)
                .chain([""])
                .map(|index| self.handle(Some(index)))
                .collect(),
        }
    }

    /// The name and the index, joined by a NUL, which XML cannot hold.
    fn handle(&self, index: Option<&str>) -> String {
        [self.name.value.trim()].into_iter().chain(index).collect::<Vec<_>>().join("\0")
    }
}
