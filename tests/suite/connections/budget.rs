//! The limits on what one customer can make the application parse, verify, store and log.

use futures_util::future::join_all;
use idaas_core::store::RedisStore;
use idaas_tests::events::event;
use idaas_tests::log;
use idaas_tests::stores::Redis;

use super::*;

fn names(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}-{number}")).collect()
}

/// Its user info is at `/me`, and has the groups in `teams`.
fn with_user_info(id: &str) -> Connection {
    oidc_row(id).with("user_info_url", "https://idp.test/me").with("groups_claim", "teams")
}

/// Eight bytes of text for each item, and a hundred times that once they are parsed.
fn swelling(items: usize) -> String {
    format!(r#"{{"sub":"alice","x":[{}]}}"#, vec![r#"{"a":0}"#; items].join(","))
}

async fn log_in_by_oidc(site: &Site, id: &str) -> Reply {
    let browser = site.app.browser();
    browser.visit(&site.oidc_answer(id, &browser.get(&format!("/sso/{id}/login")).await)).await
}

async fn problems(site: &Site, row: &Connection) -> String {
    let report = site.app.sso.check_connection(row).await.unwrap();
    report.findings().iter().filter(|it| it.is_error()).map(ToString::to_string).collect()
}

async fn each_limit_on_settings_is_named_and_can_be_raised(on: Adapter) {
    let key_set = json!({"keys": vec![keys::jwk(&RSA, "k"); 101]}).to_string();
    let cases = [
        ("list_items", oidc_row("a").with("scopes", names("scope", 101))),
        ("list_items", jwt_row("a").with("groups_claim", ["a"; 102].join("."))),
        ("text_bytes", jwt_row("a").with("name_claim", "x".repeat(33_000))),
        ("max_groups", jwt_row("a").with("require_claims", json!({"groups": names("g", 25_001)}))),
        ("max_domains", jwt_row("a").with_domains(names("example.d", 5001))),
        ("max_keys", jwt_row("a").with("key", key_set)),
    ];
    let raised = settings().list_items(200).text_bytes(40_000).max_groups(30_000);
    let raised = raised.max_domains(6000).max_keys(200);
    let usual = Site::new(on, []);
    let raised = Site::start(on.plan(), [], |sso| sso.connection_settings(raised));
    for (limit, row) in cases {
        assert_has(&problems(&usual, &row).await, &format!("`connections.{limit}`"));
        assert!(!problems(&raised, &row).await.contains("`connections."), "{limit}");
    }
}

async fn a_user_in_thousands_of_groups_is_matched_against_thousands_of_values(on: Adapter) {
    let wanted = json!({"teams": names("wanted", 20_000)});
    let site = Site::new(on, [with_user_info("a").with("require_claims", wanted), saml_row("b")]);
    let log_in = async |groups: &[String]| {
        site.http.set("/me", 200, json!({"sub": "alice", "teams": groups}));
        log_in_by_oidc(&site, "a").await
    };
    let mut groups = names("other", 20_000);
    assert!(log_in(&groups).await.refusal("login_refused").len() < 3000);
    groups.push("wanted-19999".into());
    assert_eq!(log_in(&groups).await.status, 200);
    assert_has(&log_in(&names("wanted", 25_001)).await.refusal("too_large"), "max_groups");

    let groups = names("cn=group,ou=groups,dc=example", 5000);
    let groups = saml::attribute("groups", &groups.iter().map(String::as_str).collect::<Vec<_>>());
    let usual = saml::attribute("groups", &["admins", "staff"]);
    let (assertion, browser) = (site.assertion("b").replace(&usual, &groups), site.app.browser());
    site.post_saml(&browser, "b", &saml::sign(&assertion)).await;
    assert_eq!(browser.user().await.unwrap()["groups"].as_array().unwrap().len(), 5000);
}

async fn only_a_few_keys_are_tried_unless_the_provider_is_fixed(on: Adapter) {
    // The right key comes last, so the login works only if every key before it is tried.
    let key_set = |decoys: usize| {
        let decoys = names("decoy", decoys).into_iter().map(|id| keys::jwk(&OTHER_RSA, &id));
        json!({"keys": decoys.chain([keys::jwk(&RSA, "right")]).collect::<Vec<_>>()})
    };
    let row = jwt_row("a").with("key", Value::Null).with("jwks_url", "https://idp.test/jwks");
    let row = row.with("audience", "APP");
    let log_in = async |id: &str, decoys: usize, header: Value| {
        let fixed =
            idaas_core::Jwt::new(LOGIN_URL).jwks_url("https://idp.test/jwks").audience("APP");
        let site = Site::start(on.plan(), [row.clone()], |sso| sso.provider("corp", fixed));
        site.http.set("/jwks", 200, key_set(decoys));
        let token = keys::jwt(&RSA, header, &site.app.claims(json!({"email": null})));
        site.app.browser().visit(&format!("/sso/{id}/callback?id_token={token}")).await
    };
    let (unnamed, named) = (json!({"alg": "RS256"}), json!({"alg": "RS256", "kid": "right"}));
    assert_eq!(log_in("a", 7, unnamed.clone()).await.status, 200);
    assert_has(&log_in("a", 8, unnamed.clone()).await.refusal("bad_signature"), "key_attempts");
    assert_eq!(log_in("a", 99, named.clone()).await.status, 200);
    assert_has(&log_in("a", 1500, named).await.log(), "`connections.max_keys`");
    assert_eq!(log_in("corp", 1500, unnamed).await.status, 200);
}

async fn a_saml_signature_cannot_have_much_text_hashed_for_each_of_many_keys(on: Adapter) {
    let row = saml_row("a").with("metadata", Value::Null).with("issuer", saml::ISSUER);
    let key_set = (0..40).map(|_| keys::jwk(&keys::ED25519, "")).chain([keys::jwk(&RSA, "")]);
    let key_set = json!({"keys": key_set.collect::<Vec<_>>()}).to_string();
    let site = Site::new(on, [row.with("login_url", LOGIN_URL).with("key", key_set)]);
    let signed = saml::sign(&site.assertion("a"));
    let padded =
        saml::edit(&signed, "(<[a-z:]*SignedInfo[^>]*>)", &format!("$1{}", " ".repeat(500_000)));
    assert_has(
        &site.post_saml(&site.app.browser(), "a", &padded).await.refusal("too_large"),
        "keys",
    );
    assert_eq!(site.post_saml(&site.app.browser(), "a", &signed).await.status, 200);
}

async fn json_that_swells_is_refused_unless_the_provider_is_fixed(on: Adapter) {
    let fixed = oidc::provider().user_info_url("https://idp.test/me");
    let site = Site::start(on.plan(), [with_user_info("a")], |sso| sso.provider("corp", fixed));
    let in_a_string = json!({"sub": "alice", "teams": swelling(50_000)}).to_string();
    for user_info in [swelling(125_000), in_a_string] {
        site.http.set("/me", 200, user_info);
        assert_has(&log_in_by_oidc(&site, "a").await.log(), "`connections.parsed_bytes`");
    }
    assert_eq!(site.app.store.live_sessions().await, 0);
    site.http.set("/me", 200, swelling(20_000));
    assert_eq!(log_in_by_oidc(&site, "corp").await.status, 200);
}

async fn claims_are_charged_at_their_parsed_size(mut store: crate::sessions::Shared) {
    let (table, http) = (Table::default(), oidc::idp());
    table.put(with_user_info("a"));
    let [app, _] = store.start(|sso| {
        let sso = sso.connections(table.clone()).unchecked_connection_client(http.clone());
        sso.connection_settings(settings().store_quota(2 << 20))
    });
    let site = Site { app, table, http };
    site.http.set("/me", 200, swelling(1000));
    for status in [200, 200, 503] {
        assert_eq!(log_in_by_oidc(&site, "a").await.status, status);
    }
}

async fn large_logins_at_once_share_a_limit_that_others_do_not(on: Adapter) {
    // The hook keeps each login, and so its claims, under way until the gate opens.
    let (gate, waiting) = (Arc::new(RwLock::new(())), Arc::new(Mutex::new(0)));
    let (hook_gate, count) = (gate.clone(), waiting.clone());
    let site = Site::start(on.plan(), [jwt_row("evil"), jwt_row("acme")], |sso| {
        sso.connection_settings(settings().working_bytes(3 << 20)).on_login(move |identity| {
            let gate = hook_gate.clone();
            *count.lock() += 1;
            async move { Ok((gate.read().await, identity).1) }
        })
    });
    let large = json!({"x": vec![json!({"a": 0}); 1500]});
    let closed = gate.write().await;
    let under_way = join_all(["evil", "evil", "acme"].map(|id| site.log_in(id, large.clone())));
    let one_more = async {
        eventually("three logins are under way", async || *waiting.lock() == 3).await;
        let refusal = site.log_in("evil", large.clone()).await.1.refusal("connection_unavailable");
        assert_has(&refusal, "`connections.working_bytes`");
        drop(closed);
    };
    assert!(tokio::join!(under_way, one_more).0.iter().all(|(_, reply)| reply.status == 200));
    assert_eq!(site.log_in("evil", large).await.1.status, 200);
}

/// Signs in with tiny tokens, which expire after five minutes.
async fn with_tokens(site: &Site) -> Browser {
    let browser = site.app.browser();
    let to_idp = browser.get("/sso/a/login").await;
    let callback = site.oidc_answer("a", &to_idp);
    let id_token = site.oidc_token("a", json!({"nonce": to_idp.param("nonce")}));
    let reply = json!({"access_token": "a", "refresh_token": "r", "expires_in": 300});
    site.http.set("/token", 200, merged(reply, json!({"id_token": id_token})));
    assert_eq!(browser.visit(&callback).await.status, 200);
    browser
}

async fn tokens_that_grow_at_a_refresh_are_charged(on: Adapter) {
    let site = Site::start(on.plan(), [oidc_row("a").with("keep_tokens", true)], |sso| {
        sso.connection_settings(settings().store_quota(2_000_000))
    });
    let mut users = Vec::new();
    for _ in 0..5 {
        users.push(site.app.user_of(&with_tokens(&site).await).await);
    }
    site.app.clock.advance(300);
    let mut kept = Vec::new();
    for (user, bytes) in users.iter().zip([600_000, 600_000, 600_000, 600_000, 20]) {
        site.http.set("/token", 200, json!({"access_token": "a".repeat(bytes)}));
        kept.push(site.app.sso.access_token(user).await.is_ok());
    }
    assert_eq!(kept, [true, true, false, false, true], "slight growth passes over the quota");
    assert!(site.app.store.written().concat().len() < 2_500_000);
}

async fn redis_grows_by_about_the_quota(on: Adapter) {
    const QUOTA: usize = 2 << 20;
    let (redis, aliases) = (Redis::start(&[]).await, ["userId", "username", "uid", "upn", "login"]);
    let site = Site::start(on.plan(), [account_events::row("a")], |sso| {
        let sso = sso.store(RedisStore::new(&redis.url).unwrap()).limits(crate::stores::patient());
        sso.connection_settings(settings().store_quota(QUOTA))
    });
    let used = || -> usize {
        saml::find(&redis.run::<String>(&["INFO", "memory"]), r"used_memory:(\d+)").parse().unwrap()
    };
    site.signed_in("a").await;
    let before = used();
    for number in 0.. {
        let claims =
            aliases.into_iter().chain(["sub"]).map(|name| (name, format!("{name}{number}")));
        let callback = callback(&site.app, "a", Value::from_iter(claims));
        let browser = site.app.browser().replacing("user-agent", &"x".repeat(512));
        if browser.get(&callback).await.status == 503 {
            break;
        }
    }
    let growth = used() - before;
    assert!((QUOTA / 2..QUOTA * 5 / 4).contains(&growth), "{growth}");
}

async fn its_text_forges_no_line_in_the_log(on: Adapter) {
    let mark = keys::unique();
    let forged = format!("x\r\n{mark} signed in\u{1b}[2K\u{2028}");
    let row = jwt_row("a");
    let rows = ["groups_claim", "name_claim", "subject_claim", "token_param"]
        .map(|key| row.clone().with(key, forged.clone()));
    for row in rows.into_iter().chain([row.with("require_claims", json!({&forged: "a"}))]) {
        let before = log::lines_with(&mark).len();
        Site::new(on, [row.clone()]).log_in("a", json!({})).await;
        assert!(log::lines_with(&mark).len() > before, "{:?}", serde_json::to_string(&row));
    }
    let is_plain = |line: &String| !line.trim_end().contains(['\r', '\n', '\u{1b}', '\u{2028}']);
    assert!(log::lines_with(&mark).iter().all(is_plain));
}

async fn a_long_key_id_makes_a_short_line_and_its_repeats_are_counted(on: Adapter) {
    let id = keys::unique().replace('_', "");
    let site = Site::new(on, [oidc_row(&id).with_guests(true)]);
    site.http.set("/jwks", 200, json!({"keys": [keys::jwk(&OTHER_RSA, &"k".repeat(1_000_000))]}));
    for _ in 0..64 {
        assert_has(&log_in_by_oidc(&site, &id).await.refusal("bad_signature"), &id);
    }
    let lines = log::lines_with(&id);
    assert!(lines.len() < 40 && lines.iter().all(|line| line.len() < 2500));
    assert_has(&lines.concat(), "repeats=");
}

async fn events_over_the_quota_make_one_line(on: Adapter) {
    let id = keys::unique().replace('_', "");
    let site = Site::start(on.plan(), [account_events::row(&id)], |sso| {
        sso.connection_settings(settings().store_quota(1000))
    });
    let events: Vec<_> = (0..2000).map(|it| event("ud:user:lock", json!({"userId": it}))).collect();
    let token = site.app.event_token(&events, json!({}));
    for deliveries in 1..3 {
        let reply = site.app.post_event_token(&id, &token).await;
        assert_eq!(reply.json()["retriedEvents"].as_array().unwrap().len(), 2000);
        assert_eq!(log::lines_with(&id).len(), deliveries);
    }
}

async fn a_host_name_too_long_to_be_real_is_not_converted(on: Adapter) {
    // The conversion would drop the soft hyphens, and arrive at the application's own host.
    let app = on.plan().at("https://app.test").start(|sso| sso.provider("corp", jwt()));
    for (hyphens, page) in [(5, "/mail"), (5000, "/")] {
        let wanted = format!("https://app{}.test/mail", "\u{ad}".repeat(hyphens));
        let (browser, token) = (app.browser(), app.token(json!({})));
        let callback = app.callback(&[("id_token", &token), ("target_url", &wanted)]);
        browser.visit(&callback).await.is_page(&format!("https://app.test{page}"));
    }
}

crate::sessions::on_each_store!(claims_are_charged_at_their_parsed_size);
on_both! { installed: redis_grows_by_about_the_quota }
on_both! {
    each_limit_on_settings_is_named_and_can_be_raised,
    a_user_in_thousands_of_groups_is_matched_against_thousands_of_values,
    only_a_few_keys_are_tried_unless_the_provider_is_fixed,
    a_saml_signature_cannot_have_much_text_hashed_for_each_of_many_keys,
    json_that_swells_is_refused_unless_the_provider_is_fixed,
    large_logins_at_once_share_a_limit_that_others_do_not,
    tokens_that_grow_at_a_refresh_are_charged,
    its_text_forges_no_line_in_the_log,
    a_long_key_id_makes_a_short_line_and_its_repeats_are_counted,
    events_over_the_quota_make_one_line,
    a_host_name_too_long_to_be_real_is_not_converted,
}
