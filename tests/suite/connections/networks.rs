//! Where calls for a connection may go. Only listeners of these tests, on loopback, can be reached:
//! every other address goes to a client that has no network. `base/networks.rs` tests the ranges.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::response::Redirect;
use axum::routing::get;
use futures_util::future::join_all;
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;

use super::*;

/// A listener that counts the sockets it accepts, and keeps the first bytes of each.
struct Trap {
    port: u16,
    sockets: Arc<AtomicUsize>,
    received: Arc<Mutex<String>>,
}

impl Trap {
    async fn on(address: &str) -> Self {
        let listener = TcpListener::bind((address, 0)).await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let trap = Self { port, sockets: Arc::default(), received: Arc::default() };
        let (sockets, received) = (trap.sockets.clone(), trap.received.clone());
        tokio::spawn(async move {
            while let Ok((mut socket, _)) = listener.accept().await {
                sockets.fetch_add(1, SeqCst);
                let mut bytes = [0; 200];
                let length = socket.read(&mut bytes).await.unwrap_or(0);
                received.lock().push_str(&String::from_utf8_lossy(&bytes[..length]));
            }
        });
        trap
    }
}

/// With the built-in client, whatever the fixed providers use.
fn real_client(on: Adapter, settings: ConnectionSettings) -> App {
    on.plan().start(|sso| {
        sso.connections(Table::default()).connection_settings(settings).http_client(oidc::idp())
    })
}

async fn first_error(app: &App, row: Connection) -> String {
    let report = app.sso.check_connection(&row).await.unwrap();
    let errors = report.findings().iter().filter(|finding| finding.is_error());
    errors.map(ToString::to_string).next().unwrap_or_default()
}

async fn a_private_address_is_not_connected_to_however_it_is_written(on: Adapter) {
    let (trap, app) = (Trap::on("127.0.0.1").await, real_client(on, settings()));
    let other_network = real_client(on, settings().allowed_networks(["127.0.0.2"]));
    for host in [
        "127.0.0.1",
        "localhost",
        "LOCALHOST",
        "2130706433",
        "0x7f.1",
        "127.1",
        "[::ffff:127.0.0.1]",
    ] {
        for (scheme, app) in
            [("https", &app), ("http", &app), ("https", &other_network), ("http", &other_network)]
        {
            let row = oidc_row("evil").with("issuer", format!("{scheme}://{host}:{}", trap.port));
            assert_has(&first_error(app, row).await, "allowed_networks");
        }
    }
    assert_eq!(trap.sockets.load(SeqCst), 0);

    let allowed = real_client(on, settings().allowed_networks(["127.0.0.1"]));
    for url in ["https://localhost", "http://localhost", "https://127.0.0.1", "http://127.0.0.1"] {
        first_error(&allowed, oidc_row("a").with("issuer", format!("{url}:{}", trap.port))).await;
    }
    assert_eq!(trap.sockets.load(SeqCst), 4);
}

async fn what_discovery_or_a_redirect_names_is_checked_too(on: Adapter) {
    let trap = Trap::on("127.0.0.2").await;
    let hidden = format!("http://127.0.0.2:{}/", trap.port);
    let (target, issuer) = (hidden.clone(), Arc::new(Mutex::new(String::new())));
    let named = issuer.clone();
    let discovery = move || async move {
        let endpoints =
            json!({"issuer": *named.lock(), "jwks_uri": hidden, "token_endpoint": hidden});
        axum::Json(oidc::discovery(endpoints))
    };
    let router = axum::Router::new()
        .route("/metadata", get(move || async move { Redirect::temporary(&target) }))
        .route("/.well-known/openid-configuration", get(discovery));
    let url = idaas_tests::doubles::serve(router).await;
    issuer.lock().clone_from(&url);

    let (table, row) = (Table::default(), oidc_row("evil").with("issuer", &*url));
    table.put(row.clone());
    let allowed = settings().allowed_networks(["127.0.0.1"]);
    let app = on.plan().start(|sso| sso.connections(table).connection_settings(allowed));
    assert_has(&first_error(&app, row).await, "allowed_networks");
    let redirected =
        bare("evil").with("protocol", "saml").with("metadata_url", format!("{url}/metadata"));
    assert_has(&first_error(&app, redirected).await, "allowed_networks");
    let browser = app.browser();
    let state = browser.get("/sso/evil/login").await.param("state");
    let line = browser
        .get(&format!("/sso/evil/callback?code=c&state={state}"))
        .await
        .refusal("idp_unavailable");
    assert_has(&line, "allowed_networks");
    assert_eq!(trap.sockets.load(SeqCst), 0);
}

async fn a_custom_client_gets_no_url_that_is_plain_or_visibly_private(on: Adapter) {
    let site = Site::start(on.plan(), [], |sso| {
        sso.connection_settings(settings().allowed_networks(["10.1.0.0/16"]))
    });
    let call = async |origin: &str| {
        let path = format!("/{}", keys::unique());
        site.http.set_raw("/start", 302, &[("location", &format!("{origin}{path}"))], "");
        let start =
            if origin.starts_with("https") { "https://idp.test" } else { "http://10.1.0.1" };
        let row =
            bare("evil").with("protocol", "saml").with("metadata_url", format!("{start}/start"));
        first_error(&site.app, row).await;
        !site.http.requests(&path).is_empty()
    };
    for refused in [
        "http://idp.test",
        "https://10.2.0.1",
        "https://[fd00::1]",
        "https://192.0.2.1",
        "https://localhost",
        "https://a.localhost.",
    ] {
        assert!(!call(refused).await, "{refused}");
    }
    for permitted in ["https://idp.test", "http://10.1.2.3", "https://10.1.2.3"] {
        assert!(call(permitted).await, "{permitted}");
    }
    let row =
        bare("a").with("protocol", "oauth2").with("client_id", "c").with("login_url", LOGIN_URL);
    let row =
        row.with("token_url", "http://idp.test/token").with("user_info_url", "https://idp.test/me");
    assert_has(
        &first_error(&site.app, row).await,
        "setting `token_url`: the address must begin with https",
    );
}

async fn only_the_proxy_that_the_settings_name_is_used(on: Adapter) {
    let proxy = Trap::on("127.0.0.1").await;
    let url = format!("http://127.0.0.1:{}", proxy.port);
    let app = real_client(on, settings().unchecked_proxy(&url));
    first_error(&app, oidc_row("a")).await;
    assert!(proxy.received.lock().starts_with("CONNECT idp.test:443"));
    assert_has(&first_error(&app, oidc_row("a").with("issuer", &*url)).await, "allowed_networks");
    assert_eq!(proxy.sockets.load(SeqCst), 1);
}

/// A proxy would resolve names out of our sight.
#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_in_the_environment_is_not_used() {
    let (proxy, folder) = (Trap::on("127.0.0.1").await, super::folder::Folder::new());
    folder.put(&oidc_row("a").with("issuer", format!("https://localhost:{}", proxy.port)));
    let mut command = std::process::Command::new(idaas_tests::process::binary("idaas"));
    command
        .args(["check", "--config"])
        .arg(folder.config(""))
        .env_remove("NO_PROXY")
        .env_remove("no_proxy");
    let output =
        command.env("HTTPS_PROXY", format!("http://127.0.0.1:{}", proxy.port)).output().unwrap();
    assert_has(
        &String::from_utf8_lossy(&[output.stdout, output.stderr].concat()),
        "allowed_networks",
    );
    assert_eq!(proxy.sockets.load(SeqCst), 0);
}

async fn an_idp_that_never_answers_holds_a_bounded_number_of_calls(on: Adapter) {
    let cas = |id| {
        bare(id)
            .with("protocol", "cas")
            .with("server_url", format!("https://idp.test/{id}"))
            .with("idp_initiated", true)
    };
    let site = Site::new(on, [cas("slow"), cas("other")]);
    let (held, browser) = (site.http.hold_replies().await, site.app.browser());
    let calls = |id: &str| site.http.requests(&format!("/{id}/p3/serviceValidate")).len();
    let slow =
        join_all((0..80).map(async |number| {
            browser.get(&format!("/sso/slow/callback?ticket=ST-{number}")).await
        }));
    let other = async {
        eventually("the slow calls", async || calls("slow") >= 64).await;
        let edited = cas("slow").with("label", "Edited");
        let release = async {
            eventually("the other call", async || calls("other") == 1).await;
            assert_eq!(calls("slow"), 64);
            drop(held);
        };
        site.table.put(edited);
        site.app.sso.reload_connection("slow").await.unwrap();
        let (late, other) =
            ("/sso/slow/callback?ticket=ST-late", "/sso/other/callback?ticket=ST-1");

        tokio::join!(browser.get(late), browser.get(other), release);
    };
    tokio::join!(slow, other);
}

on_both! {
    a_private_address_is_not_connected_to_however_it_is_written,
    what_discovery_or_a_redirect_names_is_checked_too,
    a_custom_client_gets_no_url_that_is_plain_or_visibly_private,
    only_the_proxy_that_the_settings_name_is_used,
    an_idp_that_never_answers_holds_a_bounded_number_of_calls,
}
