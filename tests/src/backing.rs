//! The published tower-sessions stores, each with its stock settings and on a database of its own.

use idaas_core::store::TowerSessionsStore;
use tempfile::TempDir;
use tower_sessions_redis_store::RedisStore;
use tower_sessions_redis_store::fred::prelude::{ClientLike, Config, Pool};
use tower_sessions_sqlx_store::SqliteStore;
use tower_sessions_sqlx_store::sqlx::SqlitePool;

use crate::app::SECRET;
use crate::stores::{Postgres, Redis};

pub enum Database {
    Postgres(Postgres),
    Redis(Redis),
    Sqlite(Sqlite),
}

impl Database {
    pub async fn postgres() -> Self {
        Self::Postgres(Postgres::start().await)
    }

    pub async fn redis() -> Self {
        Self::Redis(Redis::start(&[]).await)
    }

    pub async fn sqlite() -> Self {
        let sqlite = Sqlite::without_table();
        sqlite.store().await.migrate().await.unwrap();
        Self::Sqlite(sqlite)
    }

    /// Our store with connections of its own, as an instance of an application has it.
    pub async fn instance(&self) -> TowerSessionsStore {
        let store = match self {
            Self::Postgres(postgres) => TowerSessionsStore::new(postgres.store().await, SECRET),
            Self::Redis(redis) => TowerSessionsStore::new(redis_store(redis).await, SECRET),
            Self::Sqlite(sqlite) => TowerSessionsStore::new(sqlite.store().await, SECRET),
        };
        store.unwrap()
    }

    pub async fn two_instances(&self) -> [TowerSessionsStore; 2] {
        [self.instance().await, self.instance().await]
    }
}

/// A database file. It has SQLite's default journal, in which a writer also locks out readers.
pub struct Sqlite {
    folder: TempDir,
}

impl Sqlite {
    pub fn without_table() -> Self {
        Self { folder: tempfile::tempdir().unwrap() }
    }

    pub async fn store(&self) -> SqliteStore {
        let url = format!("sqlite://{}/sessions.db?mode=rwc", self.folder.path().display());
        SqliteStore::new(SqlitePool::connect(&url).await.unwrap())
    }
}

/// The pool has six connections, as in that crate's documentation.
async fn redis_store(redis: &Redis) -> RedisStore<Pool> {
    let pool = Pool::new(Config::from_url(&redis.url).unwrap(), None, None, None, 6).unwrap();
    pool.init().await.unwrap();
    RedisStore::new(pool)
}
