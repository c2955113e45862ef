//! Finds subject, name, email and groups among claims, for every protocol.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::claim_names::ClaimNames;
use super::identity::Identity;
use crate::base::error::{Error, refuse};
use crate::base::json::{flag, lookup, texts};

/// A provider's `*_claim` settings, each of which replaces the usual names.
#[derive(Clone, Debug, Default)]
pub(crate) struct ClaimMapping {
    pub(crate) subject: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) groups: Option<String>,
}

impl ClaimMapping {
    /// Makes the identity. `own_subject` is a subject that the protocol carries outside the claims,
    /// such as a SAML NameID.
    pub(crate) fn identity(
        &self,
        usual: ClaimNames,
        own_subject: Option<&str>,
        claims: Map<String, Value>,
    ) -> Result<Identity, Error> {
        let Some(subject) = self.subject(usual, own_subject, &claims) else {
            let wanted =
                self.subject.as_deref().or(usual.subject.first().copied()).unwrap_or("subject");
            let present: Vec<&String> = claims.keys().take(40).collect();
            refuse!(
                MissingSubject,
                "there is no single `{wanted}`; set `subject_claim` to one of {present:?}"
            );
        };
        let first_text = |value: &Value| texts(value).next();
        let mut seen = HashSet::new();
        let groups = find(&claims, &self.groups, usual.groups, usual.any_case, |value| {
            texts(value).next().map(|_| value)
        });
        let groups: Vec<String> =
            groups.into_iter().flat_map(texts).filter(|group| seen.insert(group.clone())).collect();
        let unverified = ["email_verified", "verified_email"]
            .iter()
            .any(|name| claims.get(*name).and_then(flag) == Some(false));
        let email = find(&claims, &self.email, usual.email, usual.any_case, first_text);
        if unverified
            && self.subject.is_some()
            && email.iter().any(|email| email.eq_ignore_ascii_case(&subject))
        {
            refuse!(
                MissingSubject,
                "`subject_claim` gives an email address that the IdP has not verified, so it may be someone else's"
            );
        }
        Ok(Identity {
            name: find(&claims, &self.name, usual.name, usual.any_case, first_text).or_else(|| {
                let parts = [usual.given_name, usual.family_name]
                    .map(|names| find(&claims, &None, names, usual.any_case, first_text));
                Some(parts.into_iter().flatten().collect::<Vec<_>>().join(" "))
                    .filter(|name| !name.is_empty() && self.name.is_none())
            }),
            email: email.filter(|_| !unverified),
            groups_withheld: groups.is_empty() && has_groups_link(&claims),
            groups,
            claims,
            ..Identity::new(subject)
        })
    }

    pub(crate) fn subject(
        &self,
        usual: ClaimNames,
        own_subject: Option<&str>,
        claims: &Map<String, Value>,
    ) -> Option<String> {
        match own_subject.filter(|_| self.subject.is_none()) {
            Some(subject) => Some(subject.to_owned()).filter(|subject| !subject.trim().is_empty()),
            None => find(claims, &self.subject, usual.subject, usual.any_case, |value| {
                let mut values = texts(value);
                values.next().filter(|first| values.all(|other| other == *first))
            }),
        }
    }
}

/// Adds an attribute's values to those of the same name.
pub(crate) fn append(
    claims: &mut Map<String, Value>,
    name: String,
    values: impl IntoIterator<Item = String>,
) {
    if let Value::Array(list) = claims.entry(name).or_insert(Value::Array(Vec::new())) {
        list.extend(values.into_iter().map(Value::String));
    }
}

/// Reads the claim that a setting names or, without the setting, the first usable default one.
fn find<'a, T>(
    claims: &'a Map<String, Value>,
    set: &Option<String>,
    usual: &[&str],
    any_case: bool,
    read: impl Fn(&'a Value) -> Option<T>,
) -> Option<T> {
    match set {
        Some(name) => read(lookup(claims, name)?),
        None => usual.iter().find_map(|name| {
            let in_any_case = || {
                claims
                    .iter()
                    .find(|(key, _)| key.eq_ignore_ascii_case(name))
                    .map(|(_, value)| value)
            };
            read(claims.get(*name).or_else(|| in_any_case().filter(|_| any_case))?)
        }),
    }
}

/// Microsoft Entra's three ways of saying that the groups did not fit.
fn has_groups_link(claims: &Map<String, Value>) -> bool {
    claims.contains_key("http://schemas.microsoft.com/claims/groups.link")
        || claims.contains_key("hasgroups")
        || claims.get("_claim_names").is_some_and(|names| names.get("groups").is_some())
}
