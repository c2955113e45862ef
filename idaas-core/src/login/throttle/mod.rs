//! Limits password guessing.
//!
//! An *allowance* is a number of wrong passwords in one window. An attempt needs room in the
//! allowances of its client and of its account. From a [known browser](known_browser), it needs
//! room only in that browser's own allowance, so strangers cannot lock that browser out.
//!
//! An attempt that is under way holds a place in each allowance, so parallel guesses cannot exceed
//! a limit. If the other places are held, it waits. Only a wrong password uses a place up.

mod allowance;
mod known_browser;
mod names;

use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use tokio::time::{Instant, sleep};

pub(crate) use self::allowance::Counters;
use self::allowance::{Allowance, Ending, Kind, Place, Room};
pub(crate) use self::known_browser::KnownBrowsers;
use crate::base::code::ErrorCode;
use crate::base::crypto::random;
use crate::base::error::{Error, error};
use crate::base::limits::CheckedLimits;
use crate::provider::Context;
use crate::web::request::Request;

/// `Retry-After` for a refusal that no wrong password has caused.
const RETRY_SOON: Duration = Duration::from_secs(5);
/// An IPv6 /48 is one site, with up to 65,536 clients. Together they get this many allowances.
const CLIENTS_PER_SITE: u32 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct Throttle {
    pub(crate) counters: Counters,
    pub(crate) known_browsers: KnownBrowsers,
}

/// An attempt that may go to the IdP. Hand it to [`Throttle::end`].
pub(super) struct Attempt {
    places: Vec<Place>,
}

/// A refused password login, and when it is worth trying again.
pub(super) struct Rejection {
    pub(super) error: Error,
    pub(super) retry_after: Duration,
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        Self { error, retry_after: RETRY_SOON }
    }
}

impl Throttle {
    /// Takes a place in each allowance. It waits up to `outbound_timeout` for attempts under way.
    pub(super) async fn begin(
        &self,
        request: &Request,
        cx: &Context,
        username: &str,
        client: Option<IpAddr>,
    ) -> Result<Attempt, Rejection> {
        let allowances = self.allowances(request, cx, username, client);
        let (deadline, mut pause) = (Instant::now() + cx.limits.outbound_timeout, FIRST_PAUSE);
        loop {
            request.caller.check_still_there()?;
            // Looking first means that a refused or waiting attempt writes nothing.
            let rooms =
                try_join_all(allowances.iter().map(|one| self.counters.look(cx, one))).await?;
            let busy = match verdict(&allowances, &rooms, &cx.limits)? {
                Some(busy) => busy,
                None => match self.take_places(cx, &allowances).await? {
                    Taken::All(attempt) => return Ok(attempt),
                    Taken::NoneBecauseOf(busy) => busy,
                },
            };
            if Instant::now() >= deadline {
                return Err(too_busy(busy).into());
            }
            // The random part keeps waiting attempts from all coming back at the same moment.
            let [share] = random()?;
            sleep(pause / 2 + pause * u32::from(share) / 256).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// Settles an attempt once the provider has answered.
    ///
    /// A success clears no earlier failure. If it did, an attacker could do that with an account of
    /// their own, from the same address or with a name that is counted as the victim's.
    pub(super) async fn end(
        &self,
        cx: &Context,
        attempt: Attempt,
        failure: Option<ErrorCode>,
    ) -> Result<(), Error> {
        let ending = match failure {
            None
            | Some(
                ErrorCode::TooManyAttempts
                | ErrorCode::PasswordChangeRequired
                | ErrorCode::MissingSubject,
            ) => Ending::NoGuess,
            Some(code) if code.status().is_server_error() => Ending::Unanswered,
            // A custom provider may have a code of its own choice for a wrong password.
            Some(_) => Ending::Wrong,
        };
        self.settle(cx, &attempt.places, ending).await
    }

    fn allowances(
        &self,
        request: &Request,
        cx: &Context,
        username: &str,
        client: Option<IpAddr>,
    ) -> Vec<Allowance> {
        let CheckedLimits { attempts_per_account, attempts_per_client, .. } = cx.limits;
        let allowance = |kind, name: &[&str], limit| self.counters.allowance(kind, name, limit);
        if let Some(name) = self.known_browsers.allowance_name(request, cx, username) {
            return vec![allowance(Kind::KnownBrowser, &[&name], attempts_per_account)];
        }
        let per_site = attempts_per_client.saturating_mul(CLIENTS_PER_SITE);
        let by_client = client.map(names::client);
        let by_client =
            by_client.map(|name| allowance(Kind::Client, &[&name], attempts_per_client));
        let by_site =
            client.and_then(names::site).map(|name| allowance(Kind::Site, &[&name], per_site));
        let account = [cx.id(), &names::account(username)];
        let by_account = allowance(Kind::Account, &account, attempts_per_account);
        by_client.into_iter().chain(by_site).chain([by_account]).collect()
    }

    async fn take_places<'a>(
        &self,
        cx: &Context,
        allowances: &'a [Allowance],
    ) -> Result<Taken<'a>, Rejection> {
        let (mut places, mut rooms, mut failure) = (Vec::new(), Vec::new(), None);
        for outcome in
            join_all(allowances.iter().map(|one| self.counters.take_place(cx, one))).await
        {
            let room = outcome.and_then(|(place, room)| {
                places.push(place);
                room
            });
            match room {
                Ok(room) => rooms.push(room),
                Err(error) => failure = Some(error),
            }
        }
        let not_taken = match failure {
            Some(error) => Err(error.into()),
            None => match verdict(allowances, &rooms, &cx.limits) {
                Ok(None) => return Ok(Taken::All(Attempt { places })),
                Ok(Some(busy)) => Ok(Taken::NoneBecauseOf(busy)),
                Err(rejection) => Err(rejection),
            },
        };
        self.settle(cx, &places, Ending::NoGuess).await?;
        not_taken
    }

    async fn settle(&self, cx: &Context, places: &[Place], ending: Ending) -> Result<(), Error> {
        let each = places.iter().map(|place| self.counters.give_back(cx, place, ending));
        join_all(each).await.into_iter().collect()
    }
}

enum Taken<'a> {
    All(Attempt),
    NoneBecauseOf(&'a Allowance),
}

/// Refuses the attempt if an allowance is used up. Otherwise it returns one to wait for, if any.
fn verdict<'a>(
    allowances: &'a [Allowance],
    rooms: &[Room],
    limits: &CheckedLimits,
) -> Result<Option<&'a Allowance>, Rejection> {
    let first = |room: Room| allowances.get(rooms.iter().position(|other| *other == room)?);
    let Some(Allowance { kind, limit, .. }) = first(Room::UsedUp) else {
        return Ok(first(Room::Held));
    };
    let (who, setting, window) = (kind.name(), kind.setting(), limits.attempt_window);
    let error = error!(
        TooManyAttempts,
        "this {who} has used its {limit} attempts within {window:?} (`{setting}`)"
    );
    Err(Rejection { error, retry_after: window })
}

fn too_busy(Allowance { kind, .. }: &Allowance) -> Error {
    error!(
        TooManyAttempts,
        "this {} has too many attempts under way, or left unanswered by the IdP in the last minute \
         (`{}`)",
        kind.name(),
        kind.setting()
    )
}
