//! The user's other applications.

use http::StatusCode;
use serde_json::json;

use super::sso::{Flow, Sso};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::base::urls;
use crate::registry::RegisteredProvider;
use crate::user::{Application, User};
use crate::web::pages::{Content, Link};
use crate::web::request::Request;
use crate::web::response::{self, Response};

impl Sso {
    /// The applications that the user may open, in the IdP's order. If the error's code is
    /// [`LoginRequired`](ErrorCode::LoginRequired), send the user to [`login_url`](Self::login_url).
    pub async fn applications(&self, user: &User) -> Result<Vec<Application>, Error> {
        let entry = self.0.users.provider_of(user).await?;
        entry.protocol.applications(&entry.cx, &self.0.sessions.unseal(user)).await
    }

    /// The link that opens one of them. It is a route of this application and holds no token.
    pub fn launch_url(&self, user: &User, application: &Application) -> String {
        self.0.launch_url(user, application)
    }
}

impl Flow {
    /// `GET /sso/{id}/apps` and, with `launch`, `GET /sso/{id}/apps/{applicationId}`.
    pub(super) async fn portal(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        launch: bool,
    ) -> Result<Response, Error> {
        match self.try_portal(request, entry, launch).await {
            Err(error) if error.code() == ErrorCode::LoginRequired && request.is_navigation() => {
                crate::web::failure::report(request, Some(entry.cx.id()), &error);
                self.send_to_login(request, Some(entry), None).await
            }
            outcome => outcome,
        }
    }

    async fn try_portal(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        launch: bool,
    ) -> Result<Response, Error> {
        let Some(user) = self.users.of_request(request, self.clock.now()).await? else {
            refuse!(LoginRequired, "there is no session")
        };
        if user.provider() != entry.cx.id() {
            refuse!(
                Forbidden,
                "this list is for users of `{}`; this one signed in with `{}`",
                entry.cx.id(),
                user.provider()
            );
        }
        let session = self.sessions.unseal(&user);
        if launch {
            let id = urls::unescape_segment(request.path().rsplit('/').next().unwrap_or_default());
            return self
                .renderer
                .reply(request, entry.protocol.launch(&entry.cx, &session, &id).await?);
        }
        let applications = entry.protocol.applications(&entry.cx, &session).await?;
        let url = |application| self.launch_url(&user, application);
        Ok(if request.wants_page() {
            let links =
                applications.iter().map(|one| Link::new(one.name(), url(one), one.description()));
            self.renderer.page(
                request,
                StatusCode::OK,
                Content::Applications {
                    applications: links.collect(),
                    logout_url: self.site.logout_url(),
                },
            )
        } else {
            let list = applications.iter().map(|one| json!({ "id": one.id(), "name": one.name(), "description": one.description(), "url": url(one) }));
            response::json(StatusCode::OK, &json!({ "applications": list.collect::<Vec<_>>() }))
        })
    }

    fn launch_url(&self, user: &User, application: &Application) -> String {
        format!(
            "{}/{}/apps/{}",
            self.site.sso_url,
            user.provider(),
            urls::escape(application.id()).replace('+', "%20")
        )
    }
}
