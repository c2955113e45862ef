//! One request to a callback.

use crate::base::error::{Error, error};
use crate::base::urls::with_params;
use crate::login::pending::{PendingLogin, PendingLogins};
use crate::provider::Message;
use crate::registry::RegisteredProvider;
use crate::web::request::Request;
use crate::web::response::{Response, redirect};

/// What every step may look at. No step changes it.
pub(super) struct Visit<'a> {
    pub(super) request: &'a Request,
    pub(super) message: &'a Message,
    pub(super) provider: &'a RegisteredProvider,
    pub(super) pending: PendingLogins<'a>,
}

impl Visit<'_> {
    /// This browser's pending logins with this provider, newest first.
    pub(super) fn pending_logins(&self) -> impl Iterator<Item = &PendingLogin> {
        self.pending.of(self.provider.id())
    }

    /// The one with this state, which must exist.
    pub(super) fn pending_login(&self, state: &str) -> Result<PendingLogin, Error> {
        self.pending_logins().find(|login| login.state == state).cloned().ok_or_else(|| {
            error!(
                UnknownRequest,
                "this browser has no such login pending with this provider: it began elsewhere, is older than \
                 `login_timeout`, cookies are blocked, or `secret` is unset or differs between instances"
            )
        })
    }

    /// Has the browser GET the callback with these parameters, and so with its cookies.
    pub(super) fn redirect_to_self(&self, params: &[(&str, &str)]) -> Response {
        redirect(self.request, with_params(&self.provider.callback, params).as_str())
    }
}
