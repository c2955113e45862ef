//! The trait over the application's own table of connections.

use async_trait::async_trait;

use super::connection::Connection;
use crate::base::error::{BoxError, Error};
use crate::user::User;

/// Where an application keeps its customers' [`Connection`]s, such as a database table. Implement it
/// under [`#[async_trait]`](crate::async_trait), and pass it to
/// [`SsoBuilder::connections`](crate::SsoBuilder::connections).
///
/// ```
/// use idaas_core::{BoxError, Connection, Connections, Sso, async_trait};
///
/// struct List(Vec<Connection>);
///
/// #[async_trait]
/// impl Connections for List {
///     async fn by_id(&self, id: &str) -> Result<Option<Connection>, BoxError> {
///         Ok(self.0.iter().find(|row| row.id() == id).cloned())
///     }
///
///     async fn by_domain(&self, domain: &str) -> Result<Option<Connection>, BoxError> {
///         let is_it = |own: &str| Connection::normalize_domain(own).as_deref() == Some(domain);
///         Ok(self.0.iter().find(|row| row.domains().any(is_it)).cloned())
///     }
/// }
///
/// let sso = Sso::builder("https://app.example.com").connections(List(Vec::new())).build()?;
/// # Ok::<(), idaas_core::ConfigError>(())
/// ```
///
/// Answers are cached, so do not cache them yourself or read a replica that lags. `Ok(None)` from
/// `by_id` ends the connection's sessions for good, so return `Err` if you cannot tell. An error is
/// logged, and the last good copy stays in use for a while. If the row itself is invalid, return a
/// [`ConfigError`](crate::ConfigError) from `by_id`. The connection then answers 503 until it is
/// repaired, and keeps its sessions.
#[async_trait]
pub trait Connections: Send + Sync + 'static {
    /// The connection with this id, enabled or not. The id may come from any visitor, and has up to
    /// 64 letters, digits, `-` and `_`.
    async fn by_id(&self, id: &str) -> Result<Option<Connection>, BoxError>;

    /// The one connection that holds exactly this domain, which is
    /// [normalized](Connection::normalize_domain). If several list a domain, only the one that you
    /// return here may sign in its users.
    async fn by_domain(&self, domain: &str) -> Result<Option<Connection>, BoxError>;

    /// Gets the outcome of a [test login](crate::Sso::test_login_url), with the connection as it was
    /// tested. Use it to let a customer enable only what has worked.
    async fn tested(
        &self,
        _connection: &Connection,
        _outcome: Result<&User, &Error>,
    ) -> Result<(), BoxError> {
        Ok(())
    }
}
