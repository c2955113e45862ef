//! One request to a callback.

use crate::base::error::{Error, error};
use crate::base::urls::with_params;
use crate::login::pending::{PendingLogin, PendingLogins};
use crate::login::rollback::Rollback;
use crate::provider::Message;
use crate::registry::RegisteredProvider;
use crate::session::loop_counter::LoopCounter;
use crate::web::request::Request;
use crate::web::response::{Response, redirect};
use crate::web::sender::Sender;

/// What every step may look at. Steps change only `rollback`, where they note their writes.
pub(super) struct Visit<'a> {
    pub(super) request: &'a Request,
    pub(super) message: &'a Message,
    pub(super) provider: &'a RegisteredProvider,
    pub(super) pending: PendingLogins<'a>,
    pub(super) counter: LoopCounter<'a>,
    pub(super) rollback: Rollback<'a>,
}

impl Visit<'_> {
    /// This browser's pending login with this provider and this state, which must exist.
    pub(super) fn pending_login(&self, state: &str) -> Result<PendingLogin, Error> {
        self.pending.find(self.provider.scope(), state).ok_or_else(no_pending_login)
    }

    /// Whether the sender keeps cookies, so that a duplicate can use the first request's session.
    pub(super) fn may_come_twice(&self) -> bool {
        self.pending.has_begun_any() || self.request.sender() == Sender::Person
    }

    /// Has the browser GET the callback with these parameters, and so with its cookies.
    pub(super) fn redirect_to_self(&self, params: &[(&str, &str)]) -> Response {
        redirect(self.request, with_params(&self.provider.callback, params).as_str())
    }
}

pub(super) fn no_pending_login() -> Error {
    error!(
        UnknownRequest,
        "this browser has no such login pending with this provider: it began elsewhere, is older than \
         `login_timeout`, cookies are blocked, or `secret` is unset or differs between instances"
    )
}
