use std::os::unix::net::UnixListener;

use idaas_core::{Limits, Sso};
use idaas_tests::{log, on_both};

use super::*;

async fn a_forwarding_header_counts_only_from_a_trusted_proxy(on: Adapter) {
    let forwarded = "x-forwarded-for";
    for (trusted, header, first, second, same_client) in [
        (&[][..], forwarded, "192.0.2.1", "192.0.2.2", true),
        (&["198.51.100.0/24"], forwarded, "192.0.2.1", "192.0.2.2", true),
        (&["127.0.0.1"], forwarded, "192.0.2.1", "192.0.2.2:443", false),
        (&["127.0.0.1"], forwarded, "203.0.113.1, 192.0.2.1", "203.0.113.2,192.0.2.1", true),
        (
            &["127.0.0.1", "198.51.100.0/24"],
            forwarded,
            "192.0.2.1, 198.51.100.1",
            "192.0.2.2, 198.51.100.1",
            false,
        ),
        (&["127.0.0.1"], forwarded, "2001:db8::1", "[2001:db8::2]:443", true),
        (
            &["127.0.0.1"],
            "forwarded",
            "for=192.0.2.1;proto=https",
            "proto=https;For=\"[2001:db8::1]\"",
            false,
        ),
    ] {
        let (app, http) = start(on, provider(), |sso| {
            let sso = sso
                .limits(Limits::new().attempts_per_client(1))
                .trusted_proxies(trusted.iter().copied());
            if header == forwarded { sso } else { sso.client_address_header(header) }
        });
        refuse_passwords(&http);
        log_in(&app.browser().with(header, first), "alice", "guess")
            .await
            .refusal("wrong_credentials");
        assert_eq!(
            log_in(&app.browser().with(header, second), "bob", "guess").await.status == 429,
            same_client,
            "{first}"
        );
    }
}

async fn a_proxy_that_is_not_set_up_is_logged_once_with_the_setting(on: Adapter) {
    for (trusted, header, advice) in [
        (
            &[][..],
            "x-forwarded-for",
            "127.0.0.1 sent the header `x-forwarded-for` but is not in `trusted_proxies`",
        ),
        (&["10.0.0.0/8"], "x-real-ip", "is not in `trusted_proxies`"),
        (&["127.0.0.1"], "x-real-ip", "`client_address_header`"),
        (&["127.0.0.1"], "x-forwarded-for", ""),
        (&[], "x-other", ""),
    ] {
        let id = format!("p{}", fastrand::u64(..));
        let app = on.plan().start(|sso| {
            sso.provider(&id, provider())
                .http_client(idp())
                .trusted_proxies(trusted.iter().copied())
        });
        let (browser, url) = (app.browser().with(header, "192.0.2.1"), format!("/sso/{id}/login"));
        for _ in 0..2 {
            browser.post(&url, &[("username", "alice"), ("password", "pw")]).await;
        }
        let mut warnings = log::lines_with(&id);
        warnings.retain(|line| line.contains("WARN"));
        assert_eq!(warnings.len(), usize::from(!advice.is_empty()), "{warnings:?}");
        assert!(warnings.iter().all(|line| line.contains(advice)), "{warnings:?}");
    }
}

fn serve_on_unix_socket(on: Adapter, sso: Sso, listener: UnixListener) {
    listener.set_nonblocking(true).unwrap();
    if on == Adapter::Axum {
        let listener = tokio::net::UnixListener::from_std(listener).unwrap();
        tokio::spawn(axum::serve(listener, idaas_tower::endpoints::<()>(&sso)).into_future());
    } else {
        let app = move || actix_web::App::new().service(idaas_actix::endpoints(&sso));
        let server = actix_web::HttpServer::new(app).workers(1).disable_signals();
        tokio::spawn(server.listen_uds(listener).unwrap().run());
    }
}

async fn a_proxy_on_a_unix_socket_can_be_trusted(on: Adapter) {
    log::capture();
    for (trusted, expected) in [("unix", [401, 429, 401]), ("127.0.0.1", [401, 401, 401])] {
        let (folder, http) = (tempfile::tempdir().unwrap(), idp());
        let socket = folder.path().join("app.sock");
        refuse_passwords(&http);
        let sso = Sso::builder("http://localhost").provider("corp", provider()).http_client(http);
        let sso = sso.trusted_proxies([trusted]).limits(Limits::new().attempts_per_client(1));
        serve_on_unix_socket(on, sso.build().unwrap(), UnixListener::bind(&socket).unwrap());
        let proxy = reqwest::Client::builder().no_proxy().unix_socket(socket).build().unwrap();
        for (client, expected) in ["192.0.2.1", "192.0.2.1", "192.0.2.2"].iter().zip(expected) {
            let request =
                proxy.post("http://localhost/sso/corp/login").body("username=a&password=b");
            let reply = request.header("x-forwarded-for", *client).send().await.unwrap();
            assert_eq!(reply.status(), expected);
        }
    }
    assert!(!log::lines_with(r#"`trusted_proxies = ["unix"]`"#).is_empty());
}

on_both! {
    a_forwarding_header_counts_only_from_a_trusted_proxy,
    a_proxy_that_is_not_set_up_is_logged_once_with_the_setting,
    a_proxy_on_a_unix_socket_can_be_trusted,
}
