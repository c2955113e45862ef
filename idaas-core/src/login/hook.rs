//! The application's login hooks.

use std::sync::Arc;
use std::time::Duration;

use futures_util::TryFutureExt;
use futures_util::future::BoxFuture;

use super::context::LoginContext;
use crate::base::error::{BoxError, Error};
use crate::base::hooks::{hook_error, run_contained};
use crate::registry::RegisteredProvider;
use crate::user::Identity;
use crate::web::proxies::Proxies;
use crate::web::request::Request;

type Hook =
    dyn Fn(Identity, &LoginContext) -> BoxFuture<'static, Result<Identity, Error>> + Send + Sync;

tokio::task_local! {
    /// It is set while the task runs a login hook.
    static IS_RUNNING: ();
}

/// The hooks in the order in which the builder was given them.
#[derive(Default)]
pub(crate) struct HookList {
    hooks: Vec<Box<Hook>>,
    /// Which of them came from `on_login`.
    on_login_at: Option<usize>,
}

/// Runs the hooks.
pub(crate) struct LoginHooks {
    pub(crate) list: HookList,
    pub(crate) proxies: Arc<Proxies>,
}

impl HookList {
    pub(crate) fn add<F>(
        &mut self,
        hook: impl Fn(Identity, LoginContext) -> F + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<Identity, BoxError>> + Send + 'static,
    {
        self.hooks.push(Box::new(move |identity, context| {
            let outcome = hook(identity, context.clone());
            Box::pin(outcome.map_err(|cause| hook_error("a login hook", cause)))
        }));
    }

    /// Adds the hook from `on_login`, and removes any earlier one from there.
    pub(crate) fn set_on_login<F>(&mut self, hook: impl Fn(Identity) -> F + Send + Sync + 'static)
    where
        F: Future<Output = Result<Identity, Error>> + Send + 'static,
    {
        if let Some(earlier) = self.on_login_at {
            tracing::warn!(
                "`on_login` was called again, so its earlier hook will not run; to run both, use \
                 `add_login_hook`"
            );
            drop(self.hooks.remove(earlier));
        }
        self.on_login_at = Some(self.hooks.len());
        self.hooks.push(Box::new(move |identity, _| Box::pin(hook(identity))));
    }
}

impl LoginHooks {
    /// Whether the caller has been called by a login hook.
    pub(crate) fn is_running() -> bool {
        IS_RUNNING.try_with(|()| ()).is_ok()
    }

    /// What the hooks get to know of this request. Nothing is copied unless a hook takes it, which
    /// the one from `on_login` does not.
    pub(crate) fn context(&self, request: &Request, app_state: Option<&str>) -> LoginContext {
        if self.list.hooks.len() == usize::from(self.list.on_login_at.is_some()) {
            return LoginContext::default();
        }
        LoginContext {
            client_address: self.proxies.client(request),
            headers: request.headers.clone(),
            app_state: app_state.map(str::to_owned),
        }
    }

    /// Sets the identity's provider, and lets each hook in turn change or refuse the identity. A
    /// hook may return a new `Identity`, so its provider, organization and flags are restored.
    ///
    /// A hook that panics, or hooks that together take too long, give the error `internal`.
    pub(crate) async fn run(
        &self,
        provider: &RegisteredProvider,
        identity: Identity,
        context: &LoginContext,
    ) -> Result<Identity, Error> {
        let identity = Identity { provider: provider.cx.id.clone(), ..identity };
        let limits = &provider.cx.limits;
        // A signed-in user is waiting for a recheck, and can go on without it.
        let limit: (Duration, &str) = match identity.is_recheck {
            true => (limits.outbound_timeout, "limits.outbound_timeout"),
            false => (limits.hook_timeout, "limits.hook_timeout"),
        };
        match self.list.hooks.is_empty() {
            true => Ok(identity),
            false => {
                run_contained("a login hook", limit, self.run_each(provider, identity, context))
                    .await?
            }
        }
    }

    async fn run_each(
        &self,
        provider: &RegisteredProvider,
        mut identity: Identity,
        context: &LoginContext,
    ) -> Result<Identity, Error> {
        for hook in &self.list.hooks {
            let (subject, membership) = (identity.subject.clone(), identity.membership.clone());
            let Identity { bearer, is_recheck, .. } = identity;
            let changed = IS_RUNNING
                .scope((), async { hook(identity, context).await })
                .await
                .map_err(|error| error.about(Some(&subject)))?;
            let provider = provider.cx.id.clone();
            identity = Identity { provider, membership, bearer, is_recheck, ..changed };
        }
        Ok(identity)
    }
}
