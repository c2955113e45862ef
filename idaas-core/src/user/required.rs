//! The setting `require_claims`: what a user's claims must say for them to get in at all.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

use crate::base::error::{ConfigError, Error, refuse};
use crate::base::json;
use crate::base::log::Quoted;
use crate::base::settings::Assign;

/// For each claim, the values of which it must have one.
#[derive(Clone, Debug, Default)]
pub(crate) struct RequiredClaims {
    wanted: BTreeMap<String, Vec<String>>,
}

impl RequiredClaims {
    /// Trims the values. A blank one is an error, because it usually comes from an unset variable.
    pub(crate) fn checked(&self) -> Result<Self, ConfigError> {
        let check = |(name, values): (&String, &Vec<String>)| {
            let values: Vec<String> = values.iter().map(|value| value.trim().to_owned()).collect();
            if values.is_empty() || values.iter().any(String::is_empty) {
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
    pub(super) fn check(&self, values_of: impl Fn(&str) -> Vec<Value>) -> Result<(), Error> {
        for (name, wanted) in &self.wanted {
            let found = values_of(name);
            if found.is_empty() {
                refuse!(
                    LoginRefused,
                    "`require_claims` needs `{name}` to be one of {wanted:?}, and the claim is \
                     absent, empty or an unverified email address"
                );
            }
            if !found.iter().any(|value| wanted.iter().any(|wanted| matches(value, wanted))) {
                refuse!(
                    LoginRefused,
                    "`require_claims` needs `{name}` to be one of {wanted:?}, and it is {}",
                    Quoted(&Value::Array(found).to_string())
                );
            }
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
fn matches(value: &Value, wanted: &str) -> bool {
    match wanted.parse::<bool>() {
        Ok(flag) => json::flag(value) == Some(flag),
        Err(_) => json::text(value).is_some_and(|text| text == wanted),
    }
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
        let mut given: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for (name, value) in pairs {
            given.entry(name.into()).or_default().push(value.into());
        }
        self.wanted.extend(given);
    }
}
