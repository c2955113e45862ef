//! The cookies for wanted pages that do not fit in their state.
//!
//! Each holds a state of its own that has the whole page. There are [`SLOTS`] cookie names, so the
//! total size is bounded although parallel requests cannot see each other's cookies. A long state
//! runs on through the following slots. If one of them is overwritten, its login still finishes, on
//! the shorter page that went to the IdP.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use super::state::Facts;
use crate::provider::state_id;
use crate::session::cookies::Cookies;
use crate::session::seal::Sealer;
use crate::web::request::Request;

const SUFFIX: &str = "-page-";
const SLOTS: usize = 5;
const SLOT_LEN: usize = 580;
/// Ends a cookie whose state goes on in the next slot.
const MORE: char = '.';
/// The longest state. All of our cookies together then stay under 4 KiB.
pub(super) const MAX_LEN: usize = SLOTS * SLOT_LEN;

/// A state that was read from page cookies.
pub(super) struct KeptPage {
    pub(super) state: String,
    pub(super) facts: Facts,
    slots: Vec<usize>,
}

impl KeptPage {
    pub(super) fn belongs_to(&self, state: &str) -> bool {
        state_id(&self.state) == state_id(state)
    }

    /// The `Set-Cookie` values that remove it.
    pub(super) fn clear(&self, cookies: &Cookies) -> Vec<String> {
        self.slots.iter().map(|slot| cookies.clear(&format!("{SUFFIX}{slot}"))).collect()
    }
}

pub(super) fn read(cookies: &Cookies, sealer: &Sealer, request: &Request) -> Vec<KeptPage> {
    let mut values = [""; SLOTS];
    for (suffix, value) in cookies.ours(&request.headers) {
        let slot = suffix.strip_prefix(SUFFIX).and_then(|slot| slot.parse::<usize>().ok());
        if let Some(place) = slot.and_then(|slot| values.get_mut(slot)) {
            *place = value;
        }
    }
    let starting_at = |first: usize| {
        let facts = Facts::open(sealer, values[first])?;
        let mut kept = KeptPage { state: String::new(), facts, slots: Vec::new() };
        for slot in run(first, SLOTS) {
            kept.slots.push(slot);
            kept.state.push_str(values[slot].trim_end_matches(MORE));
            if !values[slot].ends_with(MORE) {
                break;
            }
        }
        Some(kept)
    };
    (0..SLOTS).filter(|slot| !values[*slot].is_empty()).filter_map(starting_at).collect()
}

/// Chooses the slots for new pages.
#[derive(Default)]
pub(super) struct PageWriter {
    /// Free slots are taken in turn, so that tabs which open together rarely get the same one.
    next_slot: AtomicUsize,
}

impl PageWriter {
    /// The `Set-Cookie` values that keep `state`, in free slots or else in those of the oldest pages.
    pub(super) fn write(
        &self,
        cookies: &Cookies,
        kept: &[KeptPage],
        state: &str,
        lifetime: Duration,
    ) -> Vec<String> {
        let pieces: Vec<_> =
            state.as_bytes().chunks(SLOT_LEN).map(String::from_utf8_lossy).collect();
        let newest_overwritten = |first: &usize| {
            let is_hit =
                |page: &&KeptPage| run(*first, pieces.len()).any(|slot| page.slots.contains(&slot));
            kept.iter().filter(is_hit).map(|page| page.facts.started_at).max()
        };
        let turn = self.next_slot.fetch_add(pieces.len(), Relaxed) % SLOTS;
        let first = run(turn, SLOTS).min_by_key(newest_overwritten).unwrap_or(turn);
        let set = |(index, (slot, piece))| {
            let more = if index + 1 < pieces.len() { MORE.to_string() } else { String::new() };
            cookies.set(&format!("{SUFFIX}{slot}"), &format!("{piece}{more}"), Some(lifetime))
        };
        run(first, SLOTS).zip(&pieces).enumerate().map(set).collect()
    }
}

/// `count` slots from `first` on. After the last slot comes the first.
fn run(first: usize, count: usize) -> impl Iterator<Item = usize> {
    (first..first + count).map(|slot| slot % SLOTS)
}
