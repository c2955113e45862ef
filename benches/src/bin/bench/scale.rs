//! A million sessions in the memory store.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use axum::Router;
use http::HeaderValue;
use idaas_benches::{axum_apps, cookies, inputs, logins, runtime};
use idaas_core::store::MemoryStore;
use idaas_core::{Clock, Sso};
use idaas_tower::SsoLayer;
use jsonwebtoken::{EncodingKey, Header};

use crate::timing::{each, micros, paired, tail};

const MILLION: usize = 1_000_000;

/// The real time plus some milliseconds.
#[derive(Clone, Default)]
struct Ahead(Arc<AtomicU64>);

impl Clock for Ahead {
    fn now(&self) -> SystemTime {
        SystemTime::now() + Duration::from_millis(self.0.load(Relaxed))
    }
}

struct Site {
    sso: Sso,
    clock: Ahead,
    store: MemoryStore,
}

impl Site {
    fn new() -> Self {
        let clock = Ahead::default();
        let store = MemoryStore::new_with_clock(4 << 30, clock.clone());
        let sso = logins::builder()
            .provider("corp", logins::jwt().shared_secret(logins::SECRET))
            .clock(clock.clone())
            .store(store.clone());
        Self { sso: sso.build().unwrap(), clock, store }
    }

    /// A real login. HS256 only spares the benchmark a million RSA signatures.
    async fn log_in(&self, number: usize) -> String {
        let claims = inputs::claims(
            number,
            self.clock.now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64,
        );
        let token = jsonwebtoken::encode(
            &Header::default(),
            &claims,
            &EncodingKey::from_secret(logins::SECRET.as_bytes()).unwrap(),
        )
        .unwrap();
        let layer = SsoLayer::new(self.sso.clone());
        let callback = logins::callback(&token, &logins::pending(&layer).await);
        logins::session_cookie(&logins::send(&layer, callback).await)
    }

    /// Over fifty minutes, so that the replay records of the last eleven are still there.
    async fn fill(&self, sessions: &mut [[u8; 65]]) {
        let step = 3_000_000 / sessions.len() as u64;
        for (number, session) in sessions.iter_mut().enumerate() {
            self.clock.0.fetch_add(step, Relaxed);
            session.copy_from_slice(self.log_in(number).await.as_bytes());
        }
    }
}

fn header(session: &[u8; 65]) -> HeaderValue {
    cookies(str::from_utf8(session).unwrap()).parse().unwrap()
}

pub fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status
        .split("VmRSS:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024.0
}

/// Each request is a random one of these users. A round is long enough to warm the cache for a
/// thousand of them.
fn pings(router: Router, sessions: &[[u8; 65]]) -> impl FnMut() -> f64 {
    let (runtime, mut router) = (runtime(), axum_apps::ready(router));
    move || {
        let headers: Vec<_> =
            (0..20_000).map(|_| header(fastrand::choice(sessions).unwrap())).collect();
        runtime.block_on(each(headers.into_iter(), async |cookie| {
            axum_apps::ping(&mut router, cookie).await
        }))
    }
}

pub fn run() {
    let (small, large, runtime) = (Site::new(), Site::new(), runtime());
    let (mut few, mut many) = (vec![[1; 65]; 1000], vec![[1; 65]; MILLION]);
    runtime.block_on(small.fill(&mut few));
    let before = resident_bytes();
    runtime.block_on(large.fill(&mut many));
    println!(
        "{:.0} bytes for each of a million sessions, with {} replay records; the claims are {} bytes of JSON",
        (resident_bytes() - before) / MILLION as f64,
        large.store.entries() - MILLION,
        inputs::claims(0, inputs::now()).to_string().len()
    );

    // Every session gets the touch that it is due, once a minute.
    for (site, sessions) in [(&small, &few), (&large, &many)] {
        let mut router = axum_apps::ready(axum_apps::ours(&site.sso));
        runtime.block_on(each(sessions.iter(), async |session| {
            axum_apps::ping(&mut router, header(session)).await
        }));
    }
    let rounds = paired(
        61,
        [
            &mut pings(axum_apps::bare(), &few),
            &mut pings(axum_apps::ours(&small.sso), &few),
            &mut pings(axum_apps::ours(&large.sso), &many),
            &mut pings(axum_apps::ours(&large.sso), &many[..1000]),
        ],
    );
    let [small_time, all, some] =
        [1, 2, 3].map(|index| rounds.median(|round| round[index] - round[0]));
    println!(
        "the guard adds {small_time:.3} µs at 1,000 sessions and {all:.3} µs at a million: {:.2} times",
        all / small_time
    );
    println!("with 1,000 of the million active, {some:.3} µs: {:.2} times", some / small_time);
    sweep(&large, &many[..1000]);
}

/// All but the active sessions expire at once, and logins on another thread sweep them.
fn sweep(site: &Site, active: &[[u8; 65]]) {
    let (runtime, mut router, done) =
        (runtime(), axum_apps::ready(axum_apps::ours(&site.sso)), AtomicBool::new(false));
    let mut round = |latencies: &mut Vec<f64>| {
        runtime.block_on(each(active.iter().map(header), async |cookie| {
            let start = Instant::now();
            axum_apps::ping(&mut router, cookie).await;
            latencies.push(micros(start.elapsed()));
        }))
    };
    for _ in 0..2 {
        site.clock.0.fetch_add(2_000_000, Relaxed);
        round(&mut Vec::new());
    }
    let (mut quiet, mut sweeping) = (Vec::new(), Vec::new());
    (0..100).for_each(|_| _ = round(&mut quiet));
    let mut logins = std::thread::scope(|scope| {
        let logins = scope.spawn(|| {
            let (runtime, mut latencies) = (idaas_benches::runtime(), Vec::new());
            while site.store.entries() > MILLION / 20 {
                let start = Instant::now();
                runtime.block_on(site.log_in(latencies.len()));
                latencies.push(micros(start.elapsed()));
            }
            done.store(true, Relaxed);
            latencies
        });
        while !done.load(Relaxed) {
            round(&mut sweeping);
        }
        logins.join().unwrap()
    });
    println!("guarded requests before the sweep: {}", tail(&mut quiet));
    println!("guarded requests during the sweep: {}", tail(&mut sweeping));
    println!("the {} logins that swept: {}", logins.len(), tail(&mut logins));
}
