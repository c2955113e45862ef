//! Our side of SAML: the service provider (SP).

use std::borrow::Cow;

use super::binding::Binding;
use super::idp::Endpoint;
use crate::provider::Context;
use crate::user::mapping::ClaimMapping;
use crate::xml::PrivateKey;

/// The checked settings of our side.
pub(super) struct Sp {
    pub(super) entity_id: Option<String>,
    pub(super) keys: Vec<PrivateKey>,
    pub(super) sign_requests: bool,
    pub(super) require_signed_response: bool,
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

    /// The endpoint with our preferred binding, or else the first.
    pub(super) fn pick<'a>(&self, endpoints: &'a [Endpoint]) -> Option<&'a Endpoint> {
        endpoints.iter().find(|endpoint| endpoint.binding == self.binding).or(endpoints.first())
    }
}
