//! Grows each input that a customer controls tenfold, and checks what is allocated against its size.
//!
//! It is a program of its own with one test, because the allocator counts for the whole process.

mod inputs;

use std::alloc::System;

use fastrand::Rng;
use idaas_core::{BoxError, Connection, Connections, async_trait};
use idaas_tests::{Adapter, oidc};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

use inputs::{CASES, Case, Input, Request};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// What a login with no large input may allocate, with the test's own client and store.
const BASE_BYTES: usize = 2 << 20;
/// What may be allocated in all, freed or not, for each byte of input. Small JSON objects take most.
const BYTES_PER_BYTE: usize = 120;

struct OneRow(Connection);

#[async_trait]
impl Connections for OneRow {
    async fn by_id(&self, id: &str) -> Result<Option<Connection>, BoxError> {
        Ok((id == self.0.id()).then(|| self.0.clone()))
    }

    async fn by_domain(&self, _: &str) -> Result<Option<Connection>, BoxError> {
        Ok(Some(self.0.clone()))
    }
}

struct Cost {
    input_bytes: usize,
    bytes: usize,
    allocations: usize,
}

/// Counts everything from the first read of the connection to the last answer.
async fn cost(case: &Case, seed: u64, count: usize) -> Cost {
    let plan = Adapter::Axum.plan().at("https://app.test");
    let issuer = Adapter::Axum
        .plan()
        .at(&plan.url)
        .start(|sso| sso.provider("corp", idaas_tests::app::jwt()));
    let Input { row, replies, request } = (case.make)(&issuer, &mut Rng::with_seed(seed), count);
    let replies_bytes: usize = replies.iter().map(|(_, body)| body.len()).sum();
    let input_bytes = serde_json::to_string(&row).unwrap().len() + replies_bytes + request.len();
    let http = oidc::idp();
    replies.iter().for_each(|(path, body)| http.set(path, 200, body));
    let app =
        plan.start(|sso| sso.connections(OneRow(row)).unchecked_connection_client(http.clone()));
    let browser = app.browser();

    let region = Region::new(ALLOCATOR);
    let reply = match &request {
        Request::Get(url, (name, value)) => browser.replacing(name, value).visit(url).await,
        Request::Post(name, value) => {
            browser.post_from_idp("/sso/corp/callback", &[(name, value)]).await
        }
        Request::Events(token) => app.post_event_token("corp", token).await,
        Request::Oidc => {
            let idp = oidc::Scripted { app, http };
            browser
                .visit(&idp.answer(&browser.get("/sso/corp/login").await, serde_json::json!({})))
                .await
        }
    };
    let used = region.change();
    assert_eq!(reply.status, case.status, "{} of {count}: {}", case.name, reply.log());
    Cost {
        input_bytes,
        bytes: used.bytes_allocated,
        allocations: used.allocations + used.reallocations,
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn ten_times_the_input_allocates_about_ten_times_as_much_at_most() {
    for (case, seed) in CASES.iter().flat_map(|case| [1, 2].map(|seed| (case, seed))) {
        let count = Rng::with_seed(seed).usize(case.most / 20..=case.most / 10);
        // The first run also pays for what is set up once in a process.
        cost(case, seed, 1).await;
        let mut costs = Vec::new();
        for count in [1, count, 10 * count] {
            costs.push(cost(case, seed, count).await);
        }
        let [base, small, large] = &costs[..] else { unreachable!() };
        let shown = format!(
            "{}, seed {seed}: {} bytes in, {} allocated in {} pieces; then {}, {} and {}",
            case.name,
            small.input_bytes,
            small.bytes,
            small.allocations,
            large.input_bytes,
            large.bytes,
            large.allocations
        );
        println!("{shown}");
        // Taking the base away keeps it from hiding a growth that is faster than linear. Buffers
        // double, so linear growth can show as up to twenty times.
        let is_linear = |of: fn(&Cost) -> usize| {
            of(large).saturating_sub(of(base)) <= 20 * of(small).saturating_sub(of(base)) + of(base)
        };
        assert!(is_linear(|cost| cost.bytes) && is_linear(|cost| cost.allocations), "{shown}");
        assert!(large.bytes <= BASE_BYTES + BYTES_PER_BYTE * large.input_bytes, "{shown}");
    }
}
