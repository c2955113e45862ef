//! Refuses a connection's settings that are too long, or that list too much.
//!
//! Most settings are read at every login, and some go into its redirect, so a long one would make
//! each anonymous request costly.

use serde_json::{Map, Value};

use crate::base::bounds::Bounds;
use crate::base::error::ConfigError;
use crate::base::log::one_line;

/// The settings that hold whole documents. They are parsed once, under limits of their own.
const DOCUMENTS: [&str; 3] = ["metadata", "key", "metadata_key"];

/// What one setting holds.
#[derive(Default)]
struct Size {
    /// The members of its tables.
    names: usize,
    name_bytes: usize,
    /// The items of its lists.
    items: usize,
    text_bytes: usize,
    /// The most dots in one of its names, and in one of its texts.
    name_dots: usize,
    text_dots: usize,
}

pub(super) fn check(settings: &Map<String, Value>, bounds: &Bounds) -> Result<(), ConfigError> {
    settings.iter().try_for_each(|(key, value)| match (key.as_str(), value) {
        ("account_events", Value::Object(inner)) => {
            check(inner, bounds).map_err(|error| error.within(key))
        }
        _ => check_one(key, value, bounds)
            .map_err(|problem| ConfigError::new(one_line(key), problem)),
    })
}

fn check_one(key: &str, value: &Value, bounds: &Bounds) -> Result<(), String> {
    let mut size = Size::default();
    size.add(value);
    let (max_items, text_bytes) = match key {
        "require_claims" => (bounds.max_groups, size.name_bytes),
        _ if DOCUMENTS.contains(&key) => (bounds.max_keys, size.name_bytes),
        _ => (bounds.list_items, size.name_bytes + size.text_bytes),
    };
    // A claim's name is looked up at each of its dots.
    let dots = match key {
        "require_claims" => size.name_dots,
        _ if key.ends_with("_claim") || key.ends_with("_claims") => size.text_dots,
        _ => 0,
    };
    bounds.list_items.check("the number of dots in a claim's name", dots)?;
    bounds.list_items.check("the number of its names", size.names)?;
    max_items.check("the number of its values", size.items)?;
    bounds.text_bytes.check("its length in bytes", text_bytes)
}

impl Size {
    fn add(&mut self, value: &Value) {
        match value {
            Value::Object(members) => {
                self.names += members.len();
                self.name_bytes += members.keys().map(String::len).sum::<usize>();
                self.name_dots =
                    members.keys().map(|name| dots(name)).fold(self.name_dots, usize::max);
                members.values().for_each(|member| self.add(member));
            }
            Value::Array(items) => {
                self.items += items.len();
                items.iter().for_each(|item| self.add(item));
            }
            Value::String(text) => {
                self.text_bytes += text.len();
                self.text_dots = self.text_dots.max(dots(text));
            }
            _ => {}
        }
    }
}

fn dots(text: &str) -> usize {
    text.bytes().filter(|byte| *byte == b'.').count()
}
