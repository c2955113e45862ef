//! Estimates the memory that JSON takes once it is parsed. That can be a hundred times its length,
//! because every object with a member allocates a whole node of a tree.

use serde_json::{Map, Value};

const OBJECT_BYTES: usize = 650;
const LIST_BYTES: usize = 144;
/// What a list's item takes, including spare room. An object's member takes twice as much.
const SLOT_BYTES: usize = 48;
/// What the allocator adds to a string.
pub(crate) const STRING_BYTES: usize = 24;
/// The limit of `serde_json` for one document. Here it also counts JSON inside strings.
const MAX_DEPTH: usize = 128;

/// The size that this text will have once it is parsed. It allocates nothing.
pub(crate) fn of_text(json: &str) -> usize {
    let (mut size, mut rest) = (0, json.as_bytes());
    while let Some((byte, after)) = rest.split_first() {
        rest = after;
        size += match byte {
            b'{' => OBJECT_BYTES,
            b'[' => LIST_BYTES,
            b',' | b':' => SLOT_BYTES,
            b'"' => {
                let length = string_len(rest);
                rest = rest.get(length + 1..).unwrap_or_default();
                STRING_BYTES + length
            }
            _ => 0,
        };
    }
    size
}

/// The size of an object, with any JSON inside its strings counted as parsed. Once the size is over
/// `max`, no more of that is parsed. Returns `None` if the object nests too deeply.
pub(crate) fn of_object(object: &Map<String, Value>, max: usize) -> Option<usize> {
    let mut measure = Measure { size: 0, max };
    measure.object(object, 0).map(|()| measure.size)
}

struct Measure {
    size: usize,
    max: usize,
}

impl Measure {
    fn object(&mut self, object: &Map<String, Value>, depth: usize) -> Option<()> {
        self.size += OBJECT_BYTES;
        object.iter().try_for_each(|(name, value)| {
            self.size += 2 * SLOT_BYTES + STRING_BYTES + name.len();
            self.value(value, depth + 1)
        })
    }

    fn value(&mut self, value: &Value, depth: usize) -> Option<()> {
        match value {
            _ if depth > MAX_DEPTH => None,
            Value::Object(object) => self.object(object, depth),
            Value::Array(items) => {
                self.size += LIST_BYTES + items.len() * SLOT_BYTES;
                items.iter().try_for_each(|item| self.value(item, depth + 1))
            }
            Value::String(text) => self.string(text, depth),
            _ => Some(()),
        }
    }

    fn string(&mut self, text: &str, depth: usize) -> Option<()> {
        self.size += STRING_BYTES + text.len();
        if !text.trim_start().starts_with(['{', '[', '"']) {
            return Some(());
        }
        let with_parsed = self.size + of_text(text);
        if with_parsed > self.max {
            self.size = with_parsed;
            return Some(());
        }
        serde_json::from_str(text.trim()).map_or(Some(()), |inner| self.value(&inner, depth + 1))
    }
}

/// The number of bytes before the quotation mark that ends a string.
fn string_len(text: &[u8]) -> usize {
    let mut at = 0;
    while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if text[at + found] == b'"' {
            return at + found;
        }
        at += found + 2;
    }
    text.len()
}
