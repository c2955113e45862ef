//! Reads the pending logins of format 1, which had a sealed cookie each. They are no longer
//! written, but one that began before an upgrade must still finish.

use super::login::PendingLogin;
use crate::provider::STATE_PREFIX;
use crate::session::cookies::Cookies;
use crate::session::seal::Sealer;
use crate::web::request::Request;

const PURPOSE: &[u8] = b"pending login";
const SUFFIX: &str = "-login-";
/// Each cookie costs a decryption.
const MAX_COUNT: usize = 100;

/// The request's pending logins, which may have expired.
pub(super) fn read(cookies: &Cookies, sealer: &Sealer, request: &Request) -> Vec<PendingLogin> {
    let found = cookies.ours(&request.headers).filter(|(suffix, _)| suffix.starts_with(SUFFIX));
    let open = |(found_suffix, value)| {
        sealer.open_text(PURPOSE, value).filter(|login| suffix(login) == found_suffix)
    };
    found.take(MAX_COUNT).filter_map(open).collect()
}

/// What follows our name in the name of this login's cookie.
pub(super) fn suffix(login: &PendingLogin) -> String {
    let random_part = login.state.chars().skip(STATE_PREFIX.len());
    SUFFIX.chars().chain(random_part.take(8)).collect()
}
