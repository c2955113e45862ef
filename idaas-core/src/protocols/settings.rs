//! The settings that several protocols share.

use std::path::PathBuf;

use crate::base::error::ConfigError;
use crate::base::secret::Secret;
use crate::base::settings::OneOrMany;
use crate::base::{json_size, text};
use crate::keys::{self, PublicKey};
use crate::provider::Setup;

/// The keys in the files of a setting such as `key_file`, and in the texts of its twin without
/// `_file`. Each comes with its setting's name.
pub(super) fn public_keys(
    setup: &Setup,
    setting: &'static str,
    files: &OneOrMany<PathBuf>,
    inline: &OneOrMany<Secret>,
) -> Result<Vec<(&'static str, PublicKey)>, ConfigError> {
    let twin = setting.trim_end_matches("_file");
    let inline = inline.iter().map(|key| Ok((twin, key.expose().as_bytes().to_vec())));
    let mut found = Vec::new();
    for source in
        inline.chain(files.iter().map(|path| Ok((setting, setup.read_file(setting, path)?))))
    {
        let (setting, bytes) = source?;
        let (bounds, invalid) = (setup.bounds(), |problem| ConfigError::new(setting, problem));
        let parsed_bytes = text::decode(&bytes).map_or(0, |text| json_size::of_text(&text));
        bounds.parsed_bytes.check("its parsed size in bytes", parsed_bytes).map_err(invalid)?;
        found.extend(keys::parse(&bytes).map_err(invalid)?.into_iter().map(|key| (setting, key)));
        bounds.max_keys.check("the number of keys", found.len()).map_err(invalid)?;
    }
    Ok(found)
}

/// The `v1.2` in the paths of IDaaS.
pub(super) fn idaas_api_version(setting: Option<&String>) -> Result<String, ConfigError> {
    let version = setting.map_or("1.2", |version| version.trim().trim_start_matches(['v', 'V']));
    match version.split('.').all(|number| number.parse::<u32>().is_ok()) {
        true => Ok(format!("v{version}")),
        false => Err(ConfigError::new("api_version", "must look like v1.2")),
    }
}

/// The setting is not trimmed, because a space or a line break can be the separator.
pub(super) fn groups_separator(setting: Option<&str>) -> Result<Option<String>, ConfigError> {
    match setting {
        Some("") => {
            Err(ConfigError::new("groups_separator", "is empty; give it a value or leave it out"))
        }
        separator => Ok(separator.map(str::to_owned)),
    }
}

/// Declares a protocol's settings, adding those that every protocol has.
macro_rules! protocol_settings {
    ($(#[$meta:meta])* pub struct $name:ident { $($fields:tt)* }) => {
        $crate::base::settings::settings! {
            $(#[$meta])*
            pub struct $name {
                $($fields)*
                /// Where the IdP returns the browser: a path under `base_url`, or an absolute URL.
                /// Default: `/sso/{id}/callback`.
                callback_url(impl Into<String>): Option<String>,
                /// Whether to accept a login that this browser did not begin here, such as from the
                /// IdP's portal. An attacker can then sign a victim's browser in to the attacker's
                /// account (login CSRF). Default: yes for JWT, otherwise no.
                idp_initiated(bool): Option<bool>,
                /// Whether a logout here also signs the user out at the IdP, if the IdP supports
                /// that. Default: yes.
                idp_logout(bool): Option<bool>,
                /// The name on the chooser page. Default: the provider's id.
                label(impl Into<String>): Option<String>,
                /// Whether to leave it off the chooser page. Its own login route and
                /// `Require::provider` still lead to it. Default: no.
                hidden(bool): Option<bool>,
                /// The longest state that the IdP sends back whole, from 76 to 1500. The state carries the
                /// wanted page if that fits. Default: 512 for OIDC, what a service URL of 255
                /// leaves for CAS, and otherwise 255.
                max_state_length(usize): Option<usize>,
                /// The claim or attribute that identifies the user. A dotted path reaches into JSON.
                subject_claim(impl Into<String>): Option<String>,
                /// The claim or attribute with the user's name, if not a usual one.
                name_claim(impl Into<String>): Option<String>,
                /// The claim or attribute with the email address, if not a usual one.
                email_claim(impl Into<String>): Option<String>,
                /// The claim or attribute with the groups, if not a usual one.
                groups_claim(impl Into<String>): Option<String>,
                /// What stands between the groups, such as `,`, if the IdP sends them as one text.
                groups_separator(impl Into<String>): Option<String>,
                /// Whether to use an email address that the IdP marks as unverified. Switch it on
                /// only if users cannot choose their own address. Default: no.
                trust_email(bool): Option<bool>,
                /// Claims that every user must have, such as `[("hd", "example.com")]`. Users who
                /// do not match get `login_refused`. If one call gives a name several times, any of
                /// its values is enough. A later call replaces only the names that it gives.
                require_claims(impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>): $crate::user::required::RequiredClaims,
                /// Takes account events from Alibaba Cloud IDaaS, so that a user who is disabled
                /// there is signed out here. Default: no.
                account_events($crate::AccountEvents): Option<$crate::provider::account_events::EventsTable>,
            }
        }

        impl $name {
            fn common_options(&self) -> $crate::provider::Options {
                $crate::provider::Options {
                    callback_url: self.callback_url.clone(),
                    idp_initiated: self.idp_initiated,
                    idp_logout: self.idp_logout,
                    label: self.label.clone(),
                    hidden: self.hidden,
                    account_events: self.account_events.clone(),
                    max_state_length: self.max_state_length.or(Some(255)),
                    ..$crate::provider::Options::new()
                }
            }

            fn mapping(&self, provider: &str, budget: std::sync::Arc<$crate::base::budget::Budget>) -> Result<$crate::user::mapping::ClaimMapping, $crate::base::error::ConfigError> {
                use $crate::base::settings::text;
                Ok($crate::user::mapping::ClaimMapping {
                    subject: text("subject_claim", self.subject_claim.as_ref())?,
                    name: text("name_claim", self.name_claim.as_ref())?,
                    email: text("email_claim", self.email_claim.as_ref())?,
                    groups: text("groups_claim", self.groups_claim.as_ref())?,
                    groups_separator: $crate::protocols::settings::groups_separator(self.groups_separator.as_deref())?,
                    trust_email: self.trust_email.unwrap_or(false),
                    required: self.require_claims.checked()?,
                    warnings: $crate::base::once::WarnOnce::new(provider),
                    budget,
                })
            }
        }
    };
}

pub(super) use protocol_settings;
