//! Reads JSON values leniently, because IdPs differ in how they write lists, numbers and booleans.

use std::collections::HashMap;
use std::rc::Rc;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

/// A dotted path up to this length is looked up at every dot. In a longer one, the dots beyond the
/// length of the object's longest member name are skipped.
const SHORT_PATH_BYTES: usize = 64;

/// Runs [`select`] for several paths, and parses the JSON in each string only once.
pub(crate) struct Selector<'a> {
    claims: &'a Map<String, Value>,
    /// By the string's address, which stays valid because its owner is `claims` or an entry here.
    parsed: HashMap<*const String, Rc<Value>>,
}

impl<'a> Selector<'a> {
    pub(crate) fn new(claims: &'a Map<String, Value>) -> Self {
        Self { claims, parsed: HashMap::new() }
    }

    pub(crate) fn select(&mut self, path: &str) -> Vec<Value> {
        let mut found = Vec::new();
        self.in_object(self.claims, path, &mut found);
        found
    }

    fn in_object(&mut self, object: &Map<String, Value>, path: &str, found: &mut Vec<Value>) {
        let before = found.len();
        found.extend(object.get(path).cloned());
        for (value, rest) in first_steps(object, path) {
            if found.len() > before {
                return;
            }
            self.in_value(value, rest, found);
        }
    }

    fn in_value(&mut self, value: &Value, path: &str, found: &mut Vec<Value>) {
        match value {
            Value::Object(object) => self.in_object(object, path, found),
            Value::Array(items) => items.iter().for_each(|item| self.in_value(item, path, found)),
            Value::String(text) if text.trim_start().starts_with(['[', '{']) => {
                let parse = || Rc::new(embedded(text).unwrap_or_default());
                let inner = self.parsed.entry(text).or_insert_with(parse).clone();
                for object in items(&inner).iter().filter_map(Value::as_object) {
                    self.in_object(object, path, found);
                }
            }
            _ => {}
        }
    }
}

/// The value with this name or at this dotted path. Names may contain dots themselves, as those of
/// SAML attributes and many client ids do.
pub(crate) fn lookup<'a>(claims: &'a Map<String, Value>, path: &str) -> Option<&'a Value> {
    claims.get(path).or_else(|| {
        first_steps(claims, path).find_map(|(value, rest)| lookup(value.as_object()?, rest))
    })
}

/// The objects inside `claims` through which [`lookup`] reaches the path's value.
pub(crate) fn parents<'a>(
    claims: &'a Map<String, Value>,
    path: &str,
) -> Vec<&'a Map<String, Value>> {
    /// Lists them from the innermost outwards, or returns `None` if the path leads nowhere.
    fn within<'a>(
        object: &'a Map<String, Value>,
        path: &str,
    ) -> Option<Vec<&'a Map<String, Value>>> {
        let mut found =
            through(object, path).or_else(|| object.contains_key(path).then(Vec::new))?;
        found.push(object);
        Some(found)
    }
    fn through<'a>(
        object: &'a Map<String, Value>,
        path: &str,
    ) -> Option<Vec<&'a Map<String, Value>>> {
        first_steps(object, path).find_map(|(value, rest)| within(value.as_object()?, rest))
    }
    through(claims, path).into_iter().flatten().rev().collect()
}

/// Like [`lookup`], but the path also leads into each object of a list, and into JSON in a string.
pub(crate) fn select(claims: &Map<String, Value>, path: &str) -> Vec<Value> {
    Selector::new(claims).select(path)
}

/// Visits the object that a value is, or those that it lists or holds as JSON in a string.
pub(crate) fn each_object(value: &Value, visit: &mut dyn FnMut(&Map<String, Value>)) {
    match value {
        Value::Object(object) => visit(object),
        Value::Array(items) => items.iter().for_each(|item| each_object(item, visit)),
        Value::String(text) => {
            let inner = embedded(text).unwrap_or_default();
            items(&inner).iter().filter_map(Value::as_object).for_each(visit);
        }
        _ => {}
    }
}

/// The list or object that this text is the JSON of.
pub(crate) fn embedded(text: &str) -> Option<Value> {
    serde_json::from_str(text).ok().filter(|value: &Value| value.is_array() || value.is_object())
}

/// The value itself or, for a string, the list or object that it is the JSON of.
pub(crate) fn unquoted(value: Value) -> Option<Value> {
    match value {
        Value::String(text) => embedded(&text),
        value => Some(value),
    }
}

/// Parses a value, unless it is a list or an object. Those could take far more memory than their text.
pub(crate) fn scalar(raw: &RawValue) -> Option<Value> {
    serde_json::from_str(Some(raw.get()).filter(|text| !text.starts_with(['[', '{']))?).ok()
}

/// Each member whose name is the path up to one of its dots, with the rest of the path.
fn first_steps<'a, 'p>(
    claims: &'a Map<String, Value>,
    path: &'p str,
) -> impl Iterator<Item = (&'a Value, &'p str)> {
    // Each object of a long list would otherwise cost one lookup for every dot of a long path.
    let longest_name = match path.len() <= SHORT_PATH_BYTES {
        true => SHORT_PATH_BYTES,
        false => claims.keys().map(String::len).max().unwrap_or_default(),
    };
    let dots = path.bytes().take(longest_name + 1).enumerate().filter(|(_, byte)| *byte == b'.');
    dots.filter_map(|(at, _)| Some((claims.get(&path[..at])?, &path[at + 1..])))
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
