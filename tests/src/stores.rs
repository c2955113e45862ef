//! Real Redis and PostgreSQL servers, each with its own folder and port.

use std::os::unix::process::CommandExt;
use std::process::Command;

use redis::{FromRedisValue, RedisResult};
use tempfile::TempDir;
use tower_sessions_sqlx_store::PostgresStore;
use tower_sessions_sqlx_store::sqlx::PgPool;

use crate::process::{Process, eventually, free_port};

pub struct Redis {
    pub url: String,
    pub port: u16,
    pub process: Option<Process>,
    args: Vec<String>,
    folder: TempDir,
}

impl Redis {
    /// It writes each change to disk, so that it can be killed.
    pub async fn start(args: &[&str]) -> Self {
        let mut redis = Self::stopped(args);
        redis.restart().await;
        redis
    }

    fn stopped(args: &[&str]) -> Self {
        let port = free_port();
        Self {
            url: format!("redis://127.0.0.1:{port}/"),
            port,
            process: None,
            args: args.iter().map(ToString::to_string).collect(),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// A replica that has caught up with `primary`.
    pub async fn replica_of(primary: &Self) -> Self {
        primary.run::<()>(&["CONFIG", "SET", "repl-diskless-sync-delay", "0"]);
        let replica = Self::start(&["--replicaof", "127.0.0.1", &primary.port.to_string()]).await;
        eventually("the replica catches up", async || {
            replica.run::<String>(&["INFO", "replication"]).contains("master_link_status:up")
        })
        .await;
        replica
    }

    /// A Sentinel that watches `primary` under the name `main`, and decides on a failover alone.
    /// `more` holds further lines for its configuration file.
    pub async fn sentinel(primary: &Self, more: &str) -> Self {
        let mut sentinel = Self::stopped(&[]);
        let (file, port) = (sentinel.folder.path().join("sentinel.conf"), sentinel.port);
        let monitor = format!("sentinel monitor main 127.0.0.1 {} 1", primary.port);
        std::fs::write(&file, format!("bind 127.0.0.1\nport {port}\n{monitor}\n{more}\n")).unwrap();
        let mut command = Command::new("redis-server");
        command.arg(file).arg("--sentinel").current_dir(&sentinel.folder);
        sentinel.process = Some(Process::start(&mut command, port).await);
        sentinel
    }

    /// Three primaries that share the slots, then their replicas.
    pub async fn cluster(replicas: usize) -> Vec<Self> {
        Self::cluster_with(replicas, &[]).await
    }

    /// A node that belongs to no cluster yet.
    pub async fn node(args: &[&str]) -> Self {
        let bus = free_port().to_string();
        let usual = ["--cluster-enabled", "yes", "--cluster-port", &bus];
        Self::start(&[&usual, &["--repl-diskless-sync-delay", "0"][..], args].concat()).await
    }

    pub async fn cluster_with(replicas: usize, args: &[&str]) -> Vec<Self> {
        let timeout = ["--cluster-node-timeout", if replicas == 0 { "60000" } else { "2000" }];
        let mut nodes = Vec::new();
        for _ in 0..3 + 3 * replicas {
            nodes.push(Self::node(&[&timeout, args].concat()).await);
        }
        let addresses = nodes.iter().map(Self::address);
        let created = Command::new("redis-cli")
            .args(["--cluster", "create"])
            .args(addresses)
            .args(["--cluster-yes", "--cluster-replicas", &replicas.to_string()])
            .output()
            .unwrap();
        assert!(created.status.success(), "{created:?}");
        for node in &nodes {
            eventually("the cluster forms", async || {
                node.run::<String>(&["CLUSTER", "INFO"]).contains("state:ok")
                    && !node.run::<String>(&["INFO", "replication"]).contains("link_status:down")
            })
            .await;
        }
        nodes
    }

    pub async fn restart(&mut self) {
        self.process = None;
        let mut command = Command::new("redis-server");
        command.args([
            "--bind",
            "127.0.0.1",
            "--port",
            &self.port.to_string(),
            "--save",
            "",
            "--appendonly",
            "yes",
            "--appendfsync",
            "no",
        ]);
        self.process = Some(
            Process::start(command.args(&self.args).current_dir(&self.folder), self.port).await,
        );
    }

    /// Sentinel closes the clients of each server whose role it changes. So a command that loses its
    /// connection is sent once more.
    pub fn run<T: FromRedisValue>(&self, words: &[&str]) -> T {
        match self.try_run(words) {
            Err(error) if error.is_connection_dropped() => self.try_run(words).unwrap(),
            reply => reply.unwrap(),
        }
    }

    pub fn try_run<T: FromRedisValue>(&self, words: &[&str]) -> RedisResult<T> {
        let mut connection = redis::Client::open(&*self.url)?.get_connection()?;
        redis::cmd(words[0]).arg(&words[1..]).query(&mut connection)
    }

    /// The host and port.
    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn keys(&self) -> Vec<String> {
        self.run(&["KEYS", "*"])
    }
}

pub struct Postgres {
    url: String,
    process: Process,
    _folder: TempDir,
}

impl Postgres {
    pub async fn start() -> Self {
        const NOBODY: u32 = 65534;
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        // PostgreSQL refuses to run as root.
        let is_root = std::os::unix::fs::chown(&folder, Some(NOBODY), None).is_ok();
        let versions = std::fs::read_dir("/usr/lib/postgresql").expect("PostgreSQL; use tests/run");
        let programs = versions
            .map(|version| version.unwrap().path().join("bin"))
            .filter(|bin| bin.join("initdb").exists())
            .max()
            .unwrap();
        let command = |name: &str| {
            let mut command = Command::new(programs.join(name));
            if is_root {
                command.uid(NOBODY).gid(NOBODY);
            }
            command.current_dir(&folder).env("LC_ALL", "C").args(["-D", "data"]);
            command
        };
        let made = command("initdb")
            .args(["--no-sync", "-A", "trust", "-U", "test", "-E", "UTF8"])
            .output()
            .unwrap();
        assert!(made.status.success(), "{made:?}");
        let process = Process::start(
            command("postgres").args(["-F", "-h", "127.0.0.1", "-k", "", "-p", &port.to_string()]),
            port,
        )
        .await;
        let postgres = Self {
            url: format!("postgres://test@127.0.0.1:{port}/postgres"),
            process,
            _folder: folder,
        };
        eventually("PostgreSQL is ready", async || PgPool::connect(&postgres.url).await.is_ok())
            .await;
        postgres.store().await.migrate().await.unwrap();
        postgres
    }

    /// With connections of its own, as another instance would have.
    pub async fn store(&self) -> PostgresStore {
        PostgresStore::new(PgPool::connect(&self.url).await.unwrap())
    }
}

/// Killing it would leave its children behind.
impl Drop for Postgres {
    fn drop(&mut self) {
        self.process.signal("QUIT");
        self.process.wait();
    }
}
