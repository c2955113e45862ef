//! How much one provider may send or configure.

use std::fmt::Display;

/// The limits of one provider. Each is documented at the
/// [`ConnectionSettings`](crate::ConnectionSettings) method of the same name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(crate) idp_calls: Bound,
    pub(crate) parsed_bytes: Bound,
    pub(crate) working_bytes: Bound,
    pub(crate) text_bytes: Bound,
    pub(crate) list_items: Bound,
    pub(crate) max_groups: Bound,
    pub(crate) max_domains: Bound,
    pub(crate) max_keys: Bound,
    pub(crate) key_attempts: Bound,
    pub(crate) decryptions: Bound,
    pub(crate) logout_handles: Bound,
}

/// One limit, with the setting that raises it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bound {
    pub(crate) max: usize,
    pub(crate) setting: &'static str,
}

impl Bounds {
    /// A fixed provider is trusted, so only the number of calls to it is limited.
    pub(crate) fn of_fixed_provider(idp_calls: usize) -> Self {
        let none = Bound { max: usize::MAX, setting: "" };
        Self {
            idp_calls: Bound { max: idp_calls, setting: "limits.idp_calls" },
            parsed_bytes: none,
            working_bytes: none,
            text_bytes: none,
            list_items: none,
            max_groups: none,
            max_domains: none,
            max_keys: none,
            key_attempts: none,
            decryptions: none,
            logout_handles: none,
        }
    }
}

impl Bound {
    pub(crate) fn is_set(self) -> bool {
        self.max != usize::MAX
    }

    /// Refuses an `amount` over the limit. `what` says what was counted, such as "the number of keys".
    pub(crate) fn check(self, what: impl Display, amount: usize) -> Result<(), String> {
        if amount > self.max { Err(self.refusal(what)) } else { Ok(()) }
    }

    pub(crate) fn refusal(self, what: impl Display) -> String {
        format!("{what} is over the limit of {} (`{}`)", self.max, self.setting)
    }
}
