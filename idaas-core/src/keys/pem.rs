//! Finds DER inside PEM, however the text was wrapped, indented or escaped on its way.

use crate::base::crypto::from_any_base64;
use crate::base::text;

pub(crate) struct Block {
    /// Empty for bare base64 and for DER. Labels are often wrong, so the content decides.
    pub(crate) label: String,
    pub(crate) der: Vec<u8>,
}

/// The blocks in PEM text, bare base64 or DER. Finding none is an error.
pub(crate) fn blocks(bytes: &[u8]) -> Result<Vec<Block>, String> {
    let bare = |der: Vec<u8>| vec![Block { label: String::new(), der }];
    if is_der(bytes) {
        return Ok(bare(bytes.to_vec()));
    }
    let text =
        text::decode(bytes)?.replace("\\n", "\n").replace("\\r", "\n").replace('\u{A0}', " ");
    let text = text.trim().trim_matches(['"', '\'']);
    if text.is_empty() {
        return Err("it is empty".to_owned());
    }
    if !text.contains("-----BEGIN") {
        let der = from_any_base64(text).filter(|der| is_der(der));
        return der
            .map(bare)
            .ok_or_else(|| "it is not PEM, DER, a JWK or the base64 of a key".to_owned());
    }
    text.split("-----BEGIN").skip(1).map(block).collect()
}

fn block(text: &str) -> Result<Block, String> {
    let cut_short = || "a PEM block is cut short: its -----END line is missing".to_owned();
    let (label, rest) = text.split_once("-----").ok_or_else(cut_short)?;
    let (body, _) = rest.split_once("-----END").ok_or_else(cut_short)?;
    let label = label.trim().to_ascii_uppercase();
    if label.contains("ENCRYPTED") || body.contains("ENCRYPTED") {
        return Err("this is a private key under a passphrase, which cannot be used".to_owned());
    }
    let der = from_any_base64(body).ok_or("a PEM block holds something other than base64")?;
    Ok(Block { label, der })
}

fn is_der(bytes: &[u8]) -> bool {
    use der::Decode;
    bytes.first() == Some(&0x30) && der::AnyRef::from_der(bytes).is_ok()
}
