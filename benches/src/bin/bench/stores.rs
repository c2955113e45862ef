//! Guarded requests per second on each store, beside axum-login on tower-sessions with Redis.
//!
//! The requests go round all of a server's sessions. A debug build makes one short round of each
//! table, which shows only that the benchmark works.

use std::net::SocketAddr;
use std::time::Duration;

use idaas_benches::{inputs, logins, runtime};
use idaas_core::store::RedisStore;

use crate::delay;
use crate::redis::{Redis, round_trip};
use crate::store_server::{CACHE, Framework, SESSIONS, Server, Setup, Stack, url};
use crate::timing::{Candidate, Rounds, paired, quantile};

const IS_TRIAL: bool = cfg!(debug_assertions);
const ADDED_LATENCY: Duration = Duration::from_millis(1);
const ROUNDS_PER_PROCESS: usize = if IS_TRIAL { 1 } else { 3 };
const WARM_UP: Duration = Duration::from_millis(200);
const SHORT_TURN: Duration = Duration::from_millis(400);
/// A turn of the cache is just under its lifetime, so that each session misses it once, as under a
/// steady load. A short turn would start cold and miss too often, or start warm and never miss.
const LONG_TURN: Duration = CACHE.saturating_sub(Duration::from_millis(100));

pub fn run() {
    let redis = Redis::start();
    let (near, far) = (redis.address, delay::proxy(redis.address, ADDED_LATENCY));
    println!(
        "{SESSIONS} sessions, 64 connections, one worker, a cache of {CACHE:?}. A round trip to \
         Redis takes {:.0} µs on loopback and {:.0} µs with the delay.",
        round_trip(near),
        round_trip(far)
    );
    let bench = Bench { redis: &redis, far };

    println!("axum");
    let stacks = [
        Stack::Memory,
        Stack::Cached(near),
        Stack::Redis(near),
        Stack::PeerWithPool(near),
        Stack::PeerWithOne(near),
        Stack::Cached(far),
        Stack::Redis(far),
        Stack::PeerWithPool(far),
        Stack::PeerWithOne(far),
    ];
    let rounds = bench.table(Framework::Axum, 3, 5, stacks);
    let rates = rounds.medians();
    for (place, [cached, ours, pool, one]) in [(near, [1, 2, 3, 4]), (far, [5, 6, 7, 8])] {
        let peer: usize = if rates[pool] > rates[one] { pool } else { one };
        let ratio = |index: usize| rounds.median(|round| round[index] / round[peer]);
        println!(
            "  {}: {:.2} times the faster axum-login without the cache, {:.2} times with it",
            bench.place(place),
            ratio(ours),
            ratio(cached)
        );
    }

    println!("actix-web");
    let [memory, cached, ours, _, _, far_cached, far_ours, _, _] = stacks;
    bench.table(Framework::Actix, 3, 3, [memory, cached, ours, far_cached, far_ours]);

    println!("axum, each user in 1,000 groups");
    bench.table(Framework::Axum, 1000, 2, [memory, cached, ours]);

    println!(
        "{:.0} bytes of Redis for each session, with its tag and its replay record",
        bytes_per_session(&redis)
    );
}

struct Bench<'a> {
    redis: &'a Redis,
    /// The address of the proxy that adds the latency.
    far: SocketAddr,
}

/// What a candidate has done in all of its turns.
#[derive(Clone, Copy, Default)]
struct Totals {
    requests: f64,
    commands: f64,
    writes: f64,
}

impl Bench<'_> {
    /// Prints a row for each stack, with its ratio to the first. Each stack runs in several
    /// processes, one after the other, because the state of a process's allocator shifts its rate.
    fn table<const N: usize>(
        &self,
        framework: Framework,
        groups: usize,
        processes: usize,
        stacks: [Stack; N],
    ) -> Rounds<N> {
        let mut totals = [Totals::default(); N];
        let by_process: Vec<Rounds<N>> = (0..if IS_TRIAL { 1 } else { processes })
            .map(|_| {
                self.rounds(stacks.map(|stack| Setup { framework, stack, groups }), &mut totals)
            })
            .collect();
        let ratio = |rounds: &Rounds<N>, index: usize| rounds.median(|all| all[index] / all[0]);
        let ranges: [[f64; 2]; N] = std::array::from_fn(|index| {
            let mut each: Vec<f64> = by_process.iter().map(|rounds| ratio(rounds, index)).collect();
            [0.0, 1.0].map(|share| quantile(&mut each, share))
        });
        let rounds = Rounds::joined(by_process);
        for (index, rate) in rounds.medians().into_iter().enumerate() {
            let ([least, most], Totals { requests, commands, writes }) =
                (ranges[index], totals[index]);
            println!(
                "  {:<38}{rate:>7.0} requests/s, {:.3} of memory ({least:.3} to {most:.3} by \
                 process); {:.3} Redis commands each, {writes:.0} writes in all",
                self.name(stacks[index]),
                ratio(&rounds, index),
                commands / requests
            );
        }
        rounds
    }

    /// Starts a server for each setup, and lets them take turns.
    fn rounds<const N: usize>(&self, setups: [Setup; N], totals: &mut [Totals; N]) -> Rounds<N> {
        self.redis.empty();
        let mut totals = totals.iter_mut();
        let mut candidates = setups.map(|setup| {
            let (server, totals) = (Server::start(setup), totals.next().unwrap());
            let mut is_warm = false;
            move || match std::mem::replace(&mut is_warm, true) {
                true => self.turn(&server, setup.stack, totals),
                false => server.load(WARM_UP).rate,
            }
        });
        paired(ROUNDS_PER_PROCESS, candidates.each_mut().map(|turn| turn as Candidate<'_>))
    }

    /// Returns the requests per second.
    fn turn(&self, server: &Server, stack: Stack, totals: &mut Totals) -> f64 {
        // The memory store runs as long as the cache, so that wrk's start weighs the same in both.
        let is_long = !IS_TRIAL && matches!(stack, Stack::Memory | Stack::Cached(_));
        let counts = || {
            ["total_commands_processed:", "rdb_changes_since_last_save:"]
                .map(|label| self.redis.stat(label))
        };
        let before = counts();
        let load = server.load(if is_long { LONG_TURN } else { SHORT_TURN });
        let after = counts();
        totals.requests += load.requests;
        totals.commands += after[0] - before[0];
        totals.writes += after[1] - before[1];
        load.rate
    }

    fn name(&self, stack: Stack) -> String {
        let (name, redis) = match stack {
            Stack::Memory => return "memory".to_owned(),
            Stack::Redis(redis) => ("Redis", redis),
            Stack::Cached(redis) => ("Redis with the cache", redis),
            Stack::PeerWithPool(redis) => ("axum-login, pool of 6", redis),
            Stack::PeerWithOne(redis) => ("axum-login, 1 connection", redis),
        };
        format!("{}, {name}", self.place(redis))
    }

    fn place(&self, redis: SocketAddr) -> String {
        if redis == self.far { format!("{ADDED_LATENCY:?} away") } else { "loopback".to_owned() }
    }
}

/// These are whole logins, with every claim that IDaaS usually sends.
fn bytes_per_session(redis: &Redis) -> f64 {
    let count: usize = if IS_TRIAL { 50 } else { 5000 };
    let store = RedisStore::new(&url(redis.address)).unwrap();
    let sso = logins::builder().provider("corp", logins::jwt()).store(store).build().unwrap();
    redis.empty();
    let (layer, before) = (idaas_tower::SsoLayer::new(sso), redis.stat("used_memory:"));
    runtime().block_on(async {
        for number in 0..count {
            let callback = logins::callback(&inputs::token_of_size(number, 1), "");
            logins::session_cookie(&logins::send(&layer, callback).await);
        }
    });
    (redis.stat("used_memory:") - before) / count as f64
}
