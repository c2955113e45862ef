//! A link that begins a login, for the application to build.

use std::fmt;

use super::options::{LoginOptions, checked_app_state, checked_prompt, usable_hint};
use super::urls::LoginUrls;
use crate::base::error::{Error, refuse};
use crate::base::log::Quoted;
use crate::web::routes::Endpoint;

/// Builds the URL that begins a login, for a link or a redirect.
/// [`Sso::login_link`](crate::Sso::login_link) makes one.
///
/// ```
/// fn invitation_url(sso: &idaas_core::Sso, token: &str) -> Result<String, idaas_core::Error> {
///     sso.login_link().provider("corp").return_to("/welcome").app_state(token).url()
/// }
/// ```
///
/// The values go into the URL's query under the same names, so a page can also write such a link
/// by hand, and a visitor can change any of them.
#[derive(Clone)]
#[must_use]
pub struct LoginLink<'a> {
    urls: &'a LoginUrls,
    provider: Option<String>,
    return_to: Option<String>,
    /// They have not been checked.
    options: LoginOptions,
}

impl<'a> LoginLink<'a> {
    pub(crate) fn new(urls: &'a LoginUrls) -> Self {
        Self { urls, provider: None, return_to: None, options: LoginOptions::default() }
    }

    /// The id of a provider or connection. Default: the visitor chooses, if there is a choice.
    pub fn provider(mut self, id: impl Into<String>) -> Self {
        self.provider = Some(id.into());
        self
    }

    /// The page to land on: a path, or a URL on `base_url`, `return_origins` or `trusted_origins`.
    /// Any other address is replaced by `default_page`.
    pub fn return_to(mut self, address: impl Into<String>) -> Self {
        self.return_to = Some(address.into());
        self
    }

    /// A username or email address for the login form to fill in. The user can still sign in as
    /// someone else.
    pub fn login_hint(mut self, hint: impl AsRef<str>) -> Self {
        self.options.hint = usable_hint(hint.as_ref());
        self
    }

    /// What the IdP should show: `login`, `consent`, `select_account`, `create` or `none`. OIDC and
    /// OAuth 2 pass it on, unless `login_params` has a `prompt`. SAML and CAS know only `login`.
    ///
    /// Nothing checks that the IdP obeys. To insist on a new authentication, use
    /// [`Require::recent`](crate::Require::recent).
    pub fn prompt(mut self, prompt: impl Into<String>) -> Self {
        self.options.prompt = Some(prompt.into());
        self
    }

    /// Up to 512 bytes of your own, such as an invitation's token, which login hooks get from
    /// [`LoginContext::app_state`](crate::LoginContext::app_state). The IdP cannot read them.
    pub fn app_state(mut self, state: impl Into<String>) -> Self {
        self.options.app_state = Some(state.into());
        self
    }

    /// The absolute URL. It is an error if no provider could have the id, if `prompt` is unknown,
    /// or if `app_state` is too long.
    pub fn url(self) -> Result<String, Error> {
        let Self { urls, provider, return_to, options } = self;
        if let Some(id) = &provider
            && !urls.registry.has_route(id, Endpoint::Login)
        {
            let known = urls.registry.fixed_ids();
            refuse!(NotFound, "{} is not one of the providers {known:?}", Quoted(id));
        }
        let options = LoginOptions {
            prompt: checked_prompt(options.prompt.as_deref())?,
            app_state: checked_app_state(options.app_state.as_deref())?,
            ..options
        };
        Ok(urls.login_url_with(provider.as_deref(), return_to.as_deref(), &options))
    }
}

/// Leaves out `app_state`, which may be a token.
impl fmt::Debug for LoginLink<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoginLink").field("provider", &self.provider).finish_non_exhaustive()
    }
}
