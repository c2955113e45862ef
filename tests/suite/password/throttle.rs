use std::process::Command;
use std::time::Duration;

use futures_util::future::join_all;
use idaas_core::Limits;
use idaas_tests::process::eventually;
use idaas_tests::{log, on_both};

use super::*;
use crate::stores::patient;

async fn an_account_gets_five_attempts_however_it_is_spelled_or_raced(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso);
    refuse_passwords(&http);
    let (browser, spellings) = (
        app.browser(),
        [
            "alice",
            "ALICE",
            " alice ",
            "ａｌｉｃｅ",
            "Alíce",
            "ali\u{200B}ce",
            "alice\u{640}",
            "alice\u{64E}",
            "alice\u{345}",
            "alice\u{3164}",
        ],
    );
    let replies =
        join_all(spellings.repeat(3).into_iter().map(|name| log_in(&browser, name, "guess"))).await;
    assert_eq!(
        (http.requests(TOKEN).len(), replies.iter().filter(|reply| reply.status == 429).count()),
        (5, 25)
    );

    accept_passwords(&http);
    let blocked = log_in(&browser, "alice", "right").await;
    blocked.refusal("too_many_attempts");
    assert_eq!(blocked.header("retry-after"), "900");
    assert_eq!(log_in(&browser, "bob", "right").await.status, 200);
    app.clock.advance(901);
    assert_eq!(log_in(&browser, "alice", "right").await.status, 200);
}

async fn a_success_clears_no_failure_and_a_refusal_adds_none(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso.limits(Limits::new().attempts_per_client(7)));
    let attempt = async |name: &str, is_right: bool| {
        refuse_passwords(&http);
        if is_right {
            accept_passwords(&http);
        }
        log_in(&app.browser().api(), name, "pw").await
    };
    for _ in 0..4 {
        attempt("alice", false).await.refusal("wrong_credentials");
        assert_eq!(attempt("álice", true).await.status, 200);
    }
    attempt("alice", false).await.refusal("wrong_credentials");
    // These never reach the IdP, so they cost the others at this address nothing.
    for _ in 0..10 {
        assert!(
            attempt("alice", true)
                .await
                .refusal("too_many_attempts")
                .contains("attempts_per_account")
        );
    }
    for name in ["bob", "carol"] {
        attempt(name, false).await.refusal("wrong_credentials");
    }
    assert!(
        attempt("dave", true).await.refusal("too_many_attempts").contains("attempts_per_client")
    );
}

async fn another_provider_takes_no_password_and_counts_none(on: Adapter) {
    let app = on.app();
    log_in(&app.browser(), "alice", "pw").await.refusal("method_not_allowed");
    assert_eq!(app.store.calls().len(), 0);
}

async fn a_broken_store_allows_no_attempt(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso);
    app.store.set_broken(Some("count"));
    log_in(&app.browser(), "alice", "pw").await.refusal("store_unavailable");
    assert_eq!(http.requests(TOKEN).len(), 0);
}

async fn a_store_call_that_fails_holds_no_place(on: Adapter) {
    let (app, http) = start(on, provider(), |sso| sso.limits(patient().attempts_per_account(1)));
    let (mut failures, browser) = (0, app.browser().api().without_cookies());
    // Once the IdP has been asked, a failure may keep a place, because it may hide a guess.
    for calls in 0.. {
        let asked = http.requests(TOKEN).len();
        let fail = async { app.store.set_broken(Some("count once")) };
        app.store.interleave(log_in(&browser, "alice", "pw"), calls, fail).await;
        if http.requests(TOKEN).len() > asked {
            break;
        }
        app.store.set_broken(None);
        assert_eq!(log_in(&browser, "alice", "pw").await.status, 200, "{calls}");
        failures += 1;
    }
    assert!(failures > 10);
}

async fn only_a_wrong_password_counts(on: Adapter) {
    let must_change = json!({"access_token": MAIN_TOKEN, "needModifyPwd": true});
    for (status, body, code) in [
        (429, json!({}), "too_many_attempts"),
        (503, json!({}), "idp_unavailable"),
        (401, json!({"error": "invalid_client"}), "idp_bad_reply"),
        (200, must_change, "password_change_required"),
    ] {
        let (app, http) = start(on, provider(), |sso| sso);
        http.set(TOKEN, status, body);
        for _ in 0..35 {
            let reply = log_in(&app.browser().api(), "alice", "pw").await;
            reply.refusal(code);
            assert!(reply.headers.get("retry-after").is_none_or(|seconds| seconds == "5"));
        }
        accept_passwords(&http);
        assert_eq!(log_in(&app.browser(), "alice", "pw").await.status, 200);
        assert_eq!(http.requests(TOKEN).len(), 36);
    }
}

/// Some IdPs answer a wrong password with a 500.
async fn attempts_that_get_no_answer_are_slowed_for_a_minute(on: Adapter) {
    let limits = Limits::new().attempts_per_account(1).outbound_timeout(Duration::from_secs(1));
    let (app, http) = start(on, provider(), |sso| sso.limits(limits));
    http.set(TOKEN, 500, "");
    for _ in 0..12 {
        log_in(&app.browser().api(), "alice", "guess").await.refusal("idp_unavailable");
    }
    accept_passwords(&http);
    app.clock.advance(30);
    let slowed = log_in(&app.browser().api(), "alice", "pw").await;
    assert!(slowed.refusal("too_many_attempts").contains("unanswered"));
    assert_eq!((slowed.header("retry-after"), http.requests(TOKEN).len()), ("5", 12));
    app.clock.advance(30);
    assert_eq!(log_in(&app.browser(), "alice", "pw").await.status, 200);
}

async fn fifty_right_passwords_from_one_office_wait_for_each_other(on: Adapter) {
    let limits = patient().outbound_timeout(Duration::from_secs(60));
    let (app, http) = start(on, provider(), |sso| sso.limits(limits));
    let held = http.hold_replies().await;
    let user = async |number| log_in(&app.browser(), &format!("user{number}"), "pw").await.status;
    let release = async {
        eventually("all places are held", async || http.requests(TOKEN).len() == 30).await;
        drop(held);
    };
    assert_eq!(tokio::join!(join_all((0..50).map(user)), release).0, [200; 50]);
}

async fn guesses_under_way_count_whichever_way_the_instances_clocks_differ(on: Adapter) {
    for difference in [30, -30] {
        let limits =
            Limits::new().attempts_per_account(1).outbound_timeout(Duration::from_secs(10));
        let (app, http) = start(on, provider(), |sso| sso.limits(limits));
        refuse_passwords(&http);
        let (browser, held) = (app.browser().api(), http.hold_replies().await);
        let second = async {
            eventually("the first is at the IdP", async || http.requests(TOKEN).len() == 1).await;
            app.clock.advance(difference);
            app.store.calls();
            let release = async {
                let mut calls = 0;
                let has_waited = async || {
                    calls += app.store.calls().len();
                    calls > 40 || http.requests(TOKEN).len() > 1
                };
                eventually("the second has looked several times", has_waited).await;
                drop(held);
            };
            tokio::join!(log_in(&browser, "alice", "guess"), release).0
        };
        let (first, second) = tokio::join!(log_in(&browser, "alice", "guess"), second);
        assert_eq!([first.status, second.status], [401, 429]);
    }
}

/// Whether a wrong password for `first` counts against `second`.
async fn share_a_count(app: &App, first: &str, second: &str) -> bool {
    app.clock.advance(901);
    log_in(&app.browser().api(), first, "guess").await.refusal("wrong_credentials");
    log_in(&app.browser().api(), second, "guess").await.status == 429
}

fn with_one_attempt(on: Adapter) -> App {
    let (app, http) =
        start(on, provider(), |sso| sso.limits(Limits::new().attempts_per_account(1)));
    refuse_passwords(&http);
    app
}

async fn marks_that_spell_a_sound_tell_accounts_apart(on: Adapter) {
    let app = with_one_attempt(on);
    for (first, second) in [
        ("सीता", "सुता"),
        ("कर्म", "करम"),
        ("ราณี", "ราณู"),
        ("மீனா", "மேனா"),
        ("ユーリ", "ユリ"),
        ("佐々木", "佐木"),
    ] {
        assert!(!share_a_count(&app, first, second).await, "{first}");
    }
    for (first, second) in
        [("alice", "alice\u{940}"), ("张三", "张三\u{940}"), ("alice", "aliceー"), ("محمد", "مُحَمَّد")]
    {
        assert!(share_a_count(&app, first, second).await, "{second}");
    }
}

/// Perl has Unicode's default collation table, on which databases build their comparisons.
async fn no_mark_that_a_collation_ignores_gives_new_attempts(on: Adapter) {
    // Each line has a letter, and marks of that letter's script that the table ignores.
    let script = r#"
        use Unicode::UCD 'charscript';
        my $c = Unicode::Collate->new(level => 1, variable => 'non-ignorable');
        my (%letter, %marks);
        for (map { chr } 0..0x33FF, 0xA000..0xABFF, 0xFB00..0x1FFFF) {
            if (/\p{Lo}/) { $letter{charscript(ord)} //= $_ }
            elsif (/[\p{M}\p{Lm}]/ && $c->eq($_, '')) { $marks{charscript(ord)} .= $_ }
        }
        for my $name (keys %marks) {
            print $letter{$name} // "\x{915}", " $_\n" for $marks{$name} =~ /.{1,200}/g;
        }"#;
    let perl = Command::new("perl").args(["-CO", "-MUnicode::Collate", "-e", script]).output();
    let (lines, app) = (String::from_utf8(perl.unwrap().stdout).unwrap(), with_one_attempt(on));
    assert!(lines.chars().count() > 1000);
    for (letter, marks) in lines.lines().map(|line| line.split_once(' ').unwrap()) {
        assert!(share_a_count(&app, letter, &format!("{letter}{marks}")).await, "{marks:?}");
    }
}

async fn made_up_names_and_networks_leave_a_bounded_number_of_counters(on: Adapter) {
    let limits = Limits::new().attempt_counters(120);
    let (app, http) =
        start(on, provider(), |sso| sso.limits(limits).trusted_proxies(["127.0.0.1"]));
    let from =
        |site: usize| app.browser().api().with("x-forwarded-for", &format!("2001:db8:{site}::1"));
    let known = from(0);
    assert_eq!(log_in(&known, "alice", "pw").await.status, 200);
    refuse_passwords(&http);
    for number in 1..300 {
        log_in(&from(number), &format!("user{number}"), "guess").await;
    }
    assert!(app.store.memory.entries() <= 120, "{}", app.store.memory.entries());
    assert!(!log::lines_with("`limits.attempt_counters`").is_empty());

    // With shared counters, an account still gets no more than its five.
    let before = http.requests(TOKEN).len();
    for number in 300..310 {
        log_in(&from(number), "alice", "guess").await;
    }
    assert!(http.requests(TOKEN).len() - before <= 5);
    accept_passwords(&http);
    assert_eq!(log_in(&known, "alice", "pw").await.status, 200);
}

async fn the_clients_of_one_ipv6_site_get_ten_allowances(on: Adapter) {
    let limits = Limits::new().attempts_per_client(1);
    let (app, http) =
        start(on, provider(), |sso| sso.limits(limits).trusted_proxies(["127.0.0.1"]));
    refuse_passwords(&http);
    let guess = async |address: &str| {
        log_in(&app.browser().api().with("x-forwarded-for", address), address, "guess").await
    };
    for network in 0..10 {
        guess(&format!("2001:db8:1:{network}::1")).await.refusal("wrong_credentials");
    }
    assert!(guess("2001:db8:1:ffff::1").await.refusal("too_many_attempts").contains("/48"));
    guess("2001:db8:2::1").await.refusal("wrong_credentials");
}

on_both! {
    an_account_gets_five_attempts_however_it_is_spelled_or_raced,
    a_success_clears_no_failure_and_a_refusal_adds_none,
    another_provider_takes_no_password_and_counts_none,
    a_broken_store_allows_no_attempt,
    a_store_call_that_fails_holds_no_place,
    only_a_wrong_password_counts,
    attempts_that_get_no_answer_are_slowed_for_a_minute,
    fifty_right_passwords_from_one_office_wait_for_each_other,
    guesses_under_way_count_whichever_way_the_instances_clocks_differ,
    marks_that_spell_a_sound_tell_accounts_apart,
    made_up_names_and_networks_leave_a_bounded_number_of_counters,
    the_clients_of_one_ipv6_site_get_ten_allowances,
}
on_both! { installed: no_mark_that_a_collation_ignores_gives_new_attempts }
