//! OpenID Connect Discovery 1.0, and who may be the issuer.

use std::time::Duration;

use jsonwebtoken::{Algorithm, AlgorithmFamily};
use url::Url;

use super::client::{Auth, TokenEndpoint};
use crate::base::cached::Fetched;
use crate::base::error::{Error, Quoted, error, refuse};
use crate::base::json;
use crate::base::urls::web_url;
use crate::protocols::json_api::{self, JsonReply};
use crate::provider::Context;

const KEEP: Duration = Duration::from_secs(3600);
/// Microsoft Entra's shared endpoints name their issuer with this in place of the tenant.
const TENANT: &str = "{tenantid}";

pub(super) struct Discovery {
    /// The issuer as the document names it, which may contain [`TENANT`].
    issuer: String,
    pub(super) authorization: Url,
    pub(super) token: TokenEndpoint,
    pub(super) jwks: String,
    pub(super) user_info: Option<Url>,
    pub(super) end_session: Option<Url>,
    pub(super) algorithms: Vec<Algorithm>,
    /// Whether callbacks carry `iss` (RFC 9207).
    pub(super) sends_iss: bool,
}

pub(super) struct Issuer {
    pub(super) name: String,
    pub(super) discovery_url: Url,
    pub(super) tenants: Vec<String>,
}

impl Issuer {
    pub(super) async fn discover(&self, cx: &Context) -> Fetched<Discovery> {
        let url = &self.discovery_url;
        let reply = JsonReply::fetch(&cx.fetcher, url.as_str(), json_api::get(url, None)).await?;
        let Some(issuer) = reply.text("issuer").filter(|_| !reply.failed()) else {
            refuse!(
                IdpBadReply,
                "{url} is no discovery document ({}); check `issuer`",
                reply.reason(&[])
            );
        };
        self.check_discovered(&issuer)?;
        let optional = |name: &str| {
            let usable = |text: String| {
                web_url(&text)
                    .filter(|endpoint| endpoint.scheme() == "https" || url.scheme() == "http")
            };
            let unusable = || error!(IdpBadReply, "the discovered `{name}` is not an https URL");
            reply.text(name).map(|text| usable(text).ok_or_else(unusable)).transpose()
        };
        let required = |name: &str| {
            optional(name)?
                .ok_or_else(|| error!(IdpBadReply, "the discovery document has no `{name}`"))
        };
        let list =
            |name: &str| reply.body.get(name).into_iter().flat_map(json::texts).collect::<Vec<_>>();

        let methods = list("token_endpoint_auth_methods_supported");
        let offers = |method: &str| methods.iter().any(|offered| offered == method);
        let auth = if offers("client_secret_post") && !offers("client_secret_basic") {
            Auth::Post
        } else {
            Auth::Basic
        };
        let algorithms = list("id_token_signing_alg_values_supported")
            .into_iter()
            .filter_map(|name| name.parse::<Algorithm>().ok());
        let discovery = Discovery {
            authorization: required("authorization_endpoint")?,
            token: TokenEndpoint { url: required("token_endpoint")?, auth },
            jwks: required("jwks_uri")?.into(),
            user_info: optional("userinfo_endpoint")?,
            end_session: optional("end_session_endpoint")?,
            // Every provider must support RS256 (Discovery, section 3).
            algorithms: algorithms
                .filter(|one| one.family() != AlgorithmFamily::Hmac)
                .chain([Algorithm::RS256])
                .collect(),
            sends_iss: reply
                .body
                .get("authorization_response_iss_parameter_supported")
                .and_then(json::flag)
                == Some(true),
            issuer,
        };
        Ok((discovery, KEEP))
    }

    /// Checks the issuer that a token or callback names. With `tenants`, a token's `tenant` must be
    /// a listed one, and the same one as in its issuer.
    pub(super) fn check(
        &self,
        discovery: &Discovery,
        found: Option<&str>,
        tenant: Option<&str>,
    ) -> Result<(), Error> {
        let Some(found) = found else {
            refuse!(WrongIssuer, "there is no `iss`, and `issuer` is {:?}", self.name)
        };
        let mut allowed = self
            .tenants
            .iter()
            .filter(|listed| tenant.is_none_or(|tenant| tenant.eq_ignore_ascii_case(listed)));
        match self.tenants.is_empty() {
            true if found != discovery.issuer => {
                refuse!(WrongIssuer, "`iss` is {}, and `issuer` is {:?}", Quoted(found), self.name)
            }
            false if !allowed.any(|listed| found == discovery.issuer.replace(TENANT, listed)) => {
                refuse!(
                    WrongIssuer,
                    "`iss` is {} with the tenant {}, and `tenants` is {:?}",
                    Quoted(found),
                    Quoted(tenant.unwrap_or_default()),
                    self.tenants
                )
            }
            _ => Ok(()),
        }
    }

    /// Whether [`check`](Self::check) could pass, as far as that shows without discovery.
    pub(super) fn may_be(&self, found: &str) -> bool {
        found == self.name || self.tenants.iter().any(|tenant| found.contains(tenant))
    }

    /// The document must name the issuer that we asked about (Discovery, section 4.3).
    fn check_discovered(&self, found: &str) -> Result<(), Error> {
        let shared = ["common", "organizations"]
            .iter()
            .any(|name| found.contains(TENANT) && found.replace(TENANT, name) == self.name);
        if found.contains(TENANT) && self.tenants.is_empty() {
            refuse!(
                Misconfigured,
                "this issuer is shared by every Entra tenant; list the allowed ones in `tenants`"
            );
        }
        if found != self.name && !shared {
            refuse!(
                WrongIssuer,
                "discovery names the issuer {}, and `issuer` is {:?}; they must match exactly",
                Quoted(found),
                self.name
            );
        }
        Ok(())
    }
}
