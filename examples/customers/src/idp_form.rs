//! The form in which a customer describes their IdP, and the settings that it stands for.

use serde::Deserialize;

use crate::db::Settings;

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Protocol {
    #[default]
    Saml,
    Oidc,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct IdpForm {
    pub(crate) protocol: Protocol,
    /// The SAML metadata itself, or its URL.
    pub(crate) metadata: String,
    pub(crate) issuer: String,
    pub(crate) client_id: String,
    /// It is never sent back to the page. Left empty, the saved one is kept.
    client_secret: String,
}

impl IdpForm {
    pub(crate) fn showing(saved: Option<&Settings>) -> Self {
        let get = |key: &str| saved.and_then(|saved| saved.get(key)).cloned().unwrap_or_default();
        Self {
            protocol: if get("protocol") == "oidc" { Protocol::Oidc } else { Protocol::Saml },
            metadata: get("metadata") + &get("metadata_url"),
            issuer: get("issuer"),
            client_id: get("client_id"),
            client_secret: String::new(),
        }
    }

    /// idaas checks them, so nothing is checked here.
    pub(crate) fn to_settings(&self, saved: Option<&Settings>) -> Settings {
        let pairs: Vec<(&str, &str)> = match self.protocol {
            Protocol::Saml if self.metadata.trim_start().starts_with("http") => {
                vec![("protocol", "saml"), ("metadata_url", &self.metadata)]
            }
            Protocol::Saml => vec![("protocol", "saml"), ("metadata", &self.metadata)],
            Protocol::Oidc => vec![
                ("protocol", "oidc"),
                ("issuer", &self.issuer),
                ("client_id", &self.client_id),
                ("client_secret", self.secret(saved)),
            ],
        };
        let given = pairs.into_iter().filter(|(_, value)| !value.trim().is_empty());
        given.map(|(key, value)| (key.to_owned(), value.trim().to_owned())).collect()
    }

    /// The saved secret is kept only for the same issuer. Otherwise whoever edits the form could have
    /// it sent to a server of their own.
    fn secret<'a>(&'a self, saved: Option<&'a Settings>) -> &'a str {
        let saved =
            saved.filter(|saved| saved.get("issuer").is_some_and(|old| old == self.issuer.trim()));
        match saved.and_then(|saved| saved.get("client_secret")) {
            Some(old) if self.client_secret.trim().is_empty() => old,
            _ => &self.client_secret,
        }
    }
}
