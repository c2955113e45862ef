//! Hands the customers' rows to idaas.

use idaas_tower::{BoxError, Connection, Connections, CoreUser, Error, async_trait};

use super::{Customer, Database, Settings};

impl Customer {
    /// Until settings are saved, it is an empty SAML connection. That already serves our metadata,
    /// which is what an IdP asks for first.
    pub(crate) fn connection(&self) -> Connection {
        match &self.settings {
            Some(settings) => self.connection_with(settings),
            None => self.connection_with(&Settings::new()).with("protocol", "saml"),
        }
    }

    /// The id, organization and domains are the operator's. Only `settings` are the customer's.
    pub(crate) fn connection_with(&self, settings: &Settings) -> Connection {
        let ours = Connection::new(&self.id, &self.id)
            .with_domains(&self.domains)
            .with_enabled(self.enabled);
        settings.iter().fold(ours, |connection, (key, value)| connection.with(key, value.as_str()))
    }
}

#[async_trait]
impl Connections for Database {
    async fn by_id(&self, id: &str) -> Result<Option<Connection>, BoxError> {
        Ok(self.customer(id).await?.map(|customer| customer.connection()))
    }

    async fn by_domain(&self, domain: &str) -> Result<Option<Connection>, BoxError> {
        let query =
            sqlx::query_scalar("SELECT customer FROM domains WHERE domain = ?").bind(domain);
        let id: Option<String> = query.fetch_optional(&self.pool).await?;
        match id {
            Some(id) => self.by_id(&id).await,
            None => Ok(None),
        }
    }

    async fn tested(
        &self,
        tested: &Connection,
        outcome: Result<&CoreUser, &Error>,
    ) -> Result<(), BoxError> {
        // The settings may have been edited while the test was running.
        let customer = self.customer(tested.id()).await?;
        if let Some(customer) = customer.filter(|customer| customer.connection() == *tested) {
            self.set_tested(&customer.id, customer.settings.as_ref().filter(|_| outcome.is_ok()))
                .await?;
        }
        Ok(())
    }
}
