//! What ties a user to a connection.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The connection that a user came through, as it was at their login. A fixed provider's user has
/// none. Its JSON is part of the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Membership {
    pub(crate) organization: Arc<str>,
    /// The connection's *stamp*: a hash of its id, organization, protocol and issuer. The user
    /// counts only while the connection has the same one.
    pub(crate) stamp: Arc<str>,
    /// The domain of the user's verified email address. The user counts only while the connection
    /// lists it.
    pub(crate) domain: Option<Box<str>>,
}

impl Membership {
    /// About how much memory this takes.
    pub(super) fn bytes(&self) -> usize {
        let domain = self.domain.as_deref().unwrap_or_default();
        size_of::<Self>() + self.organization.len() + self.stamp.len() + domain.len()
    }
}
