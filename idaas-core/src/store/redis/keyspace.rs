//! The keys under one prefix, and typed commands on them.

use std::fmt::{self, Write};
use std::sync::Arc;

use redis::{Cmd, FromRedisValue, Pipeline, Value};

use super::address::Address;
use super::connector::Connector;
use super::explain::{UNEXPECTED_REPLY, explain};
use super::server::Server;
use crate::store::error::StoreError;

const KEY_DIGITS: usize = 64;

#[derive(Clone)]
pub(super) struct Keyspace {
    connector: Arc<Connector>,
    pub(super) prefix: String,
}

impl Keyspace {
    pub(super) fn new(address: &Address, prefix: String) -> Self {
        Self { connector: Connector::new(Server::new(address.clone(), &prefix)), prefix }
    }

    pub(super) fn name(&self, kind: char, key: impl fmt::Display) -> String {
        let mut name = String::with_capacity(self.prefix.len() + 2 + KEY_DIGITS);
        write!(name, "{}{kind}:{key}", self.prefix).ok();
        name
    }

    /// Runs a command whose key is `name`.
    pub(super) async fn run<T: FromRedisValue>(
        &self,
        name: &str,
        command: &Cmd,
    ) -> Result<T, StoreError> {
        let [reply] = self.run_all(name, redis::pipe().add_command(command.clone())).await?;
        parse(reply)
    }

    /// Runs `N` commands whose key is `name`. Any reply but the last may be an error.
    pub(super) async fn run_all<const N: usize>(
        &self,
        name: &str,
        pipeline: &Pipeline,
    ) -> Result<[Value; N], StoreError> {
        self.connector.query(name, pipeline).await?.try_into().map_err(|_| unexpected())
    }
}

pub(super) fn parse<T: FromRedisValue>(reply: Value) -> Result<T, StoreError> {
    let reply = reply
        .extract_error()
        .map_err(|error| StoreError::new(format!("Redis {}", explain(&error))))?;
    T::from_redis_value(reply).map_err(|_| unexpected())
}

fn unexpected() -> StoreError {
    StoreError::new(format!("Redis {UNEXPECTED_REPLY}"))
}
