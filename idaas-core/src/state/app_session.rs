//! Ties the application's own tower-sessions session to the signed-in user.
//!
//! The session carries a note of whose it is. It gets a new id at each login, and is emptied when
//! the note names someone who is no longer there. What a visitor put in before signing in stays,
//! if its cookie is `SameSite=Lax`.

use serde::{Deserialize, Serialize};
use tower_sessions_core::{Session, session};

use super::sessions::Sessions;
use crate::base::crypto::sha256;
use crate::base::error::{Error, error};
use crate::user::User;

/// Part of the stored format.
#[derive(Serialize, Deserialize)]
struct Owner {
    user: String,
    login: String,
}

pub(crate) struct AppSession<'a> {
    pub(crate) session: &'a Session,
    pub(crate) sessions: &'a Sessions,
}

impl AppSession<'_> {
    /// At login, and before a guarded handler runs.
    pub(crate) async fn align(&self, user: Option<&User>, is_login: bool) -> Result<(), Error> {
        // A `SameSite=Strict` cookie is withheld from links on other sites. Writing now would replace it.
        if self.session.id().is_none() && !is_login {
            return Ok(());
        }
        let (noted, present) = (
            self.session.get::<Owner>(&self.field()).await.map_err(failed)?,
            user.map(|user| self.owner(user)),
        );
        match (&noted, &present) {
            (None, None) => return Ok(()),
            (None, Some(_)) => {}
            (Some(noted), Some(present)) if noted.user == present.user => {
                // A bearer token's user has no login to tell apart from another.
                if noted.login == present.login || present.login.is_empty() {
                    return Ok(());
                }
            }
            (Some(_), _) => self.session.clear().await,
        }
        self.session.cycle_id().await.map_err(failed)?;
        match present {
            Some(owner) => self.session.insert(&self.field(), owner).await.map_err(failed),
            None => Ok(()),
        }
    }

    /// After the handler, which may have begun or cleared the session.
    pub(crate) async fn note_owner(&self, user: &User) -> Result<(), Error> {
        if self.session.is_modified() && !self.session.is_empty().await {
            self.session.insert(&self.field(), self.owner(user)).await.map_err(failed)?;
        }
        Ok(())
    }

    pub(crate) async fn empty(&self) -> Result<(), Error> {
        // `clear` does nothing to a session that has not been loaded.
        self.session.get_value(&self.field()).await.map_err(failed)?;
        self.session.clear().await;
        self.session.cycle_id().await.map_err(failed)
    }

    fn field(&self) -> String {
        format!("idaas.owner.{:08x}", self.sessions.storage.app())
    }

    fn owner(&self, user: &User) -> Owner {
        let login =
            user.data.session_key.map(|key| hex::encode(&sha256([&key.as_bytes()[..]])[..16]));
        Owner {
            user: self.sessions.subject_tag(user.provider(), user.subject()).to_string(),
            login: login.unwrap_or_default(),
        }
    }
}

fn failed(cause: session::Error) -> Error {
    error!(StoreUnavailable, "the application's own session store failed: {cause}")
}
