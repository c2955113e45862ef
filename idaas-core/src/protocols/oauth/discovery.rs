//! OpenID Connect Discovery 1.0, and who may be the issuer.

use std::time::Duration;

use jsonwebtoken::{Algorithm, AlgorithmFamily};
use url::Url;

use super::credentials::{SecretMethod, TokenEndpoint};
use crate::base::bounds::Bound;
use crate::base::cached::{Fetched, Lifetime};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::json;
use crate::base::log::Quoted;
use crate::base::urls::{web_url, without_query};
use crate::protocols::json_api::JsonReply;
use crate::provider::Context;

/// The document holds no keys, so an old copy can serve through an outage of any length.
const LIFETIME: Lifetime = Lifetime { fresh: Duration::from_secs(3600), at_most: Duration::MAX };
/// Microsoft Entra's shared endpoints name their issuer with this in place of the tenant.
const TENANT: &str = "{tenantid}";

pub(super) struct Discovery {
    /// The issuer as the document names it, which may contain [`TENANT`].
    issuer: String,
    pub(super) authorization: Url,
    pub(super) token: TokenEndpoint,
    pub(super) jwks: Url,
    pub(super) user_info: Option<Url>,
    pub(super) end_session: Option<Url>,
    /// The algorithms of id_tokens, which also apply to logout tokens and access tokens.
    pub(super) algorithms: Vec<Algorithm>,
    /// The id_token algorithms, plus those for user info.
    pub(super) user_info_algorithms: Vec<Algorithm>,
    /// Whether callbacks carry `iss` (RFC 9207).
    pub(super) sends_iss: bool,
    /// Whether it lists the scope `offline_access`.
    pub(super) offers_offline_access: bool,
}

/// The settings that take the place of discovered values.
pub(super) struct Overrides {
    pub(super) token: Option<Url>,
    pub(super) jwks: Option<Url>,
    pub(super) user_info: Option<Url>,
    /// Whether `user_info` is on, so that an endpoint for it must not be left out.
    pub(super) needs_user_info: bool,
    pub(super) logout: Option<Url>,
    pub(super) algorithms: Option<Vec<Algorithm>>,
}

pub(super) struct Issuer {
    pub(super) name: String,
    pub(super) discovery_url: Url,
    pub(super) tenants: Vec<String>,
}

impl Issuer {
    pub(super) async fn discover(&self, cx: &Context, set: &Overrides) -> Fetched<Discovery> {
        let document = self.fetch(cx).await?;
        let Some(issuer) = document.reply.text("issuer") else {
            refuse!(
                IdpBadReply,
                "{} is no discovery document ({}); check `issuer` and `discovery_url`",
                without_query(self.discovery_url.as_str()),
                document.reply.reason(&[])
            );
        };
        self.check_discovered(&issuer)?;

        let only = |list: &str, offered: &str, lacking: &str| {
            document.lists(list, offered) && !document.lists(list, lacking)
        };
        let methods = "token_endpoint_auth_methods_supported";
        let token_url = document.required("token_endpoint", &set.token)?;
        let token = TokenEndpoint {
            // Even with `token_url`, a client assertion names the discovered address.
            name: document.reply.text("token_endpoint").unwrap_or_else(|| token_url.to_string()),
            url: token_url,
            secret_method: match only(methods, "client_secret_post", "client_secret_basic") {
                true => SecretMethod::Post,
                false => SecretMethod::Basic,
            },
            wants_pss: only("token_endpoint_auth_signing_alg_values_supported", "PS256", "RS256"),
        };
        let algorithms =
            |lists| set.algorithms.clone().unwrap_or_else(|| document.algorithms(lists));
        let lists =
            ["id_token_signing_alg_values_supported", "userinfo_signing_alg_values_supported"];
        let sends_iss = document.reply.body.get("authorization_response_iss_parameter_supported");
        if set.needs_user_info && document.reply.text("userinfo_endpoint").is_some() {
            document.required("userinfo_endpoint", &set.user_info)?;
        }
        let discovery = Discovery {
            authorization: document.required("authorization_endpoint", &None)?,
            jwks: document.required("jwks_uri", &set.jwks)?,
            user_info: document.optional(cx, "userinfo_endpoint", &set.user_info),
            end_session: document.optional(cx, "end_session_endpoint", &set.logout),
            algorithms: algorithms(&lists[..1]),
            user_info_algorithms: algorithms(&lists[..]),
            sends_iss: sends_iss.and_then(json::flag) == Some(true),
            offers_offline_access: document.lists("scopes_supported", "offline_access"),
            token,
            issuer,
        };
        Ok((discovery, LIFETIME))
    }

    async fn fetch(&self, cx: &Context) -> Result<Document, Error> {
        let url = &self.discovery_url;
        let reply = async {
            let response = cx.fetcher.document(url, "application/json").await?;
            JsonReply::read(&cx.fetcher, without_query(url.as_str()), &response).await
        };
        let reply = reply.await.map_err(|error| match error.code() {
            ErrorCode::IdpBadReply => error.with_advice("check `issuer` and `discovery_url`"),
            _ => error.with_advice("to use another address, set `discovery_url`"),
        })?;
        let max_url = cx.budget().bounds.text_bytes;
        Ok(Document { reply, allows_http: url.scheme() == "http", max_url })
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
            refuse!(WrongIssuer, "the IdP's answer has no `iss`, which must be {:?}", self.name)
        };
        let mut allowed = self
            .tenants
            .iter()
            .filter(|listed| tenant.is_none_or(|tenant| tenant.eq_ignore_ascii_case(listed)));
        match self.tenants.is_empty() {
            true if found != discovery.issuer => {
                refuse!(WrongIssuer, "`iss` is {}, and `issuer` is {:?}", Quoted(found), self.name)
            }
            false
                if !allowed.any(|listed| found == discovery.issuer.replacen(TENANT, listed, 1)) =>
            {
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
        // An issuer with a tenant in it is hardly longer than the two together.
        let may_name = |tenant: &String| {
            found.len() <= 2 * (self.name.len() + tenant.len()) && found.contains(tenant)
        };
        found == self.name || self.tenants.iter().any(may_name)
    }

    /// The document must name the issuer that we asked about (Discovery, section 4.3).
    fn check_discovered(&self, found: &str) -> Result<(), Error> {
        let shared = ["common", "organizations"]
            .iter()
            .any(|name| found.contains(TENANT) && found.replacen(TENANT, name, 1) == self.name);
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

/// A discovery document as it was fetched.
struct Document {
    reply: JsonReply,
    /// A document that came over plain HTTP may name plain HTTP endpoints. They add no risk.
    allows_http: bool,
    max_url: Bound,
}

impl Document {
    /// An endpoint that a login needs, unless a setting gives it.
    fn required(&self, name: &str, set: &Option<Url>) -> Result<Url, Error> {
        if let Some(url) = set {
            return Ok(url.clone());
        }
        let Some(text) = self.reply.text(name) else {
            refuse!(IdpBadReply, "the discovery document has no `{name}`");
        };
        let fits =
            self.max_url.check(format_args!("the length of the discovered `{name}`"), text.len());
        fits.map_err(|problem| error!(IdpBadReply, "{problem}"))?;
        web_url(&text).filter(|url| url.scheme() == "https" || self.allows_http).ok_or_else(|| {
            let shown = Quoted(without_query(&text));
            let advice = match name {
                "token_endpoint" => " (to replace it, set `token_url`)",
                "jwks_uri" => " (to replace it, set `jwks_url`)",
                "userinfo_endpoint" => " (to replace it, set `user_info_url`)",
                "end_session_endpoint" => " (to replace it, set `logout_url`)",
                _ => "",
            };
            error!(IdpBadReply, "the discovered `{name}`, {shown}, is not an https URL{advice}")
        })
    }

    /// An endpoint that a login can do without. An unusable one is left out.
    fn optional(&self, cx: &Context, name: &'static str, set: &Option<Url>) -> Option<Url> {
        let outcome = self.required(name, set);
        if let Err(error) = &outcome
            && self.reply.text(name).is_some()
        {
            cx.warnings.warn(name, || format!("{}, and is not used", error.detail()));
        }
        outcome.ok()
    }

    fn lists(&self, list: &str, item: &str) -> bool {
        self.texts(list).any(|text| text == item)
    }

    /// The public-key algorithms in these lists, and RS256, which every IdP must support
    /// (Discovery, section 3).
    fn algorithms(&self, lists: &[&str]) -> Vec<Algorithm> {
        let mut algorithms = vec![Algorithm::RS256];
        for name in lists.iter().flat_map(|list| self.texts(list)) {
            let usable = name.parse::<Algorithm>().ok();
            let usable = usable.filter(|found| found.family() != AlgorithmFamily::Hmac);
            algorithms.extend(usable.filter(|found| !algorithms.contains(found)));
        }
        algorithms
    }

    fn texts(&self, list: &str) -> impl Iterator<Item = String> {
        self.reply.body.get(list).into_iter().flat_map(json::texts)
    }
}
