//! Fills the builder from TOML.

use std::path::Path;

use toml::{Table, Value};

use super::builder::SsoBuilder;
use crate::base::error::ConfigError;
use crate::base::limits::Limits;
use crate::base::settings::SettingsTable;
use crate::base::text;
use crate::protocols::AnyProtocol;

impl SsoBuilder {
    /// Reads a TOML file. Paths in it are relative to the file, `${NAME}` in a string is replaced
    /// by that environment variable, and an unknown key is an error.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let bytes = text::read_file("", path)?;
        let toml = text::decode(&bytes)
            .map_err(|problem| ConfigError::new("", format!("{}: {problem}", path.display())))?;
        let mut builder = Self::from_toml(&toml)?;
        builder.folder = path.parent().unwrap_or(path).to_owned();
        Ok(builder)
    }

    /// Like [`from_file`](Self::from_file), with paths relative to the working directory.
    pub fn from_toml(toml: &str) -> Result<Self, ConfigError> {
        let toml = toml.trim_start_matches('\u{FEFF}');
        let mut table: Table = toml.parse().map_err(|error| syntax_error(toml, &error))?;
        expand_table(&mut table)?;
        let providers = match table.remove("providers") {
            Some(Value::Table(providers)) => providers,
            Some(_) => {
                return Err(ConfigError::new(
                    "providers",
                    "must be tables such as [providers.corp]",
                ));
            }
            None => Table::new(),
        };
        let mut builder = Self::new(String::new());
        builder.limits = match table.remove("limits") {
            Some(Value::Table(limits)) => {
                Limits::read(limits).map_err(|error| error.within("limits"))?
            }
            Some(_) => return Err(ConfigError::new("limits", "must be a table")),
            None => Limits::new(),
        };
        builder.settings = SettingsTable::read(table)?;
        // The parsed table is sorted by id, but the chooser page should list providers in the
        // file's order.
        let mut providers: Vec<(String, Value)> = providers.into_iter().collect();
        let order = written_order(toml);
        providers.sort_by_key(|(id, _)| order.iter().position(|written| written == id));
        providers.into_iter().try_fold(builder, |builder, (id, settings)| {
            builder
                .provider_from_toml(&id, settings)
                .map_err(|error| error.within(&format!("providers.{id}")))
        })
    }

    fn provider_from_toml(self, id: &str, settings: Value) -> Result<Self, ConfigError> {
        let Value::Table(table) = settings else {
            return Err(ConfigError::new("", "must be a table"));
        };
        Ok(self.provider(id, AnyProtocol::read(table)?))
    }
}

/// Describes a syntax error and its likely cause. The parser's own message would quote the line,
/// which may hold a secret.
fn syntax_error(toml: &str, error: &toml::de::Error) -> ConfigError {
    let start = error.span().map_or(0, |span| span.start);
    let number = toml.get(..start).unwrap_or_default().split('\n').count();
    let line = toml.split('\n').nth(number - 1).unwrap_or_default();
    let hint = match () {
        () if line.contains(['“', '”', '‘', '’']) => {
            "; it has curly quotes where TOML needs straight ones"
        }
        () if line.contains(['\u{A0}', '\u{3000}', '\u{200B}']) => {
            "; it has a no-break, full-width or zero-width space"
        }
        () if line.contains('\r') && !line.ends_with('\r')
            || toml.contains('\r') && !toml.contains('\n') =>
        {
            "; its lines end in CR alone"
        }
        () if line.contains('\\') => "; put a Windows path in 'single quotes'",
        () => "",
    };
    ConfigError::new(
        "",
        format!("line {number} of the settings is not valid TOML: {}{hint}", error.message()),
    )
}

fn written_order(toml: &str) -> Vec<String> {
    let Ok(document) = toml::de::DeTable::parse(toml) else { return Vec::new() };
    let providers =
        document.get_ref().get("providers").and_then(|providers| providers.get_ref().as_table());
    let mut ids: Vec<_> = providers.into_iter().flat_map(|providers| providers.keys()).collect();
    ids.sort_by_key(|id| id.span().start);
    ids.into_iter().map(|id| id.get_ref().to_string()).collect()
}

fn expand_table(table: &mut Table) -> Result<(), ConfigError> {
    table
        .iter_mut()
        .try_for_each(|(key, value)| expand_value(value).map_err(|error| error.within(key)))
}

/// Replaces `${NAME}` in strings. This happens after parsing, so that a variable's content is never
/// read as TOML.
fn expand_value(value: &mut Value) -> Result<(), ConfigError> {
    match value {
        Value::String(text) => {
            *text = expand(text).map_err(|problem| ConfigError::new("", problem))?
        }
        Value::Array(values) => values.iter_mut().try_for_each(expand_value)?,
        Value::Table(table) => expand_table(table)?,
        _ => {}
    }
    Ok(())
}

fn expand(mut rest: &str) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            rest = after;
            continue;
        }
        let is_name = |name: &str| {
            !name.is_empty()
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let Some((name, after)) = after.split_once('}').filter(|(name, _)| is_name(name)) else {
            return Err(
                "has a `${` that does not begin `${NAME}`; write `$${` for those two characters"
                    .to_owned(),
            );
        };
        let value = std::env::var(name)
            .map_err(|_| format!("the environment variable {name} is not set, or is not UTF-8"))?;
        expanded.extend([before, &value]);
        rest = after;
    }
    Ok(expanded + rest)
}
