//! The addresses at which a login begins and ends.

use std::sync::Arc;

use url::Url;

use super::options::LoginOptions;
use crate::base::log;
use crate::base::log::Quoted;
use crate::base::urls::{as_parameter, form, without_query};
use crate::registry::Registry;
use crate::web::routes::{Endpoint, Route, Routes};
use crate::web::site::Site;

pub(crate) struct LoginUrls {
    pub(crate) site: Arc<Site>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) registry: Arc<Registry>,
}

impl LoginUrls {
    /// The URL that begins a login. Without a provider, it leads to the only one or to the chooser.
    pub(crate) fn login_url(&self, provider: Option<&str>, return_to: Option<&str>) -> String {
        self.login_url_with(provider, return_to, &LoginOptions::default())
    }

    pub(crate) fn login_url_with(
        &self,
        provider: Option<&str>,
        return_to: Option<&str>,
        options: &LoginOptions,
    ) -> String {
        let url = match provider.or(self.registry.only_choice().map(|only| only.id())) {
            Some(id) => format!("{}/{id}/login", self.site.sso_url),
            None => format!("{}/login", self.site.sso_url),
        };
        let mut params = Vec::new();
        if let Some(page) =
            return_to.and_then(as_parameter).filter(|page| *page != self.site.default_page)
        {
            params.push(("return_to", page.to_owned()));
        }
        params.extend(options.params());
        if params.is_empty() { url } else { format!("{url}?{}", form(&params)) }
    }

    /// Where to go after a login: the wanted address if it is safe, or else the default page.
    pub(crate) fn landing_page(&self, wanted: Option<&str>) -> String {
        let Some(wanted) = wanted.filter(|wanted| !wanted.is_empty()) else {
            return self.site.default_page.clone();
        };
        if let Some(url) = self.site.return_url(wanted).filter(|url| !self.is_part_of_login(url)) {
            return url.into();
        }
        log::info(&format!(
            "the return address {} is not on `base_url` or in `return_origins`; using `default_page`",
            Quoted(without_query(wanted))
        ));
        self.site.default_page.clone()
    }

    /// Whether this is a login or callback URL. Returning to one would loop.
    pub(crate) fn is_part_of_login(&self, url: &Url) -> bool {
        let is_login = matches!(
            self.route(url.path()),
            Some(
                Route::Chooser
                    | Route::Provider { endpoint: Endpoint::Login | Endpoint::Callback, .. }
            )
        );
        is_login && url.as_str().starts_with(&self.site.origin)
    }

    /// Whether this is the path `/sso/{id}/login`.
    pub(super) fn is_provider_login_path(&self, path: &str) -> bool {
        matches!(self.route(path), Some(Route::Provider { endpoint: Endpoint::Login, .. }))
    }

    fn route<'a>(&'a self, path: &'a str) -> Option<Route<'a>> {
        self.routes.find(path, |id, endpoint| self.registry.has_route(id, endpoint))
    }
}
