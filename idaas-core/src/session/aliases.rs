//! Other names of a session's user, by which an account event can find the session.
//!
//! An event names an account by its id and its username. The session's subject may be only one of
//! these, or neither, because of `subject_claim` or the login hook. So if the provider takes account
//! events, the session gets a tag for each *alias*: the subject before the hook, and the claims that
//! usually hold an id or a username.

use super::sessions::Sessions;
use crate::base::json;
use crate::store::Key;
use crate::user::Identity;

/// The case of a claim's name does not matter.
const ALIAS_CLAIMS: [&str; 6] =
    ["sub", "userId", "user_id", "uid", "username", "preferred_username"];

impl Sessions {
    /// The tags of the aliases of a user who has not been through the login hook.
    pub(crate) fn alias_tags(&self, provider: &str, identity: &Identity) -> Vec<Key> {
        let value = |wanted: &str| {
            let mut claims = identity.claims.iter();
            let (_, value) = claims.find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
            json::texts(value).next()
        };
        let names = ALIAS_CLAIMS.into_iter().filter_map(value).chain([identity.subject.clone()]);
        let mut tags: Vec<Key> =
            names.map(|name| self.store.keys.alias_tag(provider, &name)).collect();
        tags.sort_unstable();
        tags.dedup();
        tags
    }
}
