//! The other side of SAML: the identity provider (IdP).

use std::time::SystemTime;

use url::{Origin, Url};

use super::binding::Binding;
use crate::base::clock::show;
use crate::base::error::{Error, refuse};
use crate::base::log::{self, Quoted};
use crate::base::urls::web_url;
use crate::keys::expiry_warning;
use crate::xml::TrustedKeys;

/// What we know of the identity provider.
pub(super) struct Idp {
    pub(super) entity_id: String,
    pub(super) login: Vec<Endpoint>,
    pub(super) logout: Vec<Endpoint>,
    pub(super) keys: TrustedKeys,
    pub(super) valid_until: Option<SystemTime>,
    /// The size of the metadata that it came from.
    pub(super) source_bytes: usize,
    /// Set if the latest metadata no longer lists the IdP or any key of it. It says which.
    pub(super) withdrawn: Option<String>,
}

pub(super) struct Endpoint {
    pub(super) binding: Binding,
    pub(super) location: Address,
    pub(super) response_location: Option<Address>,
}

pub(super) struct Address {
    pub(super) url: Url,
    /// For `Destination`, which some IdPs compare as text. Parsing drops `:443`, for example.
    pub(super) written: String,
}

impl Address {
    pub(super) fn parse(text: &str) -> Option<Self> {
        Some(Self { url: web_url(text)?, written: text.to_owned() })
    }
}

impl Idp {
    pub(super) fn check_current(&self, now: SystemTime) -> Result<(), Error> {
        if let Some(reason) = &self.withdrawn {
            refuse!(IdpBadReply, "the IdP's metadata is unusable: {reason}");
        }
        match self.valid_until.filter(|&end| end <= now) {
            Some(end) => refuse!(
                IdpUnavailable,
                "the IdP's metadata ran out at {} (validUntil); get a newer copy",
                show(end)
            ),
            None => Ok(()),
        }
    }

    /// The origins of the IdP's pages.
    pub(super) fn origins(&self) -> Vec<Origin> {
        self.login
            .iter()
            .chain(&self.logout)
            .map(|endpoint| endpoint.location.url.origin())
            .collect()
    }

    /// What will soon stop logins. `is_pinned` says that no newer metadata will arrive by itself.
    pub(super) fn warnings(&self, now: SystemTime, is_pinned: bool) -> Vec<String> {
        let certificates = self.keys.iter().filter_map(|key| expiry_warning(key.not_after?, now));
        let metadata = self.valid_until.filter(|_| is_pinned).map(|end| {
            format!(
                "the metadata runs out at {} (validUntil), and logins stop then; with \
                 `metadata_url` it is renewed by itself",
                show(end)
            )
        });
        certificates.chain(metadata).collect()
    }

    pub(super) fn warn_of_keys(&self, provider: &str, now: SystemTime, legacy: bool) {
        let idp = Quoted(&self.entity_id);
        let ends = self.keys.iter().filter_map(|key| key.not_after);
        if let Some(end) = ends.filter(|&end| end < now).max().map(show) {
            let message =
                format!("a certificate has expired at {end}; {idp} stays trusted with it");
            log::warn(provider, &message);
        }
        if !legacy && self.keys.iter().any(|key| key.rsa_bits().is_some_and(|bits| bits < 2047)) {
            let advice = "its signatures need `legacy_crypto`";
            log::warn(provider, &format!("a key of {idp} has under 2048 bits, and {advice}"));
        }
    }
}
