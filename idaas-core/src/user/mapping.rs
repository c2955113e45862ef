//! Finds subject, name, email and groups among claims, for every protocol.

use std::collections::HashSet;
use std::sync::Arc;

use serde_json::{Map, Value};

use super::claim_names::ClaimNames;
use super::email::Unverified;
use super::groups::GroupReader;
use super::identity::Identity;
use super::required::RequiredClaims;
use crate::base::budget::Budget;
use crate::base::error::{Error, error, refuse};
use crate::base::json::{self, lookup, texts};
use crate::base::log::Quoted;
use crate::base::once::WarnOnce;

/// A provider's settings about claims. Each `*_claim` setting replaces the usual names.
pub(crate) struct ClaimMapping {
    pub(crate) subject: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) groups: Option<String>,
    pub(crate) groups_separator: Option<String>,
    pub(crate) trust_email: bool,
    pub(crate) required: RequiredClaims,
    pub(crate) warnings: WarnOnce,
    pub(crate) budget: Arc<Budget>,
}

/// A subject that the protocol carries outside the claims.
#[derive(Clone, Copy)]
pub(crate) enum OwnSubject<'a> {
    /// The IdP promises that it names one account, like a CAS user or SAML's `subject-id`.
    AccountId(&'a str),
    /// It may be copied from the user's profile, like a NameID.
    ProfileValue(&'a str),
}

impl ClaimMapping {
    /// Makes the identity, and applies the provider's limits and `require_claims`.
    pub(crate) fn identity(
        &self,
        usual: ClaimNames,
        own_subject: Option<OwnSubject<'_>>,
        claims: Map<String, Value>,
    ) -> Result<Identity, Error> {
        let (bounds, too_large) = (&self.budget.bounds, |problem| error!(TooLarge, "{problem}"));
        self.budget.admit_object("the user's claims", &claims, bounds.parsed_bytes)?;
        let Some(subject) = self.subject(usual, own_subject, &claims) else {
            let wanted =
                self.subject.as_deref().or(usual.subject.first().copied()).unwrap_or("subject");
            refuse!(
                MissingSubject,
                "there is no single `{wanted}`; set `subject_claim` to one of {:?}",
                claim_names(&claims)
            );
        };
        bounds.text_bytes.check("the length of the subject", subject.len()).map_err(too_large)?;
        let unverified = match self.trust_email {
            true => None,
            false => Unverified::find(&claims, self.email.as_deref(), self.subject.as_deref()),
        };
        let is_from_profile =
            self.subject.is_some() || matches!(own_subject, Some(OwnSubject::ProfileValue(_)));
        if let Some(unverified) = unverified.as_ref().filter(|found| found.covers(&subject)) {
            let problem = format!(
                "the subject is an email address that the IdP has not verified (it says so in {}), \
                 so it may be someone else's; set `subject_claim` to an id or, if users cannot \
                 choose their address, set `trust_email = true`",
                Quoted(unverified.flag)
            );
            if is_from_profile {
                refuse!(MissingSubject, "{problem}");
            }
            // The IdP promises that its own id names one account, but it may be copying the address.
            self.warnings.warn("unverified subject", || problem);
        }
        let name = self.name(usual, &claims);
        let mut email = self.email(usual, &claims);
        let unverified_email = email.take_if(|email| self.is_ruled_out(email, &unverified));
        let groups = self.groups(usual, &claims);
        let fits = bounds.max_groups.check("the number of the user's groups", groups.len());
        fits.map_err(|problem| too_large(problem).about(Some(&subject)))?;
        self.check_required(&claims, &groups, &unverified)
            .map_err(|error| error.about(Some(&subject)))?;
        Ok(Identity {
            name,
            email,
            unverified_email,
            groups_withheld: groups.is_empty() && has_groups_link(&claims),
            groups,
            claims,
            ..Identity::new(subject)
        })
    }

    pub(crate) fn subject(
        &self,
        usual: ClaimNames,
        own_subject: Option<OwnSubject<'_>>,
        claims: &Map<String, Value>,
    ) -> Option<String> {
        match own_subject.filter(|_| self.subject.is_none()) {
            Some(OwnSubject::AccountId(subject) | OwnSubject::ProfileValue(subject)) => {
                Some(subject.to_owned()).filter(|subject| !subject.trim().is_empty())
            }
            None => find(claims, &self.subject, usual.subject, usual, only_text),
        }
    }

    fn name(&self, usual: ClaimNames, claims: &Map<String, Value>) -> Option<String> {
        let name = find(claims, &self.name, usual.name, usual, first_text);
        if name.is_some() {
            return name;
        }
        self.warn_if_mapped("name_claim", &self.name, claims);
        let parts = [usual.given_name, usual.family_name]
            .map(|names| find(claims, &None, names, usual, first_text));
        Some(parts.into_iter().flatten().collect::<Vec<_>>().join(" "))
            .filter(|name| !name.is_empty() && self.name.is_none())
    }

    fn email(&self, usual: ClaimNames, claims: &Map<String, Value>) -> Option<String> {
        let email = find(claims, &self.email, usual.email, usual, first_text);
        if email.is_none() {
            self.warn_if_mapped("email_claim", &self.email, claims);
        }
        email
    }

    /// Whether the IdP says that this address is not verified.
    fn is_ruled_out(&self, email: &str, unverified: &Option<Unverified<'_>>) -> bool {
        let Some(unverified) = unverified.as_ref().filter(|found| found.rules_out(email)) else {
            return false;
        };
        self.warnings.warn("trust_email", || {
            format!(
                "a user's email address is left out, because the IdP has not verified it (it says \
                 so in {}); if users cannot choose their address, set `trust_email = true`",
                Quoted(unverified.flag)
            )
        });
        true
    }

    fn groups(&self, usual: ClaimNames, claims: &Map<String, Value>) -> Vec<String> {
        let reader = GroupReader {
            separator: self.groups_separator.as_deref(),
            from_attributes: usual.are_attributes,
        };
        let mut groups = match &self.groups {
            Some(path) => reader.at(claims, path),
            None => find(claims, &None, usual.groups, usual, |value| {
                Some(reader.read(value)).filter(|groups| !groups.is_empty())
            })
            .unwrap_or_default(),
        };
        let mut seen = HashSet::new();
        groups.retain(|group| !group.trim().is_empty() && seen.insert(group.clone()));
        if groups.is_empty() {
            // Objects under a usual name are groups too, but only the operator can pick a member.
            let has_objects = |name: &&&str| !members(claims, name).is_empty();
            let usual_name = usual.groups.iter().find(has_objects).map(|name| (*name).to_owned());
            self.warn_if_mapped("groups_claim", &self.groups.clone().or(usual_name), claims);
        }
        groups
    }

    fn check_required(
        &self,
        claims: &Map<String, Value>,
        groups: &[String],
        unverified: &Option<Unverified<'_>>,
    ) -> Result<(), Error> {
        let is_unverified = |value: &Value| {
            unverified.as_ref().zip(value.as_str()).is_some_and(|(flag, text)| flag.covers(text))
        };
        let groups_claim = self.groups.as_deref().unwrap_or("groups");
        if self.required.names(groups_claim) && groups.is_empty() && has_groups_link(claims) {
            refuse!(
                GroupsUnavailable,
                "`require_claims` needs a group, but the IdP sent a link in place of too many \
                 groups; have it send only those assigned to this application"
            );
        }
        let mut selector = json::Selector::new(claims);
        self.required.check(|name| {
            if name == groups_claim {
                return groups.iter().map(|group| group.as_str().into()).collect();
            }
            let found = selector.select(name);
            let values = found.iter().flat_map(json::items);
            values.filter(|value| !value.is_null() && !is_unverified(value)).cloned().collect()
        })
    }

    /// Reports that the claim which a setting names has given nothing. Values are not logged.
    fn warn_if_mapped(
        &self,
        setting: &'static str,
        path: &Option<String>,
        claims: &Map<String, Value>,
    ) {
        let Some(path) = path else { return };
        self.warnings.warn(setting, || {
            let members =
                if setting == "groups_claim" { members(claims, path) } else { Vec::new() };
            let names = [members, claim_names(claims)].concat();
            format!(
                "the claim `{path}` is absent or yields nothing for a user; check `{setting}`. \
                 The IdP sent these claims: {names:?}"
            )
        });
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

/// The claim's text, unless it has several that differ.
pub(crate) fn only_text(value: &Value) -> Option<String> {
    let mut values = texts(value);
    values.next().filter(|first| values.all(|other| other == *first))
}

fn first_text(value: &Value) -> Option<String> {
    texts(value).next()
}

/// Reads the claim that a setting names or, without the setting, the first usable one of `names`.
fn find<T>(
    claims: &Map<String, Value>,
    set: &Option<String>,
    names: &[&str],
    usual: ClaimNames,
    read: impl Fn(&Value) -> Option<T>,
) -> Option<T> {
    match set {
        Some(name) => read(lookup(claims, name)?),
        None => names.iter().find_map(|name| {
            let in_any_case = || {
                claims
                    .iter()
                    .find(|(key, _)| key.eq_ignore_ascii_case(name))
                    .map(|(_, value)| value)
            };
            read(claims.get(*name).or_else(|| in_any_case().filter(|_| usual.are_attributes))?)
        }),
    }
}

/// The names of the claims, for the log.
pub(crate) fn claim_names(claims: &Map<String, Value>) -> Vec<String> {
    claims.keys().take(40).map(|name| name.chars().take(100).collect()).collect()
}

/// The paths to the members of the first object that this path, or its first step, leads to.
fn members(claims: &Map<String, Value>, path: &str) -> Vec<String> {
    let within = |path: &str| {
        let mut names = None;
        for value in json::select(claims, path) {
            json::each_object(&value, &mut |object| {
                names.get_or_insert_with(|| claim_names(object));
            });
        }
        Some(names?.iter().map(|name| format!("{path}.{name}")).collect())
    };
    within(path).or_else(|| within(path.split_once('.')?.0)).unwrap_or_default()
}

/// Microsoft Entra's three ways of saying that the groups did not fit.
fn has_groups_link(claims: &Map<String, Value>) -> bool {
    claims.contains_key("http://schemas.microsoft.com/claims/groups.link")
        || claims.contains_key("hasgroups")
        || claims.get("_claim_names").is_some_and(|names| names.get("groups").is_some())
}
