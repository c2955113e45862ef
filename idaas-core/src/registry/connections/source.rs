//! Calls the application's [`Connections`] under a timeout, and checks that an answer fits its
//! question.

use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use super::contract::Connections;
use crate::base::error::{BoxError, ConfigError, Error, error};
use crate::base::fetch::causes;
use crate::base::log::{Quoted, one_line};
use crate::base::movable::on_async_thread;
use crate::user::User;

#[derive(Clone)]
pub(super) struct Source {
    pub(super) connections: Arc<dyn Connections>,
    pub(super) timeout: Duration,
}

/// What the source has under an id or a domain.
pub(super) enum Row {
    Found(Connection),
    Missing,
    /// There is something, but it cannot be read as a connection.
    Broken(ConfigError),
}

impl Source {
    pub(super) async fn by_id(&self, id: &str) -> Result<Row, Error> {
        // A database may ignore case, and one connection must not appear under many ids.
        self.row(self.connections.by_id(id), |found| found.id() == id).await
    }

    pub(super) async fn by_domain(&self, domain: &str) -> Result<Row, Error> {
        let lists_it = |found: &Connection| found.valid_domains().any(|own| own == domain);
        self.row(self.connections.by_domain(domain), lists_it).await
    }

    /// A failure is only logged, so that the customer still sees how their test went.
    pub(super) async fn tested(&self, connection: &Connection, outcome: Result<&User, &Error>) {
        let call = self.timed(self.connections.tested(connection, outcome)).await;
        if let Err(cause) = call {
            let (provider, detail) = (connection.id(), one_line(&causes(&*cause)).into_owned());
            tracing::error!(provider, detail, "`Connections::tested` failed");
        }
    }

    async fn row(
        &self,
        call: impl Future<Output = Result<Option<Connection>, BoxError>>,
        fits: impl Fn(&Connection) -> bool,
    ) -> Result<Row, Error> {
        match self.timed(call).await {
            Ok(found) => Ok(found.filter(fits).map_or(Row::Missing, Row::Found)),
            Err(cause) => cause.downcast().map(|broken| Row::Broken(*broken)).map_err(|cause| {
                let cause = causes(&*cause);
                error!(
                    ConnectionUnavailable,
                    "the source of connections failed: {}",
                    Quoted(&cause)
                )
            }),
        }
    }

    async fn timed<T>(
        &self,
        call: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, BoxError> {
        let late =
            |_| format!("no answer within {:?} (`connections.source_timeout`)", self.timeout);
        tokio::time::timeout(self.timeout, on_async_thread(call)).await.map_err(late)?
    }
}
