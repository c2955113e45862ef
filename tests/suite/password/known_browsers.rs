use idaas_core::Limits;
use idaas_tests::on_both;

use super::*;

/// A browser that has signed in with these names, and then signed out.
async fn known_for(app: &App, names: &[&str]) -> Browser {
    let browser = app.browser();
    for name in names {
        assert_eq!(log_in(&browser, name, "pw").await.status, 200);
    }
    browser.post("/sso/logout", &[]).await;
    browser
}

/// Guesses until it is refused, and returns how many guesses reached the IdP.
async fn use_up(http: &TestHttp, browser: &Browser, name: &str) -> usize {
    let before = http.requests(TOKEN).len();
    refuse_passwords(http);
    for _ in 0..20 {
        if log_in(browser, name, "guess").await.status == 429 {
            break;
        }
    }
    accept_passwords(http);
    http.requests(TOKEN).len() - before
}

async fn a_stranger_at_the_same_address_cannot_keep_a_known_browser_out(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso.limits(Limits::new().attempts_per_client(5)));
    let browser = known_for(&app, &["alice"]).await;
    assert_eq!(use_up(&http, &app.browser(), "alice").await, 5);
    log_in(&app.browser(), "alice", "pw").await.refusal("too_many_attempts");
    assert_eq!(log_in(&browser, "alice", "pw").await.status, 200);
}

async fn a_known_browser_has_five_attempts_and_they_cost_nobody_else(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso);
    let browser = known_for(&app, &["alice"]).await;
    assert_eq!(use_up(&http, &browser, "alice").await, 5);
    let refused = log_in(&browser.api(), "alice", "pw").await;
    assert!(refused.refusal("too_many_attempts").contains("known browser"));
    assert_eq!(use_up(&http, &app.browser(), "alice").await, 5);
}

async fn only_a_login_with_that_very_name_makes_a_browser_known(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso.provider("other", provider()));
    let look_alike = known_for(&app, &["álice", "Alice"]).await;
    look_alike.post("/sso/other/login", &[("username", "alice"), ("password", "pw")]).await;
    let (name, value) = known_for(&app, &["alice"]).await.cookies().remove(0);
    let forger = app.browser().with("cookie", &format!("{name}={}A", &value[..value.len() - 2]));
    let stranger = app.browser();
    assert_eq!(use_up(&http, &stranger, "alice").await, 5);
    for browser in [look_alike, forger, stranger] {
        assert_eq!(use_up(&http, &browser, "alice").await, 0);
    }
}

async fn the_known_browsers_of_one_user_cost_another_nothing(on: Adapter) {
    // With so few counters, all strangers share one.
    let limits = Limits::new().attempts_per_account(1).attempt_counters(1);
    let (app, http) = start(on, provider(), |sso| sso.limits(limits));
    let alice = known_for(&app, &["alice"]).await;
    http.set(USER_INFO, 200, envelope(json!({"sub": 5678, "username": "álice"})));
    for _ in 0..40 {
        use_up(&http, &known_for(&app, &["álice"]).await, "álice").await;
    }
    assert_eq!(log_in(&alice, "alice", "pw").await.status, 200);
}

async fn collected_cookies_give_at_most_eight_allowances(on: Adapter) {
    let (app, http) =
        start(on, provider(), |sso| sso.limits(Limits::new().attempts_per_account(1)));
    // This IdP takes every one of these names for the same user.
    let mut browsers = Vec::new();
    for name in ["alice", "Alice", "ALICE"].repeat(12) {
        browsers.push((known_for(&app, &[name]).await, name));
    }
    let mut guesses = 0;
    for (browser, name) in &browsers {
        guesses += use_up(&http, browser, name).await;
    }
    assert!((2..=8).contains(&guesses), "{guesses}");
}

async fn a_browser_is_known_for_its_last_three_names_and_for_180_days(on: Adapter) {
    let (app, http) =
        start(on, provider(), |sso| sso.limits(Limits::new().attempts_per_account(1)));
    let browser = known_for(&app, &["a", "b", "c", "a", "d"]).await;
    assert!(browser.cookie_header().len() <= 125);
    let is_known = async |name| {
        use_up(&http, &app.browser(), name).await;
        log_in(&browser.copy(), name, "pw").await.status == 200
    };
    assert_eq!([is_known("a").await, is_known("b").await], [true, false]);
    app.clock.advance(180 * 86_400);
    assert!(is_known("c").await);
    app.clock.advance(86_400);
    assert!(!is_known("d").await);
}

on_both! {
    a_stranger_at_the_same_address_cannot_keep_a_known_browser_out,
    a_known_browser_has_five_attempts_and_they_cost_nobody_else,
    only_a_login_with_that_very_name_makes_a_browser_known,
    the_known_browsers_of_one_user_cost_another_nothing,
    collected_cookies_give_at_most_eight_allowances,
    a_browser_is_known_for_its_last_three_names_and_for_180_days,
}
