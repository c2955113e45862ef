//! Ten connections against ten thousand.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use axum::body::Body;
use http::Request;
use idaas_benches::inputs::{self, AUDIENCE, ISSUER};
use idaas_benches::{axum_apps, cookies, logins, runtime};
use idaas_core::{Connection, ConnectionSettings, Sso};
use idaas_tower::SsoLayer;
use serde_json::json;

use crate::scale::resident_bytes;
use crate::timing::{each, micros, paired};

const FEW: usize = 10;
const MANY: usize = 10_000;
/// Both sides have this many sessions, so that only the number of connections differs.
const SESSIONS: usize = 10_000;

/// A folder of connections of one protocol, in the build folder.
fn folder(protocol: &str, count: usize) -> PathBuf {
    let path = std::env::current_exe().unwrap().with_file_name(format!("{protocol}-{count}"));
    std::fs::create_dir_all(&path).unwrap();
    let settings = match protocol {
        "jwt" => {
            json!({"login_url": ISSUER, "issuer": ISSUER, "audience": AUDIENCE, "key": inputs::certificate_pem()})
        }
        _ => json!({"metadata": inputs::metadata(1)}),
    };
    for number in 0..count {
        let row = Connection::new(format!("c{number}"), format!("customer {number}"));
        let row = row.with_domains([format!("c{number}.example")]).with("protocol", protocol);
        let row = serde_json::to_value(row).unwrap();
        let keys = row.as_object().unwrap().iter().chain(settings.as_object().unwrap());
        let toml: String = keys.map(|(key, value)| format!("{key} = {value}\n")).collect();
        std::fs::write(path.join(format!("c{number}.toml")), toml).unwrap();
    }
    path
}

/// No copy expires during a run, so that warm means warm. [`memory`] times the cold case.
fn start(folder: &Path) -> Sso {
    let settings = ConnectionSettings::new().folder(folder).refresh(Duration::from_secs(3600));
    logins::builder().connection_settings(settings).build().unwrap()
}

/// A login that is ready to be timed: the user's address, and the IdP's token for them.
struct Login {
    connection: usize,
    token: String,
}

impl Login {
    fn at(connection: usize) -> Self {
        let mut claims = inputs::claims(fastrand::usize(..1_000_000), inputs::now());
        claims["email"] = format!("user@c{connection}.example").into();
        Self { connection, token: inputs::token(&claims) }
    }

    /// From the email form to the session cookie.
    async fn run(&self, layer: &SsoLayer) -> String {
        let key = logins::first_cookie(&ask(layer, self.connection).await, |_| true);
        let url = format!("/sso/c{}/callback?id_token={}", self.connection, self.token);
        let request = Request::get(url).header("cookie", cookies(&key)).body(Body::empty());
        logins::session_cookie(&logins::send(layer, request.unwrap()).await)
    }
}

async fn ask(layer: &SsoLayer, connection: usize) -> http::Response<impl Sized + use<>> {
    let request = Request::get(format!("/sso/login?email=user@c{connection}.example"));
    let response = logins::send(layer, request.body(Body::empty()).unwrap()).await;
    assert_eq!(response.status(), 302);
    response
}

/// Prints what each loaded connection adds. It runs in a process of its own, whose heap has no freed
/// memory to reuse.
pub fn memory(folder: &Path) {
    let (runtime, layer) = (runtime(), SsoLayer::new(start(folder)));
    let before = resident_bytes();
    let began = Instant::now();
    runtime.block_on(ask(&layer, 0));
    let first = began.elapsed();
    let cold = runtime.block_on(each(1..MANY, async |number| drop(ask(&layer, number).await)));
    let bytes = (resident_bytes() - before) / MANY as f64;
    println!(
        "{bytes:.0} bytes each; the first email, which indexes the folder, {first:.0?}; the first \
         use of each other {cold:.0} µs"
    );
}

pub fn run() {
    for protocol in ["jwt", "saml"] {
        let mut child = Command::new(std::env::current_exe().unwrap());
        let output = child.arg("load-connections").arg(folder(protocol, MANY)).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        print!("{MANY} {protocol} connections: {}", String::from_utf8_lossy(&output.stdout));
    }
    let folders = [FEW, MANY].map(|count| folder("jwt", count));
    let report = |what: &str, rounds: crate::timing::Rounds<2>| {
        let ([few, many], ratio) = (rounds.medians(), rounds.median(|[few, many]| many / few));
        println!("{what}: {few:.2} µs at {FEW}, {many:.2} µs at {MANY}, {ratio:.2} times");
    };
    let start_up = |folder: &Path| {
        let began = Instant::now();
        drop(start(folder));
        micros(began.elapsed())
    };
    report("start-up", paired(201, [&mut || start_up(&folders[0]), &mut || start_up(&folders[1])]));

    let runtime = runtime();
    let sites = [(&folders[0], FEW), (&folders[1], MANY)].map(|(folder, count)| {
        let sso = start(folder);
        let layer = SsoLayer::new(sso.clone());
        let logins: Vec<Login> = (0..SESSIONS).map(|number| Login::at(number % count)).collect();
        let sessions: Vec<String> =
            logins.iter().map(|login| cookies(&runtime.block_on(login.run(&layer)))).collect();
        (sso, layer, sessions, count)
    });
    let guard = |side: usize| {
        let (sso, _, sessions, _) = &sites[side];
        let mut router = axum_apps::ready(axum_apps::ours(sso));
        let headers: Vec<_> =
            (0..20_000).map(|_| fastrand::choice(sessions).unwrap().parse().unwrap()).collect();
        runtime.block_on(each(headers.into_iter(), async |header| {
            axum_apps::ping(&mut router, header).await
        }))
    };
    report("guarded request", paired(41, [&mut || guard(0), &mut || guard(1)]));
    let login = |side: usize| {
        let (_, layer, _, count) = &sites[side];
        let logins: Vec<Login> = (0..200).map(|_| Login::at(fastrand::usize(..*count))).collect();
        runtime.block_on(each(logins.iter(), async |login| drop(login.run(layer).await)))
    };
    report("warm login", paired(41, [&mut || login(0), &mut || login(1)]));
    // A session looks its connection up once in each `refresh`, and after any connection has changed.
    let first_request = |side: usize| {
        let (sso, _, sessions, _) = &sites[side];
        let file = folders[side].join("c0.toml");
        let toml = std::fs::read_to_string(&file).unwrap();
        let settings = toml.split("label =").next().unwrap();
        std::fs::write(&file, format!("{settings}label = '{}'", fastrand::u64(..))).unwrap();
        runtime.block_on(sso.reload_connection("c0")).unwrap();
        let mut headers: Vec<_> = sessions.iter().map(|header| header.parse().unwrap()).collect();
        fastrand::shuffle(&mut headers);
        let mut router = axum_apps::ready(axum_apps::ours(sso));
        runtime.block_on(each(headers.into_iter(), async |header| {
            axum_apps::ping(&mut router, header).await
        }))
    };
    report(
        "the same, with the lookup",
        paired(41, [&mut || first_request(0), &mut || first_request(1)]),
    );
}
