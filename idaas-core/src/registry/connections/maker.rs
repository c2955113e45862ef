//! Turns a [`Connection`] into a provider.

use std::sync::Arc;

use super::confined::Confined;
use super::connection::{Connection, check_allowed};
use super::domains::Domains;
use super::messages::reword_problem;
use super::sizes;
use crate::base::bounds::Bounds;
use crate::base::budget::{Budget, Budgets};
use crate::base::confined_client::ConfinedClient;
use crate::base::crypto::{base64url, sha256};
use crate::base::error::{ConfigError, Error};
use crate::base::settings::table_from_json;
use crate::protocols::{AnyProtocol, LentKeys};
use crate::provider::Setup;
use crate::registry::registered::{Customer, RegisteredProvider};
use crate::web::site::Site;

pub(super) struct Maker {
    pub(super) site: Arc<Site>,
    pub(super) setup: Setup,
    pub(super) client: ConfinedClient,
    pub(super) budgets: Budgets,
    pub(super) lent_keys: LentKeys,
    pub(super) domains: Arc<Domains>,

    /// The ids whose routes belong to fixed providers.
    pub(super) reserved_ids: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Logins,
    Test,
}

/// The provider, or what is wrong with the connection.
pub(super) type Made = Result<RegisteredProvider, ConfigError>;

impl Maker {
    /// Case is ignored, because the application's table of users may ignore it.
    pub(super) fn is_reserved(&self, id: &str) -> bool {
        self.reserved_ids.iter().any(|reserved| reserved.eq_ignore_ascii_case(id))
    }

    /// It runs on a worker, because it may parse metadata and keys. It makes no call.
    pub(super) async fn make(
        self: &Arc<Self>,
        connection: &Connection,
        purpose: Purpose,
    ) -> Result<Made, Error> {
        let (maker, connection) = (self.clone(), connection.clone());
        let budget = self.budgets.of(connection.id());
        budget.turns.clone().run(move || maker.make_now(&connection, purpose, budget)).await
    }

    fn make_now(&self, connection: &Connection, purpose: Purpose, budget: Arc<Budget>) -> Made {
        connection.check_own_keys()?;
        if self.is_reserved(connection.id()) {
            return Err(ConfigError::new(
                "id",
                "belongs to one of the application's own providers",
            ));
        }
        let client = Arc::new(self.client.for_connection(budget.clone()));
        let setup = self.setup.for_connection(connection.id(), client, budget);
        let settings =
            AnyProtocol::read(table(connection, setup.limits.reply_bytes, setup.bounds())?);
        let protocol = settings.and_then(|settings| settings.build(&setup, &self.lent_keys));
        let protocol = protocol.map_err(reword_problem)?;
        let customer = Arc::new(Customer {
            organization: connection.organization().into(),
            stamp: stamp(connection, &protocol.options().issuer.unwrap_or_default()).into(),
            domains: connection.valid_domains().collect(),
        });
        let confined = Confined {
            protocol,
            customer: customer.clone(),
            allow_guests: connection.allow_guests,
            domains: (purpose == Purpose::Logins).then(|| self.domains.clone()),
            site: self.site.clone(),
        };
        let provider =
            RegisteredProvider::new(connection.id(), Box::new(confined), &self.site, &setup);
        Ok(provider.map_err(reword_problem)?.of_customer(customer))
    }
}

/// The value of `protocol`, as the protocols spell their names.
pub(super) fn protocol_name(connection: &Connection) -> String {
    let name = connection.setting("protocol").and_then(|name| name.as_str());
    name.unwrap_or_default().trim().to_ascii_lowercase()
}

/// The settings as a provider's table, unless there is one that a customer may not have.
fn table(
    connection: &Connection,
    max_bytes: usize,
    bounds: &Bounds,
) -> Result<toml::Table, ConfigError> {
    if !["saml", "oidc", "oauth2", "cas", "jwt"].contains(&protocol_name(connection).as_str()) {
        let problem = r#"must be "saml", "oidc", "oauth2", "cas" or "jwt""#;
        return Err(ConfigError::new("protocol", problem));
    }
    if serde_json::to_vec(&connection.settings).is_ok_and(|json| json.len() > max_bytes) {
        let problem = format!("the settings are over {max_bytes} bytes (`limits.reply_bytes`)");
        return Err(ConfigError::new("", problem));
    }
    for (key, value) in connection.settings.iter().filter(|(_, value)| !value.is_null()) {
        check_allowed(key)?;
        let events = value.as_object().filter(|_| key == "account_events").into_iter().flatten();
        for (name, _) in events.filter(|(_, value)| !value.is_null()) {
            check_allowed(name).map_err(|error| error.within(key))?;
        }
    }
    sizes::check(&connection.settings, bounds)?;
    let domains = bounds.max_domains.check("their number", connection.domains().count());
    domains.map_err(|problem| ConfigError::new("domains", problem))?;
    table_from_json(&connection.settings)
}

/// See [`Membership::stamp`](crate::user::Membership::stamp). Sessions store it, so it must come out
/// the same in every release.
fn stamp(connection: &Connection, issuer: &str) -> String {
    let protocol = protocol_name(connection);
    // Only the last part can hold a line break, so no two connections give the same text.
    let parts = [connection.id(), connection.organization(), &protocol, issuer].join("\n");
    base64url(&sha256([parts.as_bytes()])[..18])
}
