//! Our side of SAML: the service provider (SP).

use std::borrow::Cow;

use super::binding::Binding;
use super::idp::{Endpoint, Idp};
use super::sp_keys::SpKeys;
use crate::provider::Context;
use crate::user::mapping::ClaimMapping;
use crate::xml::PrivateKey;

/// The checked settings of our side.
pub(super) struct Sp {
    pub(super) entity_id: Option<String>,
    pub(super) keys: SpKeys,
    /// Whether other customers' connections have the same keys. A customer could then put another's
    /// ciphertext into a message that they sign themselves, so their signature does not vouch for it.
    pub(super) shares_keys: bool,
    pub(super) sign_requests: bool,
    pub(super) require_signed_response: bool,
    pub(super) allow_cbc: bool,
    pub(super) binding: Binding,
    pub(super) name_id_format: Option<String>,
    pub(super) authn_contexts: Vec<String>,
    pub(super) mapping: ClaimMapping,
}

impl Sp {
    pub(super) fn entity_id(&self, cx: &Context) -> Cow<'_, str> {
        self.entity_id
            .as_deref()
            .map_or_else(|| format!("{}/metadata", cx.root_url).into(), Cow::from)
    }

    /// The key that signs login requests, if they are signed.
    pub(super) fn request_key(&self) -> Option<&PrivateKey> {
        self.keys.first().filter(|_| self.sign_requests)
    }

    /// What is amiss if we have no key and the IdP has, or may have, single logout.
    pub(super) fn key_warning(&self, idp: Option<&Idp>) -> Option<&'static str> {
        (self.keys.is_empty() && idp.is_none_or(|idp| !idp.logout.is_empty())).then_some(
            "without `sp_key_file` our logout messages are unsigned, and IdPs such as ADFS and \
             Okta refuse those; `idaas keygen` makes a key",
        )
    }

    /// The endpoint with our preferred binding, or else the first.
    pub(super) fn pick<'a>(&self, endpoints: &'a [Endpoint]) -> Option<&'a Endpoint> {
        endpoints.iter().find(|endpoint| endpoint.binding == self.binding).or(endpoints.first())
    }
}
