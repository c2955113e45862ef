//! One condition on a user.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde_json::Value;

use crate::base::error::{Error, error};
use crate::base::json;
use crate::base::log::Quoted;
use crate::user::User;

#[derive(Clone, Debug)]
pub(super) enum Rule {
    AnyGroup(Vec<String>),
    Claim(String, Value),
    Scope(String),
    Provider(String),
    Organization(String),
    AnyOrganization,
    Check(Closure),
}

#[derive(Clone)]
pub(super) struct Closure {
    pub(super) function: Arc<dyn Fn(User) -> BoxFuture<'static, bool> + Send + Sync>,
}

impl Rule {
    /// Whether it says whose IdP the user must come from.
    pub(super) fn names_a_source(&self) -> bool {
        matches!(self, Self::Provider(_) | Self::Organization(_) | Self::AnyOrganization)
    }

    pub(super) fn closure(&self) -> Option<&Closure> {
        match self {
            Self::Check(closure) => Some(closure),
            _ => None,
        }
    }

    /// A closure counts as met here, because it is awaited later.
    pub(super) fn is_met(&self, user: &User) -> bool {
        match self {
            Self::AnyGroup(groups) => groups.iter().any(|group| user.in_group(group)),
            Self::Claim(name, wanted) => user
                .claim(name)
                .is_some_and(|value| value == wanted || json::items(value).contains(wanted)),
            Self::Scope(wanted) => ["scope", "scp"]
                .into_iter()
                .filter_map(|name| user.claim(name))
                .flat_map(json::items)
                .filter_map(Value::as_str)
                .flat_map(str::split_whitespace)
                .any(|scope| scope == wanted),
            Self::Provider(id) => id == user.provider(),
            Self::Organization(name) => user.organization() == Some(name),
            Self::AnyOrganization => user.organization().is_some(),
            Self::Check(_) => true,
        }
    }

    /// Says why this user has failed it.
    pub(super) fn refusal(&self, user: &User) -> Error {
        match self {
            Self::AnyGroup(groups) if user.data.groups_withheld => error!(
                GroupsUnavailable,
                "the guard needs one of the groups {groups:?}, but the IdP sent a link in place of too many groups; \
                 have it send only those assigned to this application, or load them in the login hook"
            ),
            Self::AnyGroup(groups) => {
                let own: Vec<&str> = user.groups().take(20).collect();
                let more = if user.groups().len() > own.len() { " and more" } else { "" };
                error!(
                    Forbidden,
                    "the guard needs one of the groups {groups:?}, and the user has {own:?}{more} \
                     (see `groups_claim`)"
                )
            }
            Self::Claim(name, wanted) => {
                let value = user.claim(name).map_or("absent".to_owned(), Value::to_string);
                error!(
                    Forbidden,
                    "the guard needs the claim `{name}` to be {wanted}; it is {}",
                    Quoted(&value)
                )
            }
            Self::Scope(wanted) => {
                error!(Forbidden, "the guard needs the scope `{wanted}`, which the token lacks")
            }
            Self::Provider(id) => error!(
                Forbidden,
                "the guard needs a user of `{id}`; this one signed in with `{}`",
                user.provider()
            ),
            Self::Organization(name) => error!(
                Forbidden,
                "the guard needs a user of the organization `{name}`; this one has {:?}",
                user.organization()
            ),
            Self::AnyOrganization => error!(
                Forbidden,
                "the guard needs a connection's user; this one signed in with `{}`",
                user.provider()
            ),
            Self::Check(_) => error!(Forbidden, "the guard's closure returned false"),
        }
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
