//! One way to pass a guard: requirements that are joined only by `and`.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::rule::{Closure, Rule};
use crate::base::clock::between;
use crate::base::error::{Error, error};
use crate::base::log::Quoted;
use crate::user::User;

#[derive(Clone, Debug, Default)]
pub(super) struct Alternative {
    pub(super) presence: Presence,
    pub(super) bearer: bool,
    /// Whether a session cannot stand in for the token, because another side of an `or` has the
    /// rules for sessions.
    pub(super) token_only: bool,
    pub(super) max_age: Option<Duration>,
    pub(super) rules: Vec<Rule>,
}

/// Whether there must be a user. When two requirements are joined by `and`, `Required` overrides
/// `Optional`, which overrides `Unspecified`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Presence {
    /// The requirement does not say. By itself, it needs a user.
    Unspecified,
    Optional,
    #[default]
    Required,
}

/// What closures have returned for one request, so that none runs twice.
#[derive(Default)]
pub(super) struct Answers<'a> {
    known: Vec<(&'a Closure, bool)>,
}

impl Alternative {
    pub(super) fn and(&self, other: &Self) -> Self {
        Self {
            presence: self.presence.max(other.presence),
            bearer: self.bearer || other.bearer,
            token_only: self.token_only || other.token_only,
            max_age: self.max_age.into_iter().chain(other.max_age).min(),
            rules: [&self.rules[..], &other.rules].concat(),
        }
    }

    pub(super) fn provider_id(&self) -> Option<&str> {
        self.rules.iter().find_map(|rule| match rule {
            Rule::Provider(id) => Some(id.as_str()),
            _ => None,
        })
    }

    /// Whether a decision may have to wait, for a token's verification or for a closure.
    #[inline]
    pub(super) fn needs_await(&self) -> bool {
        self.bearer || self.rules.iter().any(|rule| rule.closure().is_some())
    }

    #[inline]
    pub(super) fn is_recent(&self, user: &User, now: SystemTime) -> bool {
        self.max_age.is_none_or(|max_age| {
            user.data.authentication_known && between(user.authenticated_at(), now) <= max_age
        })
    }

    /// Whether the user meets every rule except the closures.
    #[inline]
    pub(super) fn rules_are_met(&self, user: &User) -> bool {
        self.trusts(user) && self.rules.iter().all(|rule| rule.is_met(user))
    }

    pub(super) async fn closures_are_met<'a>(
        &'a self,
        user: &User,
        answers: &mut Answers<'a>,
    ) -> bool {
        for rule in &self.rules {
            if let Some(closure) = rule.closure()
                && !answers.of(closure, user).await
            {
                return false;
            }
        }
        true
    }

    /// Says why the user has failed the rules or the closures.
    pub(super) fn refusal(&self, user: &User) -> Error {
        let unmet = self.rules.iter().find(|rule| !rule.is_met(user));
        match unmet.or(self.rules.iter().find(|rule| rule.closure().is_some())) {
            Some(rule) if self.trusts(user) => rule.refusal(user),
            _ => error!(
                Forbidden,
                "the user belongs to the organization {}, whose groups and claims count only if \
                 the guard also has `Require::organization`, `any_organization` or `provider`",
                Quoted(user.organization().unwrap_or_default())
            ),
        }
    }

    /// False for a connection's user if a rule reads what their IdP says, and none says whose IdP is
    /// meant.
    #[inline]
    fn trusts(&self, user: &User) -> bool {
        user.organization().is_none()
            || self.rules.is_empty()
            || self.rules.iter().any(Rule::names_a_source)
    }
}

impl<'a> Answers<'a> {
    async fn of(&mut self, closure: &'a Closure, user: &User) -> bool {
        let is_same =
            |(other, _): &&(&Closure, bool)| Arc::ptr_eq(&other.function, &closure.function);
        if let Some(&(_, answer)) = self.known.iter().find(is_same) {
            return answer;
        }
        let answer = (closure.function)(user.clone()).await;
        self.known.push((closure, answer));
        answer
    }
}
