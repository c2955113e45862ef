//! The users, each of whom is created at their first login.

use idaas_tower::Identity;

use super::Database;

#[derive(sqlx::FromRow)]
pub(crate) struct Member {
    pub(crate) subject: String,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) first_login: String,
}

impl Database {
    /// Creates the user, or brings their name and address up to date.
    pub(crate) async fn provision(&self, identity: &Identity) -> sqlx::Result<()> {
        let sql = "INSERT INTO users (customer, idp, subject, name, email)
            SELECT id, idp, ?, ?, ? FROM customers WHERE id = ? AND enabled
            ON CONFLICT DO UPDATE SET name = excluded.name, email = excluded.email";
        let query =
            sqlx::query(sql).bind(identity.subject()).bind(identity.name()).bind(identity.email());
        query.bind(identity.organization()).execute(&self.pool).await.map(drop)
    }

    /// Those who have signed in with the customer's current IdP.
    pub(crate) async fn members(&self, customer: &str) -> sqlx::Result<Vec<Member>> {
        let sql = "SELECT subject, users.name, email, first_login
            FROM users JOIN customers ON customer = id AND users.idp = customers.idp
            WHERE id = ? ORDER BY users.name";
        sqlx::query_as(sql).bind(customer).fetch_all(&self.pool).await
    }
}
