//! Decides whether a request may pass.
//!
//! 1. The user is the one that an outer guard found, or else the session cookie's. Where the guard
//!    takes bearer tokens, one in the request counts before any session.
//! 2. Without one, an optional guard lets the request pass. Otherwise a navigation is sent to sign
//!    in, and anything else gets a 401.
//! 3. A user who fails a rule gets a 403. One whose authentication is too old counts as absent.
//! 4. If the store fails, the answer is a 503.

use super::require::Require;
use super::sso::Sso;
use crate::session::app_session::{self, Event};

use crate::base::error::{Error, error, refuse};
use crate::session::cookies::SessionId;
use crate::user::User;
use crate::web::failure::report;
use crate::web::request::Request;
use crate::web::response::Response;

/// An [`Sso`] with a [`Require`]: what an adapter's middleware holds.
#[derive(Clone, Debug)]
pub struct Guard {
    sso: Sso,
    require: Require,
    is_default: bool,
    /// Whether the rule can be judged without waiting.
    is_immediate: bool,
}

/// A guard's leave to hand a request on.
///
/// An adapter puts the user among the request's extensions or, if there is none, this value, which
/// [`no_user`](super::unguarded::no_user) takes.
#[derive(Clone, Debug)]
pub struct Pass(Option<User>);

impl Pass {
    /// The user or, for a visitor whom an optional guard lets pass, this value again.
    #[inline]
    pub fn into_user(self) -> Result<User, Self> {
        self.0.ok_or(Self(None))
    }
}

impl Guard {
    /// A guard that lets any signed-in user pass.
    pub fn new(sso: Sso) -> Self {
        Self { sso, require: Require::login(), is_default: true, is_immediate: true }
    }

    /// The first call replaces the default, and later calls add to it.
    #[must_use]
    pub fn require(self, require: Require) -> Self {
        let require = if self.is_default { require } else { self.require.and(require) };
        Self {
            sso: self.sso,
            is_immediate: !require.bearer && !require.has_closure(),
            require,
            is_default: false,
        }
    }

    /// The guard's `Sso`.
    #[inline]
    pub fn sso(&self) -> &Sso {
        &self.sso
    }

    /// The signed-in path, which neither waits nor allocates. After `None`, ask
    /// [`decide`](Self::decide).
    ///
    /// `cookies` are the values of the `Cookie` headers, and `outer` is an outer guard's user.
    pub fn pass_now<'a>(
        &self,
        cookies: impl Iterator<Item = &'a [u8]>,
        outer: Option<&User>,
    ) -> Option<Pass> {
        self.pass_with(self.sso.0.cookies.session_id(cookies), outer)
    }

    /// Not generic, so that it is compiled here, with all that it calls.
    fn pass_with(&self, id: Option<&SessionId>, outer: Option<&User>) -> Option<Pass> {
        let (flow, require) = (&*self.sso.0, &self.require);
        if !self.is_immediate {
            return None;
        }
        let now = flow.clock.now();
        let user = match (outer.filter(|user| flow.users.is_known_to_be_ours(user)), id) {
            (Some(user), _) => user.clone(),
            (None, Some(id)) => {
                flow.sessions.peek(id, now).filter(|user| flow.users.is_known_to_be_ours(user))?
            }
            (None, None) => return require.is_optional().then_some(Pass(None)),
        };
        (require.check_rules(&user).is_ok() && require.is_recent(&user, now))
            .then_some(Pass(Some(user)))
    }

    /// The whole decision, for a request that is not for an SSO endpoint: a pass, or the response
    /// to send instead.
    pub async fn decide(
        &self,
        request: &Request,
        outer: Option<&User>,
    ) -> Result<Pass, http::Response<bytes::Bytes>> {
        let (flow, provider) = (&*self.sso.0, self.require.provider_id());
        self.judge(request, outer).await.unwrap_or_else(|error| {
            let page = request.is_navigation().then(|| flow.site.page_url(&request.target));
            let login_url = flow.urls.login_url(provider, page.as_deref(), self.require.max_age);
            Err(match self.require.bearer {
                true => flow.bearer_failure(request, provider, &error, &login_url),
                false => flow.renderer.failure(request, provider, &error, &login_url),
            })
        })
    }

    /// To call once the handler has answered a request that [`decide`](Self::decide) let pass.
    pub async fn after_handler(&self, request: &Request, pass: &Pass) {
        if let Some(user) = &pass.0
            && let Err(error) =
                app_session::update(&self.sso.0.sessions, request, Event::AfterHandler(user)).await
        {
            report(request, Some(user.provider()), &error);
        }
    }

    async fn judge(
        &self,
        request: &Request,
        outer: Option<&User>,
    ) -> Result<Result<Pass, Response>, Error> {
        let (flow, require) = (&*self.sso.0, &self.require);
        let now = flow.clock.now();
        let mut user = flow.users.if_ours(outer.cloned()).await?;
        if require.bearer && user.as_ref().is_none_or(|user| user.data.session_key.is_some()) {
            user = flow.bearer_user(request, now).await?.or(user);
        }
        if user.is_none() {
            user = flow.users.of_request(request, now).await?;
        }
        app_session::update(&flow.sessions, request, Event::BeforeHandler(user.as_ref())).await?;
        let Some(user) = user else {
            if require.is_optional() {
                return Ok(Ok(Pass(None)));
            }
            return self.challenge(request, require.provider_id()).await.map(Err);
        };
        require.check_rules(&user)?;
        if !require.is_recent(&user, now) {
            return self.challenge(request, Some(user.provider())).await.map(Err);
        }
        require.check_closures(&user).await?;
        Ok(Ok(Pass(Some(user))))
    }

    async fn challenge(
        &self,
        request: &Request,
        provider: Option<&str>,
    ) -> Result<Response, Error> {
        let flow = &*self.sso.0;
        let unknown =
            |id| error!(Misconfigured, "`Require::provider` names `{id}`, which is not configured");
        let provider = match provider {
            Some(id) => Some(flow.registry.find(id).await?.ok_or_else(|| unknown(id))?),
            None => None,
        };
        if self.require.bearer || !request.is_navigation() {
            refuse!(LoginRequired, "there is no session that this route accepts");
        }
        flow.login_start.for_guarded_page(request, provider.as_deref(), self.require.max_age).await
    }
}
