//! Puts a stranger's text in the log: escaped, cut short, and without endless repeats.
//!
//! Every [`Error`](super::error::Error) passes its detail through [`one_line`], so a detail is safe to
//! log whatever went into it. Any other text from outside needs [`one_line`] or [`Quoted`].

use std::borrow::Cow;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A long line keeps this many bytes of its start, which has the cause.
const HEAD_BYTES: usize = 1400;
/// A long line keeps this many bytes of its end, which has the advice.
const TAIL_BYTES: usize = 600;
const GAP: &str = " … ";
const MAX_QUOTED_CHARS: usize = 200;

/// In each [`PERIOD`], this many equal lines are printed before the rest are counted.
const PRINTED_IN_FULL: u64 = 10;
const PERIOD: Duration = Duration::from_secs(60);
/// How many different lines are counted at a time. Lines that share a slot push each other out.
const SLOTS: usize = 256;

/// The counts belong to the process, as the log does.
static REPEATS: [Mutex<Option<Repeats>>; SLOTS] = [const { Mutex::new(None) }; SLOTS];

/// Shows one value inside a message: quoted, escaped and cut short.
pub(crate) struct Quoted<'a>(pub(crate) &'a str);

/// Says whether to print a line, and how to find it in the log.
pub(crate) struct Occurrence {
    pub(crate) is_printed: bool,
    /// A random id for the printed line. A repeat that is only counted gets the last one's.
    pub(crate) reference: [u8; 6],
    /// How many equal lines were left out since the last one that was printed, if any were.
    pub(crate) repeats: Option<u64>,
}

struct Repeats {
    line_hash: u64,
    period_began: Instant,
    in_period: u64,
    left_out: u64,
    reference: [u8; 6],
}

/// The text as one line of bounded length. Control characters are escaped, and the middle of a long
/// text is left out. A second call changes nothing.
pub(crate) fn one_line(text: &str) -> Cow<'_, str> {
    let text = shorten(text);
    if !text.contains(needs_escape) {
        return text;
    }
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        match needs_escape(letter) {
            true => escaped.extend(letter.escape_default()),
            false => escaped.push(letter),
        }
    }
    shorten(&escaped).into_owned().into()
}

/// Counts a line that a stranger can cause again and again. `content` is what makes lines equal.
///
/// After the first ten in a minute, a line is printed only when its count doubles.
pub(crate) fn count(content: impl Hash) -> Occurrence {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    let (line_hash, now) = (hasher.finish(), Instant::now());
    let mut slot = REPEATS[line_hash as usize % SLOTS].lock();
    slot.take_if(|other| other.line_hash != line_hash);
    slot.get_or_insert(Repeats::new(line_hash, now)).add(now)
}

/// Logs a warning that a stranger can cause again and again. Repeats are [counted](count).
pub(crate) fn warn(provider: &str, message: &str) {
    let message = one_line(message);
    let Occurrence { is_printed, repeats, .. } = count((provider, &message));
    if is_printed {
        tracing::warn!(provider, repeats, "{message}");
    }
}

/// Logs a hint that any visitor can cause again and again. Repeats are [counted](count).
pub(crate) fn info(message: &str) {
    let message = one_line(message);
    let Occurrence { is_printed, repeats, .. } = count(&message);
    if is_printed {
        tracing::info!(repeats, "{message}");
    }
}

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(text) = self;
        match text.char_indices().nth(MAX_QUOTED_CHARS) {
            Some((end, _)) => write!(f, "{:?}…", &text[..end]),
            None => write!(f, "{text:?}"),
        }
    }
}

impl Repeats {
    fn new(line_hash: u64, now: Instant) -> Self {
        Self { line_hash, period_began: now, in_period: 0, left_out: 0, reference: [0; 6] }
    }

    fn add(&mut self, now: Instant) -> Occurrence {
        if now.duration_since(self.period_began) >= PERIOD {
            (self.period_began, self.in_period) = (now, 0);
        }
        self.in_period += 1;
        if self.in_period > PRINTED_IN_FULL && !self.in_period.is_power_of_two() {
            self.left_out += 1;
            return Occurrence { is_printed: false, reference: self.reference, repeats: None };
        }
        // `crypto::random` cannot be used here, because its error type is built on this module.
        aws_lc_rs::rand::fill(&mut self.reference).ok();
        let repeats = Some(std::mem::take(&mut self.left_out)).filter(|count| *count > 0);
        Occurrence { is_printed: true, reference: self.reference, repeats }
    }
}

/// Control characters, and those with which Unicode breaks a line or reverses its direction.
fn needs_escape(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

fn shorten(text: &str) -> Cow<'_, str> {
    if text.len() <= HEAD_BYTES + GAP.len() + TAIL_BYTES {
        return text.into();
    }
    let head = (0..=HEAD_BYTES).rev().find_map(|end| text.get(..end));
    let tail = (text.len() - TAIL_BYTES..).find_map(|start| text.get(start..));
    [head.unwrap_or_default(), GAP, tail.unwrap_or_default()].concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_short_keeps_both_ends_and_is_not_changed_twice() {
        for filler in ["a", "\n", "爱", "\u{1b}", "\u{2028}"] {
            let text = format!("cause {} advice", filler.repeat(5000));
            let once = one_line(&text);
            assert!(once.starts_with("cause ") && once.ends_with(" advice"));
            assert!(once.len() < 2010 && !once.contains(needs_escape));
            assert_eq!(one_line(&once), once);
        }
    }

    #[test]
    fn every_repeat_is_printed_or_shows_in_the_count_of_a_later_line() {
        let start = Instant::now();
        let mut repeats = Repeats::new(0, start);
        let times = std::iter::repeat_n(start, 1000).chain([start + PERIOD]);
        let printed: Vec<_> = times.map(|at| repeats.add(at)).filter(|it| it.is_printed).collect();
        assert_eq!(printed.len(), 17);
        assert_eq!(printed.iter().map(|it| 1 + it.repeats.unwrap_or(0)).sum::<u64>(), 1001);
    }
}
