//! The setting `require_claims`: what a user's claims must say for them to get in at all.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

use crate::base::error::{ConfigError, Error, refuse};
use crate::base::json;
use crate::base::log::{Quoted, one_line};
use crate::base::settings::Assign;

/// A refusal names at most this many of the wanted values, and of those that the user has.
const MAX_SHOWN: usize = 20;

/// For each claim, the values of which it must have one.
#[derive(Clone, Debug, Default)]
pub(crate) struct RequiredClaims {
    wanted: BTreeMap<String, IndexSet<String>>,
}

impl RequiredClaims {
    /// Trims the values. A blank one is an error, because it usually comes from an unset variable.
    pub(crate) fn checked(&self) -> Result<Self, ConfigError> {
        let check = |(name, values): (&String, &IndexSet<String>)| {
            let values: IndexSet<String> =
                values.iter().map(|value| value.trim().to_owned()).collect();
            if values.is_empty() || values.contains("") {
                let problem = format!("has an empty value for `{name}`, which nobody could match");
                return Err(ConfigError::new("require_claims", problem));
            }
            Ok((name.trim().to_owned(), values))
        };
        Ok(Self { wanted: self.wanted.iter().map(check).collect::<Result<_, _>>()? })
    }

    pub(crate) fn names(&self, claim: &str) -> bool {
        self.wanted.contains_key(claim)
    }

    /// Refuses the user unless each claim has a wanted value. `values_of` reads a claim by name.
    pub(super) fn check(&self, mut values_of: impl FnMut(&str) -> Vec<Value>) -> Result<(), Error> {
        for (name, wanted) in &self.wanted {
            let mut found = values_of(name);
            if found.iter().any(|value| matches(value, wanted)) {
                continue;
            }
            let shown: Vec<_> =
                wanted.iter().take(MAX_SHOWN).map(|value| one_line(value)).collect();
            let more = if wanted.len() > MAX_SHOWN { " and more" } else { "" };
            let need = format!("`require_claims` needs `{name}` to be one of {shown:?}{more}");
            if found.is_empty() {
                refuse!(
                    LoginRefused,
                    "{need}, and the claim is absent, empty or an unverified email address"
                );
            }
            found.truncate(MAX_SHOWN);
            refuse!(LoginRefused, "{need}, and it is {}", Quoted(&Value::Array(found).to_string()));
        }
        Ok(())
    }

    /// TOML reads `org.id = 7` as a table inside a table, which here is the path `org.id`.
    fn add(&mut self, name: String, value: toml::Value) -> Result<(), String> {
        let values = match value {
            toml::Value::Table(table) if !table.is_empty() => {
                return table
                    .into_iter()
                    .try_for_each(|(inner, value)| self.add(format!("{name}.{inner}"), value));
            }
            toml::Value::Array(values) => values,
            value => vec![value],
        };
        let text = |value: toml::Value| match value {
            toml::Value::String(text) => Ok(text),
            toml::Value::Integer(number) => Ok(number.to_string()),
            toml::Value::Boolean(flag) => Ok(flag.to_string()),
            _ => Err(format!("`{name}` takes text, a whole number, a boolean or a list of those")),
        };
        let values = values.into_iter().map(text).collect::<Result<_, _>>()?;
        self.wanted.insert(name, values);
        Ok(())
    }
}

/// Values are compared as text, because attributes have no other type.
fn matches(value: &Value, wanted: &IndexSet<String>) -> bool {
    json::flag(value).is_some_and(|flag| wanted.contains(if flag { "true" } else { "false" }))
        || json::text(value).is_some_and(|text| wanted.contains(&text))
}

impl<'de> Deserialize<'de> for RequiredClaims {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut required = Self::default();
        for (name, value) in toml::Table::deserialize(deserializer)? {
            required.add(name, value).map_err(de::Error::custom)?;
        }
        Ok(required)
    }
}

/// A second call of the builder method keeps the first one's other claims, so that it cannot drop a
/// requirement by accident.
impl<K: Into<String>, V: Into<String>, I: IntoIterator<Item = (K, V)>> Assign<I>
    for RequiredClaims
{
    fn set(&mut self, pairs: I) {
        let mut given: BTreeMap<String, IndexSet<String>> = BTreeMap::new();
        for (name, value) in pairs {
            given.entry(name.into()).or_default().insert(value.into());
        }
        self.wanted.extend(given);
    }
}
