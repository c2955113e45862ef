//! The `Content-Security-Policy` of our pages.

use std::collections::BTreeSet;

use url::Origin;

use crate::base::crypto::{base64, sha256};

/// Who may show a page in a frame.
#[derive(Clone, Copy)]
pub(crate) enum Framing<'a> {
    /// These origins. If there are none, nobody may.
    Only(&'a [Origin]),
    /// Any site. This is for a page on which a tricked click does no harm.
    Anyone,
}

impl Framing<'_> {
    /// The whole policy for HTML that the application wrote.
    pub(crate) fn policy(self) -> String {
        let Self::Only(origins) = self else { return "frame-ancestors *".to_owned() };
        // A host name may hold `;` or `*`, which would mean more in a policy.
        let is_plain = |origin: &String| {
            origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:/".contains(&byte))
        };
        let plain: BTreeSet<String> =
            origins.iter().map(Origin::ascii_serialization).filter(is_plain).collect();
        match plain.is_empty() {
            true => "frame-ancestors 'none'".to_owned(),
            false => format!("frame-ancestors {}", Vec::from_iter(plain).join(" ")),
        }
    }

    /// The policy for a built-in page, which loads nothing and runs at most this one script.
    pub(super) fn strict_policy(self, script: Option<&str>) -> String {
        let mut policy = self.policy();
        policy.push_str(
            "; default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'",
        );
        if let Some(script) = script {
            let hash = base64(&sha256([script.as_bytes()]));
            policy.push_str(&format!("; script-src 'sha256-{hash}'"));
        }
        policy
    }
}
