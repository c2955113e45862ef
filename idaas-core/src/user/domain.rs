//! Email domains, in the one form in which they are compared.

use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};

/// The longest email address (RFC 5321, section 4.5.3.1.3).
pub(crate) const MAX_ADDRESS_BYTES: usize = 254;

/// The domain in lower case, with international labels in Punycode and without a final dot. Returns
/// `None` for anything that is not a domain name, such as a wildcard.
pub(crate) fn normalize(domain: &str) -> Option<String> {
    let (letters, length) = (AsciiDenyList::STD3, DnsLength::VerifyAllowRootDot);
    let ascii = Uts46::new().to_ascii(domain.trim().as_bytes(), letters, Hyphens::Allow, length);
    Some(ascii.ok()?.trim_end_matches('.').to_owned())
}

/// An address without what [`of_address`] ignored when it found this `domain`: white space around
/// it, a final dot, and invisible or full-width characters in the domain. Its case stays.
pub(crate) fn as_checked(address: &str, domain: &str) -> String {
    let (local, written) = address.trim().split_once('@').unwrap_or_default();
    let (unicode, _) = idna::domain_to_unicode(domain);
    let is_plain = [domain, &unicode].contains(&written.to_lowercase().as_str());
    format!("{local}@{}", if is_plain { written } else { domain })
}

/// The normalized domain of an email address.
///
/// Text in which another program could see a second address has none: `ceo@a.example,x@b.example`,
/// for example, or an address with quotes or a comment.
pub(crate) fn of_address(address: &str) -> Option<String> {
    let address = Some(address.trim()).filter(|address| address.len() <= MAX_ADDRESS_BYTES)?;
    let (local, domain) = address.split_once('@')?;
    let is_special =
        |c: char| c.is_whitespace() || c.is_control() || "\"(),:;<>[\\]＠﹫".contains(c);
    if local.is_empty() || local.contains(is_special) || domain.contains(char::is_whitespace) {
        return None;
    }
    normalize(domain)
}
