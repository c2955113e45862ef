//! One browser's tabs in random order, with duplicates, logouts and two attackers.
//!
//! A request takes the cookies of the moment when it is sent, and its reply sets cookies at some
//! later moment, as on a slow network. `MODEL_SEEDS` sets the number of runs for each protocol.

use fastrand::Rng;
use idaas_tests::journey::{Protocol, Step, World, assert_cookies_fit, long_page};
use idaas_tests::{Adapter, Browser, Reply, on_both};

struct Tab {
    page: String,
    state: State,
    requests: usize,
}

enum State {
    AboutToSend(Step),
    /// The reply, and before it that of a duplicate which sets cookies but is not shown.
    Waiting(Option<Box<Reply>>, Box<Reply>),
}

struct Model<'a> {
    world: &'a World,
    random: Rng,
    browser: Browser,
    tabs: Vec<Tab>,
    /// The session cookies that the browser has had since its last logout.
    sessions: Vec<String>,
    has_sent_callback: bool,
    /// Whether a tab's first reply was so late that it overwrote a browser key after a callback had
    /// used it. A session that the browser no longer holds can then outlive the logout.
    has_lost_key: bool,
    landed: usize,
}

impl Model<'_> {
    async fn run(&mut self) {
        let mut to_open = self.random.usize(2..=20);
        while to_open > 0 || !self.tabs.is_empty() {
            match self.random.u8(..100) {
                0..4 if to_open > 0 => {
                    for _ in 0..self.random.usize(1..=to_open) {
                        to_open -= 1;
                        self.open_tab().await;
                    }
                }
                4 if to_open > 0 => self.plant_attackers_answer().await,
                5..7 if to_open > 0 || self.random.u8(..4) == 0 => self.log_out().await,
                _ if !self.tabs.is_empty() => {
                    let tab = self.tabs.swap_remove(self.random.usize(..self.tabs.len()));
                    self.advance(tab).await;
                }
                _ => {}
            }
        }
    }

    /// Its first request goes out at once, so tabs that open together see the same cookies.
    async fn open_tab(&mut self) {
        let length = *self.random.choice(&[8, 8, 8, 8, 50, 400, 2000]).unwrap();
        let page = self.world.url(&long_page(&mut self.random, length));
        self.advance(Tab { state: State::AboutToSend(Step::get(&page)), page, requests: 0 }).await;
    }

    /// Login CSRF. With `idp_initiated` it would succeed, by design.
    async fn plant_attackers_answer(&mut self) {
        if self.world.protocol != Protocol::Jwt {
            let page = self.world.url("/mail?planted");
            let answer = self.world.answer(&self.world.browser(), &page, "mallory").await;
            self.tabs.push(Tab { state: State::AboutToSend(answer), page, requests: 0 });
        }
    }

    async fn advance(&mut self, tab: Tab) {
        let Tab { page, state, requests } = tab;
        match state {
            State::AboutToSend(step) => {
                assert!(requests < 40, "{page} does not come to an end");
                let state = self.send(&step).await;
                self.tabs.push(Tab { page, state, requests: requests + 1 });
            }
            State::Waiting(duplicate, reply) => {
                duplicate.iter().chain([&reply]).for_each(|reply| self.receive(reply));
                match self.world.next(&reply, "alice") {
                    Some(step) => {
                        self.tabs.push(Tab { page, state: State::AboutToSend(step), requests });
                    }
                    None => self.check_landing(&page, &reply),
                }
            }
        }
    }

    async fn send(&mut self, step: &Step) -> State {
        let is_callback = step.url.contains("/callback");
        if is_callback && self.random.u8(..10) == 0 && !step.is_post() {
            step.send(&self.browser.with("sec-purpose", "prefetch")).await;
        }
        self.has_sent_callback |= is_callback;
        let mut duplicate = None;
        if is_callback && !step.is_post() && self.random.u8(..4) == 0 {
            duplicate = Some(Box::new(step.send(&self.browser.copy()).await));
        }
        let reply = Box::new(step.send(&self.browser.copy()).await);
        if is_callback && self.random.u8(..5) == 0 {
            // Someone reads the callback in a log, and has a pending login of their own.
            let thief = self.world.browser();
            thief.get("/mail").await;
            thief.follow(step.send(&thief).await).await;
            assert_eq!(thief.user().await, None, "{step:?}");
        }
        State::Waiting(duplicate, reply)
    }

    fn receive(&mut self, reply: &Reply) {
        let before = self.browser.cookies();
        self.browser.keep_cookies_of(reply);
        let after = self.browser.cookies();
        let is_lost = |old: &(String, String)| old.0.contains("-key-") && !after.contains(old);
        self.has_lost_key |= self.has_sent_callback && before.iter().any(is_lost);
        assert_cookies_fit(&self.browser);
        let cookies = reply.set_cookies().into_iter().filter_map(|cookie| cookie.split(';').next());
        let is_session = |cookie: &&str| cookie.split_once('=').unwrap().1.len() == 43;
        self.sessions.extend(cookies.filter(is_session).map(str::to_owned));
    }

    fn check_landing(&mut self, page: &str, reply: &Reply) {
        // Long pages compete for the same cookies, so one may lose its query.
        let shortened = self.world.url("/mail");
        let may_shorten = page.len() > 100 && reply.url == shortened;
        reply.is_page(if may_shorten { &shortened } else { page });
        assert_eq!(reply.json()["subject"], "alice");
        self.landed += 1;
    }

    async fn log_out(&mut self) {
        let knows_all = self.browser.user().await.is_some() && !self.has_lost_key;
        self.browser.post("/sso/logout", &[]).await;
        assert_eq!(self.browser.user().await, None);
        for cookie in std::mem::take(&mut self.sessions).iter().filter(|_| knows_all) {
            assert_eq!(self.world.app.browser().with("cookie", cookie).user().await, None);
        }
    }
}

async fn nobody_gets_in_wrongly_and_every_honest_tab_lands(on: Adapter) {
    let seeds = std::env::var("MODEL_SEEDS").map_or(6, |seeds| seeds.parse().unwrap());
    for protocol in Protocol::WITH_PAGE {
        let world = World::new(on, protocol);
        for seed in 0..seeds {
            let seed = 100 * seed + 10 * on as u64 + protocol as u64;
            println!("seed {seed}");
            let (random, browser) = (Rng::with_seed(seed), world.browser());
            let mut model = Model {
                world: &world,
                random,
                browser,
                tabs: vec![],
                sessions: vec![],
                has_sent_callback: false,
                has_lost_key: false,
                landed: 0,
            };
            model.run().await;
            model.log_out().await;
            assert!(model.landed >= 2);
        }
        assert_eq!(world.refused_codes(), 0);
    }
}

on_both! { nobody_gets_in_wrongly_and_every_honest_tab_lands }
