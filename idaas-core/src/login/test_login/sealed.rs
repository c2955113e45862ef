//! The link, the state and the cookie of a test login. Each is sealed for one connection's id.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::base::clock::unix;
use crate::base::crypto::base64url;
use crate::base::crypto::from_base64url;
use crate::base::error::Error;
use crate::base::secret::Secret;
use crate::provider::{Login, STATE_ID_LEN};
use crate::session::cookies::Cookies;
use crate::session::seal::Sealer;
use crate::web::request::Request;

/// A real login's state has a digit in place of the last character.
const STATE_PREFIX: &str = "id-t";
/// This many sealed bytes give a state of [`STATE_ID_LEN`] characters.
const STATE_BYTES: usize = 25;
const COOKIE_SUFFIX: &str = "-test";

/// What the application has allowed.
#[derive(Serialize, Deserialize)]
pub(super) struct Permit {
    /// The test fails if the id has passed to another organization since.
    pub(super) organization: String,
    /// Where the result page leads back to.
    pub(super) back_url: String,
    /// Unix seconds.
    pub(super) expires_at: u64,
}

/// A test that has gone to the IdP.
#[derive(Serialize, Deserialize)]
pub(super) struct PendingTest {
    pub(super) permit: Permit,
    pub(super) state: String,
    pub(super) secret: Secret,
}

/// Seals and opens them for one connection.
pub(super) struct Seals<'a> {
    pub(super) sealer: &'a Sealer,
    pub(super) cookies: &'a Cookies,
    pub(super) id: &'a str,
    pub(super) now: SystemTime,
}

impl Seals<'_> {
    pub(super) fn link(&self, permit: &Permit) -> Result<String, Error> {
        self.sealer.seal_text(&self.purpose("link"), permit)
    }

    pub(super) fn open_link(&self, sealed: &str) -> Option<Permit> {
        let permit: Permit = self.sealer.open_text(&self.purpose("link"), sealed)?;
        (unix(self.now) < permit.expires_at).then_some(permit)
    }

    /// It holds only its expiry. The nonce of the seal is what makes it unique.
    pub(super) fn state(&self, expires_at: u64) -> Result<String, Error> {
        let mut plain = expires_at.to_be_bytes().to_vec();
        plain.resize(STATE_BYTES, 0);
        let sealed = self.sealer.seal_bytes(&self.purpose("state"), plain)?;
        Ok(format!("{STATE_PREFIX}{}", base64url(&sealed)))
    }

    pub(super) fn is_live_state(&self, state: &str) -> bool {
        let sealed = state.strip_prefix(STATE_PREFIX).and_then(from_base64url);
        let plain =
            sealed.and_then(|sealed| self.sealer.open_bytes(&self.purpose("state"), &sealed));
        let expiry = plain.and_then(|plain| plain.first_chunk().copied());
        expiry.is_some_and(|expiry| unix(self.now) < u64::from_be_bytes(expiry))
    }

    /// The `Set-Cookie` value that keeps the test. A browser has one at a time.
    pub(super) fn cookie(&self, test: &PendingTest, lifetime: Duration) -> Result<String, Error> {
        let value = self.sealer.seal_text(&self.purpose("cookie"), test)?;
        Ok(self.cookies.set(COOKIE_SUFFIX, &value, Some(lifetime)))
    }

    /// The test that this browser has begun.
    pub(super) fn pending(&self, request: &Request) -> Option<PendingTest> {
        let value = cookie_value(self.cookies, request)?;
        let test: PendingTest = self.sealer.open_text(&self.purpose("cookie"), value)?;
        self.is_live_state(&test.state).then_some(test)
    }

    fn purpose(&self, kind: &str) -> Vec<u8> {
        format!("test login {kind} {}", self.id).into_bytes()
    }
}

impl PendingTest {
    pub(super) fn login(&self) -> Login {
        Login {
            state: self.state.clone(),
            secret: self.secret.clone(),
            ..Login::placeholder(&self.permit.back_url)
        }
    }
}

/// Whether this looks like a test's state. Nothing is verified.
pub(super) fn is_test_state(text: &str) -> bool {
    text.len() == STATE_ID_LEN && text.starts_with(STATE_PREFIX)
}

/// The `Set-Cookie` value that ends the browser's test, if it has one.
pub(crate) fn clear_cookie(cookies: &Cookies, request: &Request) -> Option<String> {
    cookie_value(cookies, request).map(|_| cookies.clear(COOKIE_SUFFIX))
}

fn cookie_value<'a>(cookies: &'a Cookies, request: &'a Request) -> Option<&'a str> {
    let mut ours = cookies.ours(&request.headers);
    ours.find_map(|(suffix, value)| (suffix == COOKIE_SUFFIX).then_some(value))
}
