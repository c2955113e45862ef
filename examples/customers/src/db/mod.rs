//! The SQLite database. `schema.sql` describes its tables.

mod connections;
mod customers;
mod users;

use std::path::Path;

use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions};

pub(crate) use self::customers::{Added, Customer, Settings};
pub(crate) use self::users::Member;

#[derive(Clone)]
pub(crate) struct Database {
    pool: SqlitePool,
}

impl Database {
    pub(crate) async fn open(file: Option<&Path>) -> sqlx::Result<Self> {
        let (pool, options) = (SqlitePoolOptions::new(), SqliteConnectOptions::new());
        let pool = match file {
            Some(file) => {
                let options = options.filename(file).create_if_missing(true);
                pool.connect_with(options.journal_mode(SqliteJournalMode::Wal)).await?
            }
            // A database in memory lasts only as long as its one connection.
            None => {
                let pool = pool.max_connections(1).idle_timeout(None).max_lifetime(None);
                pool.test_before_acquire(false).connect_with(options.in_memory(true)).await?
            }
        };
        sqlx::raw_sql(include_str!("../../schema.sql")).execute(&pool).await?;
        Ok(Self { pool })
    }
}
