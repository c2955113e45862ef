//! Decodes a message or reply in the character encoding that it declares.
//!
//! A message is decoded once, and that text is both verified and read. An XML signature covers the
//! characters and not the bytes, so whoever changes the declaration only breaks the signature.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use http::Response;
use http::header::CONTENT_TYPE;

use super::log::Quoted;
use super::text;

/// The text of an HTTP reply, whose `Content-Type` may name the encoding.
pub(crate) fn decode_reply(reply: &Response<Vec<u8>>) -> Result<Cow<'_, str>, String> {
    decode(reply.body(), of_reply(reply))
}

/// The `charset` of a reply's `Content-Type`.
pub(crate) fn of_reply<B>(reply: &Response<B>) -> Option<&str> {
    let parameters = reply.headers().get(CONTENT_TYPE)?.to_str().ok()?.split(';').skip(1);
    parameters
        .filter_map(|parameter| parameter.split_once('='))
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))
        .map(|(_, label)| label.trim().trim_matches(['"', '\'']))
}

/// Decodes XML or JSON. `charset` is what an HTTP header says, if anything.
///
/// A byte-order mark decides. Otherwise the first of these that fits the bytes is used: a `charset`
/// that [can be believed](header_wins), the XML declaration, UTF-8, and any other `charset`.
pub(crate) fn decode<'a>(bytes: &'a [u8], charset: Option<&str>) -> Result<Cow<'a, str>, String> {
    if Encoding::for_bom(bytes).is_some() || bytes.iter().take(2).any(|&byte| byte == 0) {
        return text::decode(bytes);
    }
    let declared = xml_encoding(bytes);
    let believed = charset.filter(|label| {
        encoding(label)
            .is_some_and(|header| header_wins(header, declared.and_then(encoding), bytes))
    });
    let labels = [believed, declared, Some("UTF-8"), charset];
    labels.into_iter().flatten().find_map(|label| decode_as(label, bytes)).ok_or_else(|| {
        match declared.or(charset) {
            Some(label) if encoding(label).is_none() => {
                format!("the text declares the encoding {}, which is not supported", Quoted(label))
            }
            Some(label) => {
                format!("the text declares {}, and is not in that encoding", Quoted(label))
            }
            None => "the text is not UTF-8, and declares no other encoding".to_owned(),
        }
    })
}

fn decode_as<'a>(label: &str, bytes: &'a [u8]) -> Option<Cow<'a, str>> {
    let encoding = encoding(label)?;
    // Browsers, and so `encoding_rs`, read ISO-8859-1 as windows-1252. Signers of XML do not.
    if encoding == WINDOWS_1252 && !label.contains("1252") {
        return Some(encoding_rs::mem::decode_latin1(bytes));
    }
    encoding.decode_without_bom_handling_and_without_replacement(bytes)
}

/// Real UTF-16 has been recognized before this. A message that only says so, as .NET's often do, is
/// UTF-8.
fn encoding(label: &str) -> Option<&'static Encoding> {
    let found = Encoding::for_label_no_replacement(label.as_bytes())?;
    Some(if found.name().starts_with("UTF-16") { UTF_8 } else { found })
}

/// Whether the header's encoding is tried before the declared one and UTF-8.
fn header_wins(
    header: &'static Encoding,
    declared: Option<&'static Encoding>,
    bytes: &[u8],
) -> bool {
    // A short GBK name can be valid UTF-8 by chance, but hardly one with three-byte characters.
    let looks_like_utf8 =
        || str::from_utf8(bytes).is_ok_and(|text| text.chars().any(|letter| letter.len_utf8() > 2));
    match declared {
        // Any bytes fit such an encoding, and Java servers say ISO-8859-1 whatever they send.
        _ if header.is_single_byte() => false,
        Some(declared) if header == UTF_8 => declared.is_single_byte(),
        Some(declared) if declared == UTF_8 => !looks_like_utf8(),
        _ => true,
    }
}

/// The `encoding` of `<?xml version="1.0" encoding="GBK"?>`.
fn xml_encoding(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let end = rest.iter().take(200).position(|&byte| byte == b'>')?;
    let (_, after_name) = str::from_utf8(&rest[..end]).ok()?.split_once("encoding")?;
    after_name.split(['"', '\'']).nth(1)
}
