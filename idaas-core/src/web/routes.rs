//! Which paths are SSO endpoints.

use url::Url;

use super::site::{Site, check_route};
use crate::base::error::ConfigError;

/// A provider is named by its position.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    Chooser,
    Logout,
    Login(usize),
    Callback(usize),
    Metadata(usize),
    Slo(usize),
    Applications(usize),
    Launch(usize),
}

/// Each path is known with and without the base path, so a proxy may strip it or not.
pub(crate) struct Routes {
    /// A `Launch` path is the part before the application's id.
    paths: Vec<(String, Route)>,
    /// Every path starts with one of these, which lets other requests by quickly.
    starts: Vec<String>,
    prefix: String,
}

impl Routes {
    pub(crate) fn new(site: &Site) -> Result<Self, ConfigError> {
        let prefix = format!("{}/", &site.sso_url[site.origin.len()..]);
        let mut routes = Self { paths: Vec::new(), starts: spellings(site, &prefix), prefix };
        routes.add(site, &format!("{}login", routes.prefix), Route::Chooser)?;
        routes.add(site, &format!("{}logout", routes.prefix), Route::Logout)?;
        Ok(routes)
    }

    pub(crate) fn add_provider(
        &mut self,
        site: &Site,
        index: usize,
        id: &str,
        callback: &Url,
    ) -> Result<(), ConfigError> {
        for (name, route) in [
            ("login", Route::Login(index)),
            ("callback", Route::Callback(index)),
            ("metadata", Route::Metadata(index)),
            ("slo", Route::Slo(index)),
            ("apps", Route::Applications(index)),
            ("apps/", Route::Launch(index)),
        ] {
            self.add(site, &format!("{}{id}/{name}", self.prefix), route)?;
        }
        check_route("callback_url", callback.path())?;
        self.add(site, callback.path(), Route::Callback(index))
    }

    #[inline]
    pub(crate) fn find(&self, path: &str) -> Option<Route> {
        // Most paths already differ in their first letter.
        let fits = |start: &String| {
            start.as_bytes().get(1).is_none_or(|letter| path.as_bytes().get(1) == Some(letter))
                && path.starts_with(start)
        };
        if self.starts.iter().any(fits) { self.look_up(path) } else { None }
    }

    fn look_up(&self, path: &str) -> Option<Route> {
        let matches = |(known, route): &&(String, Route)| match route {
            Route::Launch(_) => {
                path.strip_prefix(known).is_some_and(|id| !id.is_empty() && !id.contains('/'))
            }
            _ => path == known,
        };
        self.paths.iter().find(matches).map(|(_, route)| *route)
    }

    pub(crate) fn patterns(&self) -> Vec<String> {
        let pattern = |(path, route): &(String, Route)| match route {
            Route::Launch(_) => format!("{path}{{application}}"),
            _ => path.clone(),
        };
        self.paths.iter().map(pattern).collect()
    }

    fn add(&mut self, site: &Site, path: &str, route: Route) -> Result<(), ConfigError> {
        for path in spellings(site, path) {
            match self.find(&path) {
                Some(other) if other == route => continue,
                Some(_) => {
                    return Err(ConfigError::new(
                        "callback_url",
                        format!("{path} is the path of another SSO endpoint"),
                    ));
                }
                None => {}
            }
            if !self.starts.iter().any(|start| path.starts_with(start)) {
                self.starts.push(path.clone());
            }
            self.paths.push((path, route));
        }
        Ok(())
    }
}

fn spellings(site: &Site, path: &str) -> Vec<String> {
    let stripped = site.below_base(path).filter(|rest| !rest.is_empty() && *rest != path);
    [path].into_iter().chain(stripped).map(str::to_owned).collect()
}
