//! The customers, their domains and their IdPs' settings.

use std::collections::BTreeMap;

use sqlx::types::Json;

use super::Database;

/// A set-up link works for a week.
const LINK_SECONDS: i64 = 7 * 24 * 3600;

/// The settings of a connection, by their names in idaas.
pub(crate) type Settings = BTreeMap<String, String>;

#[derive(sqlx::FromRow)]
pub(crate) struct Customer {
    pub(crate) id: String,
    pub(crate) name: String,
    #[sqlx(json)]
    pub(crate) domains: Vec<String>,
    pub(crate) link_hash: String,
    pub(crate) link_is_live: bool,
    #[sqlx(json(nullable))]
    pub(crate) settings: Option<Settings>,
    /// Whether a test login has succeeded with exactly these settings.
    pub(crate) is_tested: bool,
    pub(crate) enabled: bool,
}

/// What came of adding a customer.
pub(crate) enum Added {
    Yes,
    IdIsTaken,
    DomainIsTaken(String),
}

macro_rules! select_customers {
    ($rest:literal) => {
        concat!(
            "SELECT id, name, link_hash, settings, enabled,
                link_expires_at > unixepoch() AS link_is_live,
                coalesce(settings = tested_settings, FALSE) AS is_tested,
                (SELECT json_group_array(domain) FROM domains WHERE customer = id) AS domains
            FROM customers ",
            $rest
        )
    };
}

impl Database {
    pub(crate) async fn customer(&self, id: &str) -> sqlx::Result<Option<Customer>> {
        sqlx::query_as(select_customers!("WHERE id = ?")).bind(id).fetch_optional(&self.pool).await
    }

    pub(crate) async fn customers(&self) -> sqlx::Result<Vec<Customer>> {
        sqlx::query_as(select_customers!("ORDER BY name")).fetch_all(&self.pool).await
    }

    /// `domains` must be normalized.
    pub(crate) async fn add_customer(
        &self,
        id: &str,
        name: &str,
        domains: &[String],
        link_hash: &str,
    ) -> sqlx::Result<Added> {
        let mut transaction = self.pool.begin().await?;
        let sql = "INSERT INTO customers (id, name, link_hash, link_expires_at)
            VALUES (?, ?, ?, unixepoch() + ?) ON CONFLICT DO NOTHING";
        let query = sqlx::query(sql).bind(id).bind(name).bind(link_hash).bind(LINK_SECONDS);
        if query.execute(&mut *transaction).await?.rows_affected() == 0 {
            return Ok(Added::IdIsTaken);
        }
        for domain in domains {
            let query = sqlx::query("INSERT INTO domains VALUES (?, ?) ON CONFLICT DO NOTHING");
            if query.bind(domain).bind(id).execute(&mut *transaction).await?.rows_affected() == 0 {
                return Ok(Added::DomainIsTaken(domain.clone()));
            }
        }
        transaction.commit().await.map(|()| Added::Yes)
    }

    /// Its domains and users go with it, so that the next owner of the id inherits none.
    pub(crate) async fn remove_customer(&self, id: &str) -> sqlx::Result<()> {
        sqlx::query("DELETE FROM customers WHERE id = ?")
            .bind(id)
            .execute(&self.pool)
            .await
            .map(drop)
    }

    /// The previous link stops working.
    pub(crate) async fn set_link(&self, id: &str, link_hash: &str) -> sqlx::Result<()> {
        let sql =
            "UPDATE customers SET link_hash = ?, link_expires_at = unixepoch() + ? WHERE id = ?";
        sqlx::query(sql)
            .bind(link_hash)
            .bind(LINK_SECONDS)
            .bind(id)
            .execute(&self.pool)
            .await
            .map(drop)
    }

    /// A new key or secret for the same IdP leaves the connection on. Another IdP switches it off
    /// until it has been tested.
    pub(crate) async fn set_settings(
        &self,
        id: &str,
        settings: &Settings,
        idp: &str,
    ) -> sqlx::Result<()> {
        let sql = "UPDATE customers SET settings = ?1, enabled = enabled AND idp = ?2, idp = ?2 WHERE id = ?3";
        sqlx::query(sql).bind(Json(settings)).bind(idp).bind(id).execute(&self.pool).await.map(drop)
    }

    pub(super) async fn set_tested(
        &self,
        id: &str,
        settings: Option<&Settings>,
    ) -> sqlx::Result<()> {
        let query = sqlx::query("UPDATE customers SET tested_settings = ? WHERE id = ?");
        query.bind(settings.map(Json)).bind(id).execute(&self.pool).await.map(drop)
    }

    /// Returns false, and changes nothing, unless the current settings have passed a test.
    pub(crate) async fn enable(&self, id: &str) -> sqlx::Result<bool> {
        let sql = "UPDATE customers SET enabled = TRUE WHERE id = ? AND settings = tested_settings";
        Ok(sqlx::query(sql).bind(id).execute(&self.pool).await?.rows_affected() == 1)
    }

    pub(crate) async fn disable(&self, id: &str) -> sqlx::Result<()> {
        let sql = "UPDATE customers SET enabled = FALSE WHERE id = ?";
        sqlx::query(sql).bind(id).execute(&self.pool).await.map(drop)
    }
}
