//! Begins a login.

use std::time::Duration;

use http::StatusCode;

use super::sso::Flow;
use crate::base::error::{Error, error};
use crate::base::urls;
use crate::login::pending::{PendingLogin, PendingLogins};
use crate::provider::{Action, Message, Reply};
use crate::registry::RegisteredProvider;
use crate::session::loop_counter::LoopCounter;
use crate::web::pages::{Content, Link};
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};
use crate::web::routes::{Endpoint, Route};

impl Flow {
    /// Sends a visitor of a guarded page to sign in and come back to it.
    pub(super) async fn send_to_login(
        &self,
        request: &Request,
        entry: Option<&RegisteredProvider>,
        max_age: Option<Duration>,
    ) -> Result<Response, Error> {
        let page = self.landing(Some(&self.site.page_url(&request.target)));
        let streak = LoopCounter::read(&self.cookies, request, self.clock.now());
        if streak.is_loop() {
            return Ok(self.stop_loop(request, entry, &page, max_age));
        }
        // Sending this on would loop, and hand the token back in the return address.
        if Message::new(request.query(), &[])
            .params()
            .iter()
            .any(|(name, _)| name == "id_token" || name == "SAMLResponse")
        {
            let callbacks: Vec<&str> =
                self.registry.fixed().map(|entry| entry.cx.callback_url()).collect();
            let error = error!(
                LoginLoop,
                "the IdP sent its answer to a guarded page; at the IdP, enter the callback URL: {callbacks:?}"
            );
            return Ok(self.renderer.failure(
                request,
                None,
                &error,
                &self.login_url(None, None, None),
            ));
        }
        match entry.or(self.registry.only().map(|only| &**only)) {
            Some(entry) => self.start(request, entry, page, max_age).await,
            None => Ok(redirect(request, &self.login_url(None, Some(&page), max_age))),
        }
    }

    /// `GET /sso/login` and `GET /sso/{id}/login`.
    pub(super) async fn login_route(
        &self,
        request: &Request,
        entry: Option<&RegisteredProvider>,
        params: &Message,
    ) -> Result<Response, Error> {
        let page = self.landing(params.get("return_to")?);
        let seconds = |text: &str| {
            text.parse().map_err(|_| error!(Malformed, "`max_age` is not a number of seconds"))
        };
        let max_age = params.get("max_age")?.map(seconds).transpose()?.map(Duration::from_secs);
        // A single-page application loops through here. A signed-in user may be switching accounts.
        let now = self.clock.now();
        let streak = LoopCounter::read(&self.cookies, request, now);
        if streak.is_loop()
            && (streak.is_loop_despite_session()
                || self.users.of_request(request, now).await?.is_none())
        {
            return Ok(self.stop_loop(request, entry, &page, max_age));
        }
        if let Some(entry) = entry.or(self.registry.only().map(|only| &**only)) {
            return self.start(request, entry, page, max_age).await;
        }
        let link = |entry: &RegisteredProvider| {
            Link::new(&entry.label, self.login_url(Some(entry.cx.id()), Some(&page), max_age), None)
        };
        Ok(self.renderer.page(
            request,
            StatusCode::OK,
            Content::Chooser { providers: self.registry.fixed().map(link).collect() },
        ))
    }

    fn stop_loop(
        &self,
        request: &Request,
        entry: Option<&RegisteredProvider>,
        page: &str,
        max_age: Option<Duration>,
    ) -> Response {
        let error = error!(
            LoginLoop,
            "logins succeed, but their sessions are not found or not accepted; several instances need a shared \
             `store`, and the browser must reach the application at `base_url` ({})",
            self.site.base_url
        );
        let id = entry.map(|entry| entry.cx.id());
        self.renderer
            .failure(request, id, &error, &self.login_url(id, Some(page), max_age))
            .with_cookies([LoopCounter::clear(&self.cookies)])
    }

    async fn start(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        page: String,
        max_age: Option<Duration>,
    ) -> Result<Response, Error> {
        let pending = PendingLogin::new(entry.cx.id(), page, max_age, self.clock.now())?;
        let reply = entry.protocol.start(&entry.cx, &pending.login()).await?;
        let response = match reply.action {
            Action::PasswordForm
                if matches!(
                    self.route(request.path()),
                    Some(Route::Provider { endpoint: Endpoint::Login, .. })
                ) =>
            {
                self.password_page(request, entry, pending.return_to.clone(), "", None)
            }
            // One address for the form, which password managers can remember.
            Action::PasswordForm => {
                return Ok(redirect(
                    request,
                    &self.login_url(Some(entry.cx.id()), Some(&pending.return_to), None),
                ));
            }
            action => self.renderer.reply(request, Reply { action })?,
        };
        Ok(response.with_cookies(self.pending_logins(request).add(&pending)?))
    }

    pub(super) fn pending_logins<'a>(&'a self, request: &'a Request) -> PendingLogins<'a> {
        self.pending.read(request, self.clock.now())
    }

    /// Where to go after login: the wanted address if it is safe, or else the default page.
    pub(super) fn landing(&self, wanted: Option<&str>) -> String {
        let Some(wanted) = wanted.filter(|wanted| !wanted.is_empty()) else {
            return self.site.default_page.clone();
        };
        self.site.return_url(wanted).filter(|url| !self.is_part_of_login(url)).map(String::from).unwrap_or_else(|| {
            let address = crate::base::error::Quoted(urls::without_query(wanted));
            tracing::info!(%address, "the return address is not on `base_url` or in `return_origins`; using `default_page`");
            self.site.default_page.clone()
        })
    }

    /// Landing on such an address would sign in for ever.
    pub(super) fn is_part_of_login(&self, url: &url::Url) -> bool {
        matches!(
            self.route(url.path()),
            Some(
                Route::Chooser
                    | Route::Provider { endpoint: Endpoint::Login | Endpoint::Callback, .. }
            )
        ) && url.as_str().starts_with(&self.site.origin)
    }

    pub(super) fn login_url(
        &self,
        provider: Option<&str>,
        return_to: Option<&str>,
        max_age: Option<Duration>,
    ) -> String {
        let provider =
            provider.or(self.registry.only().map(|only| &**only).map(|entry| entry.cx.id()));
        let mut url = [Some(self.site.sso_url.as_str()), provider, Some("login")]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("/");
        let return_to = return_to
            .filter(|page| *page != self.site.default_page)
            .map(|page| ("return_to", page.to_owned()));
        let params: Vec<_> = return_to
            .into_iter()
            .chain(max_age.map(|age| ("max_age", age.as_secs().to_string())))
            .collect();
        if !params.is_empty() {
            url = format!("{url}?{}", urls::form(&params));
        }
        url
    }
}
