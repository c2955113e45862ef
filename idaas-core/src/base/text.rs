//! Reads text as editors save it.

use std::borrow::Cow;
use std::path::Path;

use super::error::ConfigError;

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            Err("the text is UTF-32; save it as UTF-8".to_owned())
        }
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7F, 0, _, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, 0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => match str::from_utf8(bytes) {
            Ok(text) => Ok(text.trim_start_matches('\u{FEFF}').into()),
            Err(error) => {
                let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
                Err(format!("line {line} is not UTF-8; save the text as UTF-8"))
            }
        },
    }
}

/// Reads the file that the setting `key` names.
pub(crate) fn read_file(key: &str, path: &Path) -> Result<Vec<u8>, ConfigError> {
    let shown = path.to_string_lossy();
    if shown.contains("-----BEGIN") || shown.contains('\n') {
        return Err(ConfigError::new(key, "takes the path of a file, not the file's content"));
    }
    std::fs::read(path)
        .map_err(|error| ConfigError::new(key, format!("cannot read {shown}: {error}")))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, String> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| odd.is_empty())
        .map(Cow::Owned)
        .ok_or_else(|| "the text is damaged UTF-16; save it as UTF-8".to_owned())
}
