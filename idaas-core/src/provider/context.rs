//! What a provider may use while it handles a request.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::{Request, Response};

use super::message::MessageId;
use crate::base::budget::Budget;
use crate::base::clock::{self, Clock, after, between};
use crate::base::error::{Error, refuse};
use crate::base::fetch::Fetcher;
use crate::base::limits::CheckedLimits;
use crate::base::movable::step_back;
use crate::base::once::WarnOnce;

/// A replay record outlives its message by this much. That covers the time between checking the
/// message and writing the record, and small differences between the instances' clocks.
const REPLAY_MARGIN: Duration = Duration::from_secs(10);

/// A provider's addresses, with the application's clock and HTTP client.
#[derive(Clone)]
pub struct Context {
    pub(crate) id: Arc<str>,
    /// `{base_url}{prefix}/{id}`.
    pub(crate) root_url: String,
    pub(crate) callback_url: String,
    pub(crate) idp_initiated: bool,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) fetcher: Fetcher,
    pub(crate) limits: CheckedLimits,
    pub(crate) warnings: Arc<WarnOnce>,
}

impl Context {
    /// The provider's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The absolute URL to which the IdP returns the browser.
    pub fn callback_url(&self) -> &str {
        &self.callback_url
    }

    /// The absolute URL for logout messages from the IdP.
    pub fn slo_url(&self) -> String {
        format!("{}/slo", self.root_url)
    }

    /// The current time.
    pub fn now(&self) -> SystemTime {
        self.clock.now()
    }

    /// Refuses a message outside its lifetime, allowing for clock skew.
    pub fn check_lifetime(
        &self,
        not_before: Option<SystemTime>,
        expires_at: SystemTime,
    ) -> Result<(), Error> {
        let (now, skew) = (self.now(), self.limits.clock_skew);
        let context =
            || format!("it is {} here, and `limits.clock_skew` is {skew:?}", clock::show(now));
        if now >= after(expires_at, skew) {
            refuse!(Expired, "the message expired at {}; {}", clock::show(expires_at), context());
        }
        if let Some(start) = not_before.filter(|&start| start > after(now, skew)) {
            refuse!(NotYetValid, "the message is valid from {}; {}", clock::show(start), context());
        }
        Ok(())
    }

    /// Calls the IdP under the time and size limits. A redirect or a 5xx reply is an error.
    /// Use configured addresses only, never one that a message names.
    pub async fn send(&self, request: Request<Vec<u8>>) -> Result<Response<Vec<u8>>, Error> {
        let reply = self.fetcher.send(Ok(request)).await;
        // The caller is the application's own provider, which expects to be on its async thread.
        step_back().await;
        reply
    }

    pub(crate) fn budget(&self) -> &Arc<Budget> {
        &self.fetcher.budget
    }

    /// How long to keep the replay record of a message. A message that has expired is refused.
    pub(crate) fn replay_record_ttl(&self, message: &MessageId) -> Result<Duration, Error> {
        self.check_lifetime(None, message.expires_at)?;
        Ok(between(self.now(), after(message.expires_at, self.skew())) + REPLAY_MARGIN)
    }

    pub(crate) fn skew(&self) -> Duration {
        self.limits.clock_skew
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("id", &self.id).finish_non_exhaustive()
    }
}
