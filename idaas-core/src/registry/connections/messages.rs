//! Fits the protocols' messages to a connection, which has no settings that name files.

use super::connection::check_allowed;
use crate::base::error::{ConfigError, Error, error};

/// Each file setting has a twin that takes text. Longer phrases come first.
const TWINS: [(&str, &str); 13] = [
    ("there is `key`, `jwks_url`", "there is `jwks_url`"),
    ("`key_file` or `key`", "`key`"),
    ("`key_file`, `key`", "`key`"),
    ("`key`, `key_file`", "`key`"),
    ("`key_file`", "`key`"),
    ("`metadata_file`", "`metadata`"),
    ("`metadata_key_file`", "`metadata_key`"),
    ("`sp_key_file`", "`sp_key`"),
    ("`client_key_file`", "`client_key`"),
    ("`client_cert_file`", "a certificate in `client_key`"),
    ("`ca_file`", "the application's `ca_file`"),
    ("`entity_id`", "entity id"),
    ("`limits.metadata_bytes`", "`limits.reply_bytes`"),
];

/// After an unknown key, this begins the list of a provider's keys.
const KEY_LIST: &str = "expected one of ";

pub(super) fn reword(message: &str) -> String {
    TWINS.iter().fold(message.to_owned(), |message, (old, new)| message.replace(old, new))
}

pub(super) fn reword_error(error: Error) -> Error {
    error.map_detail(reword)
}

pub(super) fn reword_problem(problem: ConfigError) -> ConfigError {
    let text = match problem.problem().split_once(KEY_LIST) {
        Some((start, keys)) => {
            let keys = keys.split(", ").filter(|key| check_allowed(key.trim_matches('`')).is_ok());
            format!("{start}{KEY_LIST}{}", keys.collect::<Vec<_>>().join(", "))
        }
        None => reword(problem.problem()),
    };
    ConfigError::new(problem.key().trim_end_matches("_file"), text)
}

/// The error for a connection whose settings are not valid.
pub(super) fn broken(problem: &ConfigError) -> Error {
    error!(ConnectionUnavailable, "the connection's settings are not valid: {problem}")
}
