//! The development IdP, which plays the part of every customer's IdP. Delete this in your copy.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Mutex;

use idaas_devkit::DevIdp;
use idaas_tower::{BoxError, Sso};

use crate::db::Customer;

pub(crate) struct Playground {
    idp: DevIdp,
    /// By the customer's id.
    metadata_urls: Mutex<HashMap<String, String>>,
}

impl Playground {
    pub(crate) async fn start() -> Result<Self, BoxError> {
        let idp = DevIdp::start((Ipv4Addr::LOCALHOST, 0).into()).await?;
        Ok(Self { idp, metadata_urls: Mutex::default() })
    }

    /// Does at the IdP what the customer's administrator would, and returns what they would paste.
    pub(crate) fn metadata_url(&self, sso: &Sso, customer: &Customer) -> Result<String, BoxError> {
        let mut urls = self.metadata_urls.lock().map_err(|error| error.to_string())?;
        if let Some(url) = urls.get(&customer.id) {
            return Ok(url.clone());
        }
        let app = self
            .idp
            .add_saml_app(&customer.name, &format!("{}/sso/{}", sso.base_url(), customer.id))?;
        let settings: toml::Table = app.toml("idp").parse()?;
        let url = settings["providers"]["idp"]["metadata_url"].as_str().unwrap_or_default();
        Ok(urls.entry(customer.id.clone()).or_insert(url.to_owned()).clone())
    }
}
