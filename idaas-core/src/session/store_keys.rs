//! Every key under which something is stored.
//!
//! Keys are a stored format. Sessions hold some as their tags, and two releases share a store
//! during an upgrade. So a key's words and their order must never change.

use super::cookies::SessionId;
use crate::base::crypto::{sha256, sha256_of};
use crate::store::Key;

const NAMESPACE_LEN: usize = 12;

/// Makes one application's keys. They are in a namespace of its own, so that several applications
/// can share a store.
///
/// A `provider` is a provider's id. A `scope` is that id and, for a connection, its stamp.
#[derive(Clone, Copy)]
pub(crate) struct StoreKeys {
    /// The start of the SHA-256 of `base_url`.
    namespace: [u8; NAMESPACE_LEN],
}

/// Declares a method for each kind of key, from the list of parts that are hashed.
macro_rules! keys {
    ($($(#[$doc:meta])+ $name:ident($($arg:ident: $type:ty),*) = [$($part:expr),+];)+) => {$(
        $(#[$doc])+
        pub(crate) fn $name(&self, $($arg: $type),*) -> Key {
            self.hash(&[$($part),+])
        }
    )+};
}

impl StoreKeys {
    pub(crate) fn new(base_url: &str) -> Self {
        Self {
            namespace: sha256_of(base_url.as_bytes()).first_chunk().copied().unwrap_or_default(),
        }
    }

    /// A number that tells this application from others, in cookie names and in sessions.
    #[inline]
    pub(crate) fn app(&self) -> u32 {
        self.namespace.first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes))
    }

    /// A session's key is a hash of its id, so that a leaked store yields no working cookies.
    pub(crate) fn session(&self, id: &SessionId) -> Key {
        let mut input = [0; NAMESPACE_LEN + size_of::<SessionId>()];
        input[..NAMESPACE_LEN].copy_from_slice(&self.namespace);
        input[NAMESPACE_LEN..].copy_from_slice(id);
        Key::from(sha256_of(&input))
    }

    /// The tag of every session that a provider has made. A fixed provider and a connection do not
    /// share it, even under one id.
    pub(crate) fn provider_tag(&self, id: &str, is_connection: bool) -> Key {
        if is_connection { self.connection_tag(id) } else { self.hash(&["provider", id]) }
    }

    /// The mark that says when a tag's sessions were last ended. The tag is already in the
    /// application's namespace.
    pub(crate) fn ending(&self, tag: &Key) -> Key {
        sha256([b"ended ", &tag.as_bytes()[..]]).into()
    }

    /// The counter of wrong passwords for one client, account or known browser.
    pub(crate) fn failures(&self, kind: &str, name: &[&str]) -> Key {
        self.hash(&[&["failures", kind], name].concat())
    }

    keys! {
        /// The tag of one user's sessions.
        subject_tag(provider: &str, subject: &str) = ["subject", provider, subject];
        /// The tag of the sessions whose user has this other name.
        alias_tag(provider: &str, name: &str) = ["alias", provider, name];
        /// The tag of the sessions with this logout handle.
        handle_tag(provider: &str, handle: &str) = ["handle", provider, handle];
        /// The tag of every session that a connection with this id has made.
        connection_tag(id: &str) = ["connection", id];
        /// The tag of the sessions that a connection made while it had this stamp.
        stamp_tag(stamp: &str) = ["stamp", stamp];
        /// The tag of the related sessions that share this link.
        link_tag(link: &Key) = ["related", &link.to_string()];
        /// The link that one user's sessions in one browser share.
        link(provider: &str, subject: &str, browser_key: &str) =
            ["browser", provider, subject, browser_key];

        /// The lock on a session's refresh token.
        refresh_lock(session: &Key) = ["refresh", &session.to_string()];
        /// The lock that lets only one of a callback's duplicate requests run at a time.
        callback_lock(name: &str) = ["callback", name];
        /// The lock that is held while the hook runs for an account event.
        event_lock(scope: &str, event: [&str; 4]) =
            ["event lock", scope, event[0], event[1], event[2], event[3]];

        /// The replay record of a login message.
        login_message(id: &str) = ["login", id];
        /// The replay record of a logout message.
        logout_message(id: &str) = ["logout", id];
        /// The mark that says that a pending login has been answered.
        answered(login_id: &str) = ["answered", login_id];
        /// A parked value.
        parked(scope: &str, ticket: &str) = ["parked", scope, ticket];
        /// The mark with the IdP's time of the last logout of a logout handle.
        logged_out(provider: &str, handle: &str) = ["logged out", provider, handle];
        /// The mark that says that a session's token refresh has just failed.
        refresh_failed(session: &Key) = ["refresh failed", &session.to_string()];
        /// The mark that ends a provider's sessions from before format 5.
        older_of_provider(provider: &str) = ["older ended", provider];
        /// The mark that ends a user's sessions from before format 5.
        older_of_user(provider: &str, subject: &str) = ["older ended", provider, subject];
        /// The mark that says that an account event's sessions have been ended.
        event_applied(scope: &str, event: [&str; 4]) =
            ["event applied", scope, event[0], event[1], event[2], event[3]];
        /// The mark that says that the hook has dealt with an account event.
        event_handled(scope: &str, event: [&str; 4]) =
            ["event handled", scope, event[0], event[1], event[2], event[3]];
        /// The mark with an account's username.
        username(scope: &str, account_id: &str) = ["username", scope, account_id];
        /// The mark with an account's former usernames.
        former_usernames(scope: &str, account_id: &str) = ["former usernames", scope, account_id];
        /// The mark that gets a new value whenever the application reloads a connection.
        connections_changed() = ["connections changed"];
        /// The mark with the stamps that a connection's logins had in one period.
        stamps(id: &str, period: u64) = ["stamp of", id, &period.to_string()];
        /// The mark that says that a test login's link has been used.
        test_link(link: &str) = ["test link", link];
        /// The mark that says that a test login has been answered.
        test_answered(state: &str) = ["test answered", state];
        /// The posted answer to a connection's test login.
        test_answer(id: &str) = ["test answer", id];
        /// The mark that a readiness check reads. It is never written.
        readiness() = ["readiness"];

        /// The counter of the bytes that a connection's sessions and messages have stored.
        quota(id: &str) = ["quota", id];
        /// The counter of the bytes that a connection's sessions have grown by beyond its quota.
        growth_quota(id: &str) = ["growth", id];

        /// The counter of the bytes that a connection's account events have stored.
        events_quota(id: &str) = ["events", id];
        /// The counter of the bytes of usernames that a connection's account events have stored.
        usernames_quota(id: &str) = ["usernames", id];
        /// The counter of the bytes that one user has added to a crowded memory store.
        user_quota(provider: &str, subject: &str) = ["quota", provider, subject];
        /// The counter of one client's, account's or known browser's password attempts in one period.
        places(allowance: &Key, period: u64) =
            ["places", &allowance.to_string(), &period.to_string()];
        /// The counter of all wrong passwords.
        all_failures() = ["all failures"];
        /// A counter of wrong passwords that many allowances share.
        shared_failures(kind: &str, number: u32) = ["shared failures", kind, &number.to_string()];
    }

    /// Each part is hashed with its length, so that no two lists of parts give the same input. The
    /// input starts with `;`, which no session id contains, so it cannot be a session's either.
    fn hash(&self, parts: &[&str]) -> Key {
        let mut input: Vec<u8> = Vec::with_capacity(256);
        input.extend(self.namespace);
        input.push(b';');
        for part in parts {
            input.extend((part.len() as u64).to_be_bytes());
            input.extend(part.as_bytes());
        }
        Key::from(sha256_of(&input))
    }
}
