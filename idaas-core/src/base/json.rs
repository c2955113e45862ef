//! Reads JSON values leniently, because IdPs differ in how they write lists, numbers and booleans.

use serde_json::{Map, Value};

/// The value with this name or at this dotted path. The exact name is tried first, because SAML
/// attribute names contain dots.
pub(crate) fn lookup<'a>(claims: &'a Map<String, Value>, name: &str) -> Option<&'a Value> {
    claims.get(name).or_else(|| {
        let mut path = name.split('.');
        let root = claims.get(path.next()?)?;
        path.try_fold(root, |value, step| value.get(step))
    })
}

/// A string that is not blank, or a number.
pub(crate) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.trim().is_empty() => Some(text.clone()),
        // A float may have lost digits, and would then name another user.
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

/// The [`text`] of a value or of each item of a list.
pub(crate) fn texts(value: &Value) -> impl Iterator<Item = String> {
    items(value).iter().filter_map(text)
}

/// The items of a list, or a single value as a list of one.
pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// A boolean, also as a string or a number.
pub(crate) fn flag(value: &Value) -> Option<bool> {
    let value = items(value).first()?;
    value.as_bool().or_else(|| match text(value)?.trim().to_ascii_lowercase().as_str() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    })
}

/// An integer, also as a string.
pub(crate) fn integer(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.trim().parse().ok())
}
