//! What a guard asks of a user.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use serde_json::Value;

use crate::base::clock::between;
use crate::base::error::{Error, Quoted, error, refuse};
use crate::base::json;
use crate::user::User;

/// The least `max_age`. A shorter one could run out before the browser is back from the IdP.
const MIN_RECENT: Duration = Duration::from_secs(5);

/// Who may pass a guard. Combine with [`and`](Self::and).
///
/// A visitor without a session is sent to sign in. A signed-in user who fails a rule gets a 403.
///
/// ```
/// # use idaas_core::Require;
/// # use std::time::Duration;
/// let payroll = Require::group("finance").and(Require::recent(Duration::from_secs(300)));
/// ```
///
/// The users of a [connection](crate::Connection) have whatever groups and claims their customer
/// gives them. So they fail every group, claim, scope and closure rule, unless the same guard also
/// has [`organization`](Self::organization), [`any_organization`](Self::any_organization) or
/// [`provider`](Self::provider).
#[derive(Clone, Debug, Default)]
pub struct Require {
    presence: Presence,
    pub(super) bearer: bool,
    pub(super) max_age: Option<Duration>,
    rules: Vec<Rule>,
}

/// Whether there must be a user. When two requirements are combined, `Required` overrides
/// `Optional`, which overrides `Unspecified`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Presence {
    /// The requirement does not say. By itself, it needs a user.
    Unspecified,
    Optional,
    #[default]
    Required,
}

#[derive(Clone, Debug)]
enum Rule {
    AnyGroup(Vec<String>),
    Claim(String, Value),
    Scope(String),
    Provider(String),
    Organization(String),
    AnyOrganization,
    Check(Closure),
}

#[derive(Clone)]
struct Closure(Arc<dyn Fn(User) -> BoxFuture<'static, bool> + Send + Sync>);

impl Require {
    /// Any signed-in user. This is the default.
    pub fn login() -> Self {
        Self::default()
    }

    /// Lets anonymous visitors pass too; handlers take `Option<User>`. If this is combined with a
    /// rule such as [`group`](Self::group), a user is required after all.
    pub fn optional() -> Self {
        Self { presence: Presence::Optional, ..Self::default() }
    }

    /// A member of this group.
    pub fn group(group: impl Into<String>) -> Self {
        Self::any_group([group])
    }

    /// A member of at least one of these groups.
    pub fn any_group(groups: impl IntoIterator<Item: Into<String>>) -> Self {
        Self::rule(Rule::AnyGroup(groups.into_iter().map(Into::into).collect()))
    }

    /// A user whose claim equals this value, or is a list that holds it. `name` may be a dotted path.
    pub fn claim(name: impl Into<String>, value: impl Into<Value>) -> Self {
        Self::rule(Rule::Claim(name.into(), value.into()))
    }

    /// A user whose token's `scope` or `scp` claim holds this scope.
    pub fn scope(scope: impl Into<String>) -> Self {
        Self::rule(Rule::Scope(scope.into()))
    }

    /// For API routes: a user from an `Authorization: Bearer` token or, without one, from a
    /// session. Nobody is redirected, and failures follow RFC 6750. At least one provider must
    /// accept bearer tokens, as OIDC does with `bearer_audience`.
    pub fn bearer() -> Self {
        Self { bearer: true, presence: Presence::Unspecified, ..Self::default() }
    }

    /// A user who signed in with this provider. Anonymous visitors go straight to it, without the
    /// page that lists the providers. Users of other providers get a 403.
    pub fn provider(id: impl Into<String>) -> Self {
        Self::rule(Rule::Provider(id.into()))
    }

    /// A user of one of this organization's [connections](crate::Connection). Their groups and
    /// claims count for this guard.
    ///
    /// ```
    /// # use idaas_core::Require;
    /// let acme_admins = Require::organization("acme").and(Require::group("admins"));
    /// ```
    pub fn organization(organization: impl Into<String>) -> Self {
        Self::rule(Rule::Organization(organization.into()))
    }

    /// A user of any [connection](crate::Connection), but not of a fixed provider. Their groups and
    /// claims count for this guard, so the handler must keep them to the data of their own
    /// [`organization`](User::organization).
    pub fn any_organization() -> Self {
        Self::rule(Rule::AnyOrganization)
    }

    /// A user who authenticated at the IdP within `max_age` (five seconds at least). Anyone else is
    /// sent to authenticate anew.
    pub fn recent(max_age: Duration) -> Self {
        Self { max_age: Some(max_age.max(MIN_RECENT)), ..Self::default() }
    }

    /// A user for whom the closure returns true. It runs on every request, after the other rules.
    pub fn check<F: Future<Output = bool> + Send + 'static>(
        check: impl Fn(User) -> F + Send + Sync + 'static,
    ) -> Self {
        Self::rule(Rule::Check(Closure(Arc::new(move |user| Box::pin(check(user))))))
    }

    /// A user who meets both requirements.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.presence = self.presence.max(other.presence);
        self.bearer |= other.bearer;
        self.max_age = self.max_age.into_iter().chain(other.max_age).min();
        self.rules.extend(other.rules);
        self
    }

    pub(super) fn is_optional(&self) -> bool {
        self.presence == Presence::Optional
    }

    pub(super) fn provider_id(&self) -> Option<&str> {
        self.rules.iter().find_map(|rule| match rule {
            Rule::Provider(id) => Some(id.as_str()),
            _ => None,
        })
    }

    /// Whether a decision may have to wait, for a token's verification or for a closure.
    pub(super) fn needs_await(&self) -> bool {
        self.bearer || self.rules.iter().any(|rule| matches!(rule, Rule::Check(_)))
    }

    #[inline]
    pub(super) fn is_recent(&self, user: &User, now: SystemTime) -> bool {
        self.max_age.is_none_or(|max_age| {
            user.data.authentication_known && between(user.authenticated_at(), now) <= max_age
        })
    }

    /// Checks every rule except the closures.
    #[inline]
    pub(super) fn check_rules(&self, user: &User) -> Result<(), Error> {
        self.check_trust(user)
            .and_then(|()| self.rules.iter().try_for_each(|rule| rule.check(user)))
            .map_err(|error| error.about(Some(user.subject())))
    }

    /// Refuses a connection's user if a rule reads what their IdP says, and none says whose IdP is
    /// meant.
    #[inline]
    fn check_trust(&self, user: &User) -> Result<(), Error> {
        if let Some(organization) = user.organization()
            && !self.rules.is_empty()
            && !self.rules.iter().any(Rule::names_a_source)
        {
            refuse!(
                Forbidden,
                "the user belongs to the organization {}, whose groups and claims count only if \
                 the guard also has `Require::organization`, `any_organization` or `provider`",
                Quoted(organization)
            );
        }
        Ok(())
    }

    pub(super) async fn check_closures(&self, user: &User) -> Result<(), Error> {
        for rule in &self.rules {
            if let Rule::Check(Closure(check)) = rule
                && !check(user.clone()).await
            {
                return Err(error!(Forbidden, "the guard's closure returned false")
                    .about(Some(user.subject())));
            }
        }
        Ok(())
    }

    fn rule(rule: Rule) -> Self {
        Self { rules: vec![rule], ..Self::default() }
    }
}

impl Rule {
    fn names_a_source(&self) -> bool {
        matches!(self, Self::Provider(_) | Self::Organization(_) | Self::AnyOrganization)
    }

    fn check(&self, user: &User) -> Result<(), Error> {
        match self {
            Self::AnyGroup(groups) if groups.iter().any(|group| user.in_group(group)) => Ok(()),
            Self::AnyGroup(groups) if user.data.groups_withheld => refuse!(
                GroupsUnavailable,
                "the guard needs one of the groups {groups:?}, but the IdP sent a link in place of too many groups; \
                 have it send only those assigned to this application, or load them in the login hook"
            ),
            Self::AnyGroup(groups) => {
                let own: Vec<&str> = user.groups().take(20).collect();
                refuse!(
                    Forbidden,
                    "the guard needs one of the groups {groups:?}; the user's begin {own:?} (see `groups_claim`)"
                )
            }
            Self::Claim(name, wanted) => match user.claim(name) {
                Some(value) if value == wanted || json::items(value).contains(wanted) => Ok(()),
                value => {
                    let value = value.map_or("absent".to_owned(), Value::to_string);
                    refuse!(
                        Forbidden,
                        "the guard needs the claim `{name}` to be {wanted}; it is {}",
                        Quoted(&value)
                    )
                }
            },
            Self::Scope(wanted) => {
                let lists = ["scope", "scp"]
                    .into_iter()
                    .filter_map(|name| user.claim(name))
                    .flat_map(json::items);
                match lists
                    .filter_map(Value::as_str)
                    .flat_map(str::split_whitespace)
                    .any(|scope| scope == wanted)
                {
                    true => Ok(()),
                    false => refuse!(
                        Forbidden,
                        "the guard needs the scope `{wanted}`, which the token lacks"
                    ),
                }
            }
            Self::Provider(id) if id != user.provider() => {
                refuse!(
                    Forbidden,
                    "the guard needs a user of `{id}`; this one signed in with `{}`",
                    user.provider()
                )
            }
            Self::Organization(name) if user.organization() != Some(name) => refuse!(
                Forbidden,
                "the guard needs a user of the organization `{name}`; this one has {:?}",
                user.organization()
            ),
            Self::AnyOrganization if user.organization().is_none() => refuse!(
                Forbidden,
                "the guard needs a connection's user; this one signed in with `{}`",
                user.provider()
            ),
            Self::Provider(_) | Self::Organization(_) | Self::AnyOrganization | Self::Check(_) => {
                Ok(())
            }
        }
    }
}

impl fmt::Debug for Closure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
