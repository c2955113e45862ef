//! Limits how often visitors can have the source asked about an id or a domain that does not exist.
//!
//! Each such lookup is counted before it is made, and given back if it finds something. A client
//! has only a share of the whole, so that one client cannot keep real customers from being loaded.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use parking_lot::Mutex;

use crate::base::error::{Error, refuse};

/// Clients are hashed into this many counters, so that the memory is fixed.
const COUNTERS: usize = 256;
/// One client may make the `unknown_lookups` of a second, divided by this.
const SHARES: u32 = 5;

pub(super) struct LookupLimit {
    per_second: u32,
    hasher: RandomState,
    counts: Mutex<Counts>,
}

struct Counts {
    /// Unix seconds.
    second: u64,
    total: u32,
    by_client: [u32; COUNTERS],
}

/// One counted lookup.
pub(super) struct Receipt {
    second: u64,
    counter: usize,
}

impl LookupLimit {
    pub(super) fn new(per_second: u32) -> Self {
        Self { per_second, hasher: RandomState::new(), counts: Mutex::new(Counts::new(0)) }
    }

    pub(super) fn spend(&self, client: Option<IpAddr>, second: u64) -> Result<Receipt, Error> {
        // One subscriber often has a whole IPv6 /48.
        let network = client.map(|address| match address {
            IpAddr::V4(address) => u128::from(address.to_bits()),
            IpAddr::V6(address) => address.to_bits() >> 80 << 80,
        });
        let counter = self.hasher.hash_one(network) as usize % COUNTERS;
        // Without addresses, all visitors look like one client.
        let share = self.per_second.div_ceil(if client.is_some() { SHARES } else { 1 });
        let mut counts = self.counts.lock();
        if counts.second != second {
            *counts = Counts::new(second);
        }
        // A client's first lookup always goes through, so that a few others cannot lock it out.
        let own = counts.by_client[counter];
        if own >= share || own > 0 && counts.total >= self.per_second {
            refuse!(
                TooManyAttempts,
                "too many lookups of unknown connections or domains in one second \
                 (`connections.unknown_lookups`); behind a proxy, see `trusted_proxies`"
            );
        }
        counts.total += 1;
        counts.by_client[counter] += 1;
        Ok(Receipt { second, counter })
    }

    pub(super) fn refund(&self, receipt: Receipt) {
        let Counts { second, total, by_client } = &mut *self.counts.lock();
        if *second == receipt.second {
            *total = total.saturating_sub(1);
            by_client[receipt.counter] = by_client[receipt.counter].saturating_sub(1);
        }
    }
}

impl Counts {
    fn new(second: u64) -> Self {
        Self { second, total: 0, by_client: [0; COUNTERS] }
    }
}
