//! Makes a browser's pending logins, and finds them again.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::format_1;
use super::login::PendingLogin;
use super::page_cookies::{self, KeptPage, PageWriter};
use super::state::{self, Facts};
use crate::base::clock::{millis, unix_millis};
use crate::base::crypto::{base64url, sha256};
use crate::base::error::Error;
use crate::base::log;
use crate::base::urls::shorter_forms;
use crate::login::options::LoginOptions;
use crate::provider::{STATE_ID_LEN, state_id};
use crate::registry::RegisteredProvider;
use crate::session::browser_keys::{BrowserKey, BrowserKeys};
use crate::session::cookies::Cookies;
use crate::session::seal::Sealer;
use crate::web::request::Request;
use crate::web::site::Site;

/// The limit for a state when page cookies are set in the same response.
const MAX_SHORTENED_LEN: usize = 255;

/// Reads and writes the cookies of pending logins.
pub(crate) struct PendingCookies {
    site: Arc<Site>,
    cookies: Arc<Cookies>,
    sealer: Arc<Sealer>,
    browser_keys: Arc<BrowserKeys>,
    page_writer: PageWriter,
    /// The setting `login_timeout`.
    lifetime: Duration,
}

/// What one request shows of its browser's pending logins.
pub(crate) struct PendingLogins<'a> {
    parts: &'a PendingCookies,
    keys: Vec<BrowserKey>,
    pages: Vec<KeptPage>,
    format_1: Vec<PendingLogin>,
    /// Unix milliseconds.
    now: u64,
}

/// A login that is about to begin, with the `Set-Cookie` values that it needs.
pub(crate) struct NewLogin {
    pub(crate) login: PendingLogin,
    pub(crate) key_cookie: String,
    /// The state with the whole page, for the page cookies.
    long_state: Option<String>,
    /// Whether the state that goes to the IdP has the whole page too.
    pub(crate) state_has_page: bool,
}

/// What a state says about its login, however long ago it began. Any browser gets all of it
/// except `app_state`.
pub(crate) struct Hint {
    pub(crate) page: String,
    pub(crate) options: LoginOptions,
    pub(crate) age: Duration,
    pub(crate) has_expired: bool,
}

impl PendingCookies {
    pub(crate) fn new(
        site: Arc<Site>,
        cookies: Arc<Cookies>,
        sealer: Arc<Sealer>,
        browser_keys: Arc<BrowserKeys>,
        lifetime: Duration,
    ) -> Self {
        Self { site, cookies, sealer, browser_keys, page_writer: PageWriter::default(), lifetime }
    }

    pub(crate) fn read(&self, request: &Request, now: SystemTime) -> PendingLogins<'_> {
        PendingLogins {
            parts: self,
            keys: self.browser_keys.read(request),
            pages: page_cookies::read(&self.cookies, &self.sealer, request),
            format_1: format_1::read(&self.cookies, &self.sealer, request),
            now: unix_millis(now),
        }
    }
}

impl PendingLogins<'_> {
    /// Whether this browser has begun a login lately, and so is known to return our cookies.
    pub(crate) fn has_begun_any(&self) -> bool {
        !self.keys.is_empty() || !self.format_1.is_empty()
    }

    /// The login with this state, if this browser began it with this provider within
    /// `login_timeout`. This is the check against login CSRF.
    pub(crate) fn find(&self, provider: &str, state: &str) -> Option<PendingLogin> {
        let old = self.format_1.iter().find(|old| old.state == state && old.provider == provider);
        let login = old.cloned().or_else(|| {
            let facts = Facts::open(&self.parts.sealer, state)?;
            let key = self.keys.iter().find(|key| facts.is_bound_to(key, provider))?;
            let (page, options) = self.contents(state, &facts);
            Some(assemble(provider, state, key, &facts, page, options))
        });
        login.filter(|login| !self.has_expired(login.started_at))
    }

    /// The newest login among those that have a cookie of their own.
    pub(crate) fn newest(&self, provider: &str) -> Option<PendingLogin> {
        let old = self.format_1.iter().map(|old| old.state.as_str());
        let states = old.chain(self.pages.iter().map(|page| state_id(&page.state)));
        states.filter_map(|state| self.find(provider, state)).max_by_key(|login| login.started_at)
    }

    pub(crate) fn hint(&self, provider: &str, state: &str) -> Option<Hint> {
        let facts = Facts::open(&self.parts.sealer, state)?;
        let (page, mut options) = self.contents(state, &facts);
        // The IdP has the state too, and must not get `app_state` back by calling the callback.
        if !self.keys.iter().any(|key| facts.is_bound_to(key, provider)) {
            options.app_state = None;
        }
        Some(Hint {
            page,
            options,
            age: Duration::from_millis(self.now.saturating_sub(facts.started_at)),
            has_expired: self.has_expired(facts.started_at),
        })
    }

    /// `restarts` is how often this login has already started again.
    pub(crate) fn begin(
        &self,
        provider: &RegisteredProvider,
        page: &str,
        options: &LoginOptions,
        restarts: u8,
    ) -> Result<NewLogin, Error> {
        let PendingCookies { sealer, browser_keys, lifetime, .. } = self.parts;
        let key = self.keys.first().cloned().map_or_else(|| browser_keys.generate(), Ok)?;
        // Start later than every login in the page cookies, so that `newest` has no ties.
        let after_others = self.pages.iter().map(|page| page.facts.started_at + 1);
        let started_at =
            after_others.filter(|time| *time < self.now + 1000).fold(self.now, u64::max);
        let facts = Facts::new(
            &key,
            provider.scope(),
            started_at,
            options.max_age.map(|age| age.as_secs()),
        );
        let id = facts.seal(sealer, restarts)?;

        let address = self.parts.site.relative(page);
        let whole =
            state::with_page(sealer, &id, &options.pack(address), provider.max_state_length)?;
        let state_has_page = whole.is_some();
        let (state, long_state) = match whole {
            Some(state) => (state.clone(), Some(state)),
            None => {
                let max_len = provider.max_state_length.min(MAX_SHORTENED_LEN);
                let short = self.longest_that_fits(&id, address, options, max_len)?;
                (short.unwrap_or_else(|| id.clone()), self.long_state(&id, address, options)?)
            }
        };
        Ok(NewLogin {
            login: assemble(
                provider.scope(),
                &state,
                &key,
                &facts,
                page.to_owned(),
                options.clone(),
            ),
            key_cookie: browser_keys.set(&key, *lifetime),
            long_state,
            state_has_page,
        })
    }

    /// The `Set-Cookie` values that keep the login's page.
    pub(crate) fn keep_page(&self, new: &NewLogin) -> Vec<String> {
        let PendingCookies { cookies, page_writer, lifetime, .. } = self.parts;
        let state = new.long_state.as_deref().unwrap_or(new.login.id());
        page_writer.write(cookies, &self.pages, state, *lifetime)
    }

    /// The `Set-Cookie` values for a login that has finished. Its page cookies stay, for a callback
    /// that comes twice, unless the provider may find its logins by [`newest`](Self::newest).
    pub(crate) fn remove(
        &self,
        provider: &RegisteredProvider,
        login: &PendingLogin,
    ) -> Vec<String> {
        let cookies = &self.parts.cookies;
        match login.state.len() {
            state::FORMAT_1_LEN => vec![cookies.clear(&format_1::suffix(login))],
            _ if provider.max_state_length == STATE_ID_LEN => {
                self.kept(&login.state).map(|page| page.clear(cookies)).unwrap_or_default()
            }
            _ => Vec::new(),
        }
    }

    fn long_state(
        &self,
        id: &str,
        address: &str,
        options: &LoginOptions,
    ) -> Result<Option<String>, Error> {
        let max_len = page_cookies::MAX_LEN;
        if let Some(state) =
            state::with_page(&self.parts.sealer, id, &options.pack(address), max_len)?
        {
            return Ok(Some(state));
        }
        log::info("the return address is too long and was shortened");
        self.longest_that_fits(id, address, options, max_len)
    }

    /// A state with a shorter form of the page. The page is given up before `app_state` is, unless
    /// that does not fit by itself.
    fn longest_that_fits(
        &self,
        id: &str,
        address: &str,
        options: &LoginOptions,
        max_len: usize,
    ) -> Result<Option<String>, Error> {
        let texts = shorter_forms(address).skip(1).chain([""]).map(|page| options.pack(page));
        let plain = LoginOptions { app_state: None, ..options.clone() };
        let without_app_state = shorter_forms(address).filter(|_| options.app_state.is_some());
        let mut states = texts
            .chain(without_app_state.map(|page| plain.pack(page)))
            .filter(|text| !text.is_empty())
            .map(|text| state::with_page(&self.parts.sealer, id, &text, max_len));
        states.find_map(Result::transpose).transpose()
    }

    /// The absolute address of the state's page, or an empty text if that is lost, and its options.
    fn contents(&self, state: &str, facts: &Facts) -> (String, LoginOptions) {
        let mut states =
            self.kept(state).map(|kept| kept.state.as_str()).into_iter().chain([state]);
        let text = states.find_map(|state| state::page(&self.parts.sealer, state));
        let max_age = facts.max_age.map(Duration::from_secs);
        let (address, options) = LoginOptions::unpack(&text.unwrap_or_default(), max_age);
        (self.parts.site.absolute(address), options)
    }

    fn kept(&self, state: &str) -> Option<&KeptPage> {
        self.pages.iter().find(|page| page.belongs_to(state))
    }

    fn has_expired(&self, started_at: u64) -> bool {
        self.now.saturating_sub(started_at) >= millis(self.parts.lifetime)
    }
}

fn assemble(
    provider: &str,
    state: &str,
    key: &BrowserKey,
    facts: &Facts,
    return_to: String,
    options: LoginOptions,
) -> PendingLogin {
    // The IdP sees the state but never the key, so it cannot work out the secret.
    let secret = sha256([b"secret ", key.text().as_bytes(), state_id(state).as_bytes()]);
    PendingLogin {
        provider: provider.to_owned(),
        state: state.to_owned(),
        secret: base64url(&secret).into(),
        return_to,
        max_age: facts.max_age,
        prompt: options.prompt,
        app_state: options.app_state,
        started_at: facts.started_at,
    }
}
