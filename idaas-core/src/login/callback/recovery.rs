//! Answers a refused callback.
//!
//! The Back button opens a used callback again. Its user is already signed in, and should get their
//! page rather than an error. That grants nothing: the refused message never makes a session.

use std::sync::Arc;

use super::arrival::REFUSED_POST_PARAM;
use super::refusal::Refusal;
use super::visit::Visit;
use crate::base::error::Error;
use crate::login::urls::LoginUrls;
use crate::registry::UserLookup;
use crate::session::seal::Sealer;
use crate::web::render::Renderer;
use crate::web::response::{Response, redirect};
use crate::web::site::Site;

pub(crate) struct Recovery {
    pub(crate) site: Arc<Site>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) users: UserLookup,
    pub(crate) sealer: Arc<Sealer>,
}

enum Remedy {
    /// The message's user is already signed in.
    GoToPage,
    /// The user may be signed in, but this POST from another site has no cookies to show it.
    AskAgainWithCookies,
    ShowError,
}

impl Recovery {
    pub(super) async fn answer(
        &self,
        visit: &Visit<'_>,
        refusal: Refusal,
    ) -> Result<Response, Error> {
        let page = || self.urls.landing_page(refusal.wanted_page.as_deref());
        Ok(match self.remedy(visit, &refusal).await? {
            Remedy::GoToPage => redirect(visit.request, &page()),
            Remedy::AskAgainWithCookies => {
                visit.redirect_to_self(&[(REFUSED_POST_PARAM, &refusal.seal(&self.sealer)?)])
            }
            Remedy::ShowError => {
                let id = Some(visit.provider.id());
                let retry_url = self.urls.login_url(id, Some(&page()), None);
                self.renderer.failure(visit.request, id, &refusal.error, &retry_url)
            }
        })
    }

    async fn remedy(&self, visit: &Visit<'_>, refusal: &Refusal) -> Result<Remedy, Error> {
        let (request, provider) = (visit.request, visit.provider);
        if !refusal.may_be_repeat {
            return Ok(Remedy::ShowError);
        }
        if request.is_post() && request.check_same_origin(&self.site.origin).is_err() {
            return Ok(Remedy::AskAgainWithCookies);
        }
        let user = self.users.of_request(request, provider.cx.now()).await?;
        let is_signed_in = user.is_some_and(|user| {
            user.provider() == provider.id()
                && refusal.error.subject().is_none_or(|subject| subject == user.subject())
        });
        Ok(if is_signed_in { Remedy::GoToPage } else { Remedy::ShowError })
    }
}
