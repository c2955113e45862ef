//! What a guard asks of a user.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::alternative::{Alternative, Answers, Presence};
use super::rule::{Closure, Rule};
use crate::base::code::ErrorCode;
use crate::base::error::Error;
use crate::base::log::one_line;
use crate::user::User;

/// The least `max_age`. A shorter one could run out before the browser is back from the IdP.
const MIN_RECENT: Duration = Duration::from_secs(5);

/// Who may pass a guard. Combine with [`and`](Self::and) and [`or`](Self::or).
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
/// gives them. So they fail every group, claim, scope and closure rule, unless `and` joins it to
/// [`organization`](Self::organization), [`any_organization`](Self::any_organization) or
/// [`provider`](Self::provider).
#[derive(Clone, Debug)]
pub struct Require {
    /// A request passes if it meets any of these. There is at least one.
    alternatives: Vec<Alternative>,
}

/// What a [`Require`] says about a user whom it does not refuse.
pub(super) enum Standing {
    MayPass,
    /// They would pass if they had authenticated within this time.
    MustAuthenticate(Duration),
}

impl Require {
    /// Any signed-in user. This is the default.
    pub fn login() -> Self {
        Self::default()
    }

    /// Lets anonymous visitors pass too; handlers take `Option<User>`. If this is combined with a
    /// rule such as [`group`](Self::group), a user is required after all.
    pub fn optional() -> Self {
        Self::of(Alternative { presence: Presence::Optional, ..Alternative::default() })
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
        Self::of(Alternative {
            bearer: true,
            presence: Presence::Unspecified,
            ..Alternative::default()
        })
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
        Self::of(Alternative { max_age: Some(max_age.max(MIN_RECENT)), ..Alternative::default() })
    }

    /// A user for whom the closure returns true. It runs on every request, after the other rules.
    ///
    /// The closure gets a `CoreUser`, the type to which an adapter's `User` dereferences. For a
    /// closure that takes that `User`, use [`check_as`](Self::check_as).
    pub fn check<F: Future<Output = bool> + Send + 'static>(
        check: impl Fn(User) -> F + Send + Sync + 'static,
    ) -> Self {
        Self::rule(Rule::Check(Closure { function: Arc::new(move |user| Box::pin(check(user))) }))
    }

    /// Like [`check`](Self::check), for a closure that takes an adapter's `User` or `AppUser<T>`.
    /// Write the argument's type out. If the user cannot be converted to it, the rule fails.
    pub fn check_as<U, F>(check: impl Fn(U) -> F + Send + Sync + 'static) -> Self
    where
        U: TryFrom<User, Error: fmt::Display>,
        F: Future<Output = bool> + Send + 'static,
    {
        Self::check(move |user| {
            let answer = U::try_from(user).map(&check).map_err(|error| {
                let error = one_line(&error.to_string()).into_owned();
                tracing::warn!("`Require::check_as` cannot convert the user: {error}");
            });
            async move {
                match answer {
                    Ok(answer) => answer.await,
                    Err(()) => false,
                }
            }
        })
    }

    /// A user who meets both requirements.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        let with_others = |own| other.alternatives.iter().map(move |it| Alternative::and(own, it));
        Self { alternatives: self.alternatives.iter().flat_map(with_others).collect() }
    }

    /// A user who meets either requirement. Calls group from the left, so `a.or(b).and(c)` needs `c`
    /// in both cases.
    ///
    /// ```
    /// # use idaas_core::Require;
    /// let staff = Require::provider("corp").and(Require::group("support"));
    /// let staff_or_acme = staff.or(Require::organization("acme"));
    /// ```
    ///
    /// Each side stands alone. An [`organization`](Self::organization) on one side does not make a
    /// customer's groups count on the other. If only one side has [`bearer`](Self::bearer), that
    /// side judges tokens and the other judges sessions, and a person who opens a page is sent to
    /// sign in.
    #[must_use]
    pub fn or(mut self, other: Self) -> Self {
        self.alternatives.extend(other.alternatives);
        if !self.is_api_only() {
            self.alternatives.iter_mut().for_each(|one| one.token_only |= one.bearer);
        }
        self
    }

    #[inline]
    pub(super) fn is_optional(&self) -> bool {
        self.alternatives.iter().any(|one| one.presence == Presence::Optional)
    }

    pub(super) fn takes_tokens(&self) -> bool {
        self.alternatives.iter().any(|one| one.bearer)
    }

    /// Whether it guards an API, and so sends nobody to sign in.
    pub(super) fn is_api_only(&self) -> bool {
        self.alternatives.iter().all(|one| one.bearer)
    }

    /// The provider that a visitor must sign in with, if no other would do.
    pub(super) fn provider_id(&self) -> Option<&str> {
        common_provider(self.alternatives.iter())
    }

    /// The provider that a token must come from, if every side with `bearer` names the same one.
    pub(super) fn token_provider_id(&self) -> Option<&str> {
        common_provider(self.alternatives.iter().filter(|one| one.bearer))
    }

    /// How recent a visitor's authentication must be for any alternative to accept it.
    pub(super) fn max_age(&self) -> Option<Duration> {
        self.alternatives.iter().try_fold(Duration::ZERO, |most, one| Some(most.max(one.max_age?)))
    }

    #[inline]
    pub(super) fn needs_await(&self) -> bool {
        self.alternatives.iter().any(Alternative::needs_await)
    }

    /// Whether the user passes. It is valid only if [`needs_await`](Self::needs_await) is false.
    #[inline]
    pub(super) fn admits(&self, user: &User, now: SystemTime) -> bool {
        self.alternatives.iter().any(|one| one.rules_are_met(user) && one.is_recent(user, now))
    }

    /// The whole decision.
    pub(super) async fn judge(&self, user: &User, now: SystemTime) -> Result<Standing, Error> {
        // A guard without `bearer` also takes the user of a token that an outer guard has accepted.
        let counts = |one: &Alternative| match user.data.session_key {
            Some(_) => !one.token_only,
            None => one.bearer || !self.takes_tokens(),
        };
        let (mut answers, mut too_old) = (Answers::default(), None);
        for one in &self.alternatives {
            if !counts(one) || !one.rules_are_met(user) {
                continue;
            }
            if !one.is_recent(user, now) {
                too_old = too_old.max(one.max_age);
            } else if one.closures_are_met(user, &mut answers).await {
                return Ok(Standing::MayPass);
            }
        }
        match too_old {
            Some(max_age) => Ok(Standing::MustAuthenticate(max_age)),
            None => Err(refusal(self.alternatives.iter().filter(|one| counts(one)), user)),
        }
    }

    fn of(alternative: Alternative) -> Self {
        Self { alternatives: vec![alternative] }
    }

    fn rule(rule: Rule) -> Self {
        Self::of(Alternative { rules: vec![rule], ..Alternative::default() })
    }
}

impl Default for Require {
    fn default() -> Self {
        Self::of(Alternative::default())
    }
}

fn common_provider<'a>(mut all: impl Iterator<Item = &'a Alternative>) -> Option<&'a str> {
    all.next()?.provider_id().filter(|id| all.all(|one| one.provider_id() == Some(id)))
}

/// Says why the user has failed each alternative.
fn refusal<'a>(alternatives: impl Iterator<Item = &'a Alternative>, user: &User) -> Error {
    let errors: Vec<Error> = alternatives.map(|one| one.refusal(user)).collect();
    let code = errors.iter().map(Error::code).find(|code| *code != ErrorCode::Forbidden);
    let mut details: Vec<&str> = errors.iter().map(Error::detail).collect();
    details.dedup();
    Error::new(code.unwrap_or(ErrorCode::Forbidden), details.join(". Or else "))
        .about(Some(user.subject()))
}
