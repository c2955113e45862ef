//! Ties the application's own tower-sessions session to the signed-in user, so that one user's
//! data never reaches the next user of the same browser.
//!
//! We write the owner into that session. It gets a new id at each login, and is emptied when its
//! owner is no longer the signed-in user. What a visitor put in before signing in stays, provided
//! that its cookie is `SameSite=Lax`.
//!
//! This needs the Cargo feature `tower-sessions`, and a tower-sessions layer outside ours.

use super::sessions::Sessions;
use crate::base::error::Error;
use crate::user::User;
use crate::web::request::Request;

/// The moments at which the application's session is looked at.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    Login(&'a User),
    Logout,
    BeforeHandler(Option<&'a User>),
    AfterHandler(&'a User),
}

pub(crate) async fn update(
    sessions: &Sessions,
    request: &Request,
    event: Event<'_>,
) -> Result<(), Error> {
    #[cfg(feature = "tower-sessions")]
    if let Some(session) = &request.app_session {
        let app = tower::AppSession { session, sessions };
        let update = async { Ok(app.update(event).await) };
        // The box keeps every guarded request's future small.
        return Box::pin(sessions.store.timed("app_session", update)).await?;
    }
    Ok(())
}

#[cfg(feature = "tower-sessions")]
mod tower {
    use serde::{Deserialize, Serialize};
    use tower_sessions_core::{Session, session};

    use super::{Error, Event, Sessions, User};
    use crate::base::crypto::sha256;
    use crate::base::error::error;

    pub(super) struct AppSession<'a> {
        pub(super) session: &'a Session,
        pub(super) sessions: &'a Sessions,
    }

    /// Hashes of the user and of our session. Its JSON is part of the stored format.
    #[derive(Serialize, Deserialize)]
    struct Owner {
        user: String,
        /// Empty for a bearer token's user, who has no session.
        #[serde(rename = "login")]
        session: String,
    }

    impl AppSession<'_> {
        pub(super) async fn update(&self, event: Event<'_>) -> Result<(), Error> {
            let outcome = match event {
                Event::Login(user) => self.hand_over_to(Some(user)).await,
                Event::Logout => self.empty().await,
                // The browser may have a `SameSite=Strict` cookie that it withholds because it
                // followed a link from another site. Writing now would replace that cookie.
                Event::BeforeHandler(_) if self.session.id().is_none() => Ok(()),
                Event::BeforeHandler(user) => self.hand_over_to(user).await,
                Event::AfterHandler(user) => self.record_owner(user).await,
            };
            outcome.map_err(|cause| {
                error!(StoreUnavailable, "the application's own session store failed: {cause}")
            })
        }

        /// Makes `user` the owner. If someone else was, the content is removed first.
        async fn hand_over_to(&self, user: Option<&User>) -> Result<(), session::Error> {
            let old = self.session.get::<Owner>(&self.field()).await?;
            let new = user.map(|user| self.owner(user));
            match (&old, &new) {
                (None, None) => return Ok(()),
                (None, Some(_)) => {}
                (Some(old), Some(new)) if old.user == new.user => {
                    if old.session == new.session || new.session.is_empty() {
                        return Ok(());
                    }
                }
                (Some(_), _) => self.session.clear().await,
            }
            self.session.cycle_id().await?;
            match new {
                Some(owner) => self.session.insert(&self.field(), owner).await,
                None => Ok(()),
            }
        }

        /// The handler may have begun or cleared the session, which then lacks an owner.
        async fn record_owner(&self, user: &User) -> Result<(), session::Error> {
            if self.session.is_modified() && !self.session.is_empty().await {
                self.session.insert(&self.field(), self.owner(user)).await?;
            }
            Ok(())
        }

        async fn empty(&self) -> Result<(), session::Error> {
            // `clear` does nothing to a session that has not been loaded.
            self.session.get_value(&self.field()).await?;
            self.session.clear().await;
            self.session.cycle_id().await
        }

        fn field(&self) -> String {
            format!("idaas.owner.{:08x}", self.sessions.store.keys.app())
        }

        fn owner(&self, user: &User) -> Owner {
            let session = user.data.session_key.map(|key| sha256([&key.as_bytes()[..]]));
            // A connection's id may pass to another customer, whose users have the same subjects.
            let provider = match &user.data.membership {
                Some(membership) => &format!("{}/{}", user.provider(), membership.stamp),
                None => user.provider(),
            };
            Owner {
                user: self.sessions.store.keys.subject_tag(provider, user.subject()).to_string(),
                session: session.map(|hash| hex::encode(&hash[..16])).unwrap_or_default(),
            }
        }
    }
}
