//! Where the flow meets an application's own tower-sessions layer. Without the feature, or without
//! such a layer outside ours, these do nothing.

use super::sso::Flow;
use crate::base::error::Error;
use crate::user::User;
use crate::web::request::Request;

#[derive(Clone, Copy)]
pub(super) enum Moment<'a> {
    Login(&'a User),
    Logout,
    BeforeHandler(Option<&'a User>),
    AfterHandler(&'a User),
}

impl Flow {
    #[cfg(feature = "tower-sessions")]
    pub(super) async fn tell_app_session(
        &self,
        request: &Request,
        moment: Moment<'_>,
    ) -> Result<(), Error> {
        let Some(session) = &request.app_session else { return Ok(()) };
        let app = crate::state::app_session::AppSession { session, sessions: &self.sessions };
        let told = async {
            match moment {
                Moment::Login(user) => app.align(Some(user), true).await,
                Moment::Logout => app.empty().await,
                Moment::BeforeHandler(user) => app.align(user, false).await,
                Moment::AfterHandler(user) => app.note_owner(user).await,
            }
        };
        self.sessions.storage.timed(async { Ok(told.await) }).await?
    }

    #[cfg(not(feature = "tower-sessions"))]
    pub(super) async fn tell_app_session(&self, _: &Request, _: Moment<'_>) -> Result<(), Error> {
        Ok(())
    }
}
