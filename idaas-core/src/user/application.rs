//! An entry in a user's application list.

use serde_json::Value;
use url::Url;

use crate::base::error::{Error, error};
use crate::base::json::{flag, integer, items, text};
use crate::base::log::Quoted;
use crate::base::urls::web_url;

/// An application that the user may open. It holds no token and no address at the IdP.
///
/// ```
/// use idaas_core::{Error, Sso, User};
///
/// async fn print_menu(sso: &Sso, user: &User) -> Result<(), Error> {
///     for application in sso.applications(user).await? {
///         println!("{}: {}", application.name(), sso.launch_url(user, &application));
///     }
///     Ok(())
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Application {
    id: String,
    name: String,
    description: Option<String>,
}

impl Application {
    /// An entry for a custom provider's list.
    pub fn new(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self { id: id.into(), name: name.into(), description: None }
    }

    /// Sets the description.
    #[must_use]
    pub fn with_description(mut self, description: impl Into<String>) -> Self {
        self.description = Some(description.into());
        self
    }

    /// The id in the launch route, `/sso/{provider}/apps/{id}`.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The name to show.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The description to show.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// The enabled, visible entries of an IDaaS list by `orderId`, each with its `startUrl` if that
    /// is a web address.
    pub(crate) fn list(
        json: &Value,
        base: Option<&Url>,
    ) -> impl Iterator<Item = (Self, Option<Url>)> {
        let on =
            |entry: &Value, name: &str| entry[name].is_null() || flag(&entry[name]) == Some(true);
        let mut entries: Vec<&Value> = items(json)
            .iter()
            .filter(|entry| on(entry, "enabled") && on(entry, "display"))
            .collect();
        entries.sort_by_key(|entry| integer(&entry["orderId"]).unwrap_or(i64::MAX));
        entries.into_iter().filter_map(move |entry| {
            let id = text(&entry["applicationId"])?;
            let name = text(&entry["name"]).unwrap_or_else(|| id.clone());
            let start_url = text(&entry["startUrl"])
                .and_then(|url| web_url(Url::options().base_url(base).parse(&url).ok()?.as_str()));
            Some((Self { id, name, description: text(&entry["description"]) }, start_url))
        })
    }

    /// Like [`list`](Self::list), from a claim. The claim may be JSON inside a string, and may wrap
    /// the list in an object.
    pub(crate) fn list_in_claim(claim: &Value) -> Vec<(Self, Option<Url>)> {
        let parsed = claim.as_str().and_then(|json| serde_json::from_str::<Value>(json).ok());
        let list = parsed.as_ref().unwrap_or(claim);
        let wrapped =
            list.as_object().and_then(|object| object.values().find(|value| value.is_array()));
        Self::list(wrapped.unwrap_or(list), None).collect()
    }

    /// The address that opens an application, provided that it is on the user's list.
    pub(crate) fn start_url(list: Vec<(Self, Option<Url>)>, id: &str) -> Result<Url, Error> {
        let found =
            list.into_iter().find(|(application, _)| application.id == id).and_then(|(_, url)| url);
        found.ok_or_else(|| {
            error!(NotFound, "the application {} is not on the user's list", Quoted(id))
        })
    }
}
