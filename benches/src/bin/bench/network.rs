//! Over loopback, with the server in a process of its own.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axum::routing::get;
use idaas_benches::{actix_apps, inputs, logins, runtime};

use crate::timing::{Rounds, micros, paired, quantile, tail};

/// With `/bare`, the guarded `/auth`, and `/twin` to compare. It prints its address, a user's
/// cookies and a large SAML callback, a line each.
pub fn serve(framework: &str, workers: usize) {
    let sso = logins::builder().provider("corp", logins::saml()).build().unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let body = form_urlencoded::Serializer::new(String::new())
        .append_pair("SAMLResponse", &inputs::response(10_000))
        .finish();
    let runtime = match workers {
        1 => runtime(),
        _ => tokio::runtime::Builder::new_multi_thread()
            .worker_threads(workers)
            .enable_all()
            .build()
            .unwrap(),
    };
    runtime.block_on(async {
        println!("{}\n{}\n{body}", listener.local_addr().unwrap(), logins::session(&sso).await);
        if framework == "axum" {
            let guarded = axum::Router::new()
                .route("/auth", get(async || "pong"))
                .route_layer(idaas_tower::SsoLayer::new(sso.clone()));
            let twin = axum::Router::new()
                .route("/twin", get(async || "pong"))
                .route_layer(axum::Extension(std::sync::Arc::new(0)));
            let router = guarded
                .merge(twin)
                .route("/bare", get(async || "pong"))
                .merge(idaas_tower::endpoints(&sso));
            listener.set_nonblocking(true).unwrap();
            return axum::serve(tokio::net::TcpListener::from_std(listener).unwrap(), router)
                .await
                .unwrap();
        }
        let app = move || {
            let resource = |path: &str| actix_web::web::resource(path).get(actix_apps::pong);
            let app = actix_web::App::new()
                .service(resource("/bare"))
                .service(resource("/auth").wrap(idaas_actix::SsoMiddleware::new(sso.clone())));
            app.service(resource("/twin")).service(idaas_actix::endpoints(&sso))
        };
        actix_web::HttpServer::new(app)
            .workers(workers)
            .listen(listener)
            .unwrap()
            .run()
            .await
            .unwrap();
    });
}

/// A child process that ends when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

struct Server {
    address: String,
    cookie: String,
    large_callback: String,
    _process: Process,
}

impl Server {
    fn start(framework: &str, workers: usize) -> Self {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["serve", framework, &workers.to_string()])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let [address, cookie, large_callback] = [(); 3].map(|()| lines.next().unwrap().unwrap());
        Self { address, cookie, large_callback, _process: Process(child) }
    }

    /// The rate of requests over a fifth of a second, which is less than wrk's shortest run. Both
    /// routes get the cookie.
    fn wrk(&self, path: &str) -> f64 {
        let mut wrk = Command::new("timeout");
        wrk.args([
            "-s",
            "INT",
            "0.18",
            "wrk",
            "-t1",
            "-c64",
            "-d1s",
            "-H",
            &format!("Cookie: {}", self.cookie),
            "-H",
            "Accept: application/json",
        ]);
        let report = String::from_utf8(
            wrk.arg(format!("http://{}{path}", self.address)).output().unwrap().stdout,
        )
        .unwrap();
        assert!(!report.contains("Non-2xx") && !report.contains("errors"), "{report}");
        number_after(&report, "Requests/sec:")
    }

    fn probe(&self) -> String {
        tail(&mut probe(&self.address, &self.cookie, 1))
    }
}

/// A guarded request every millisecond for three seconds, each timed from when it was due. The
/// connections take turns, and the times are in microseconds.
pub fn probe(address: &str, cookie: &str, connections: usize) -> Vec<f64> {
    let request = format!("GET /auth HTTP/1.1\r\nHost: x\r\nCookie: {cookie}\r\n\r\n");
    let start = Instant::now();
    let one_connection = |first: u64| {
        let mut socket = TcpStream::connect(address).unwrap();
        let latency = |number: u64| {
            let wait = Duration::from_millis(number).checked_sub(start.elapsed());
            wait.into_iter().for_each(std::thread::sleep);
            let due =
                if wait.is_some() { Instant::now() } else { start + Duration::from_millis(number) };
            assert_eq!(exchange(&mut socket, &request), "200");
            micros(due.elapsed())
        };
        (first..3000).step_by(connections).map(latency).collect::<Vec<_>>()
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..connections as u64)
            .map(|first| scope.spawn(move || one_connection(first)))
            .collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

pub fn number_after(text: &str, label: &str) -> f64 {
    text.split(label).nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

/// The status of an answer that is small enough to arrive in one piece.
fn exchange(socket: &mut TcpStream, request: &str) -> String {
    let mut answer = [0; 4096];
    socket.write_all(request.as_bytes()).unwrap();
    assert!(socket.read(&mut answer).unwrap() > 12);
    String::from_utf8_lossy(&answer[9..12]).into_owned()
}

/// Over several server processes, because the state of each one's allocator shifts its ratio.
pub fn throughput() {
    for (framework, workers) in [("axum", 2), ("actix-web", 2), ("axum", 1), ("actix-web", 1)] {
        let processes = [(); 9].map(|()| {
            let server = &Server::start(framework, workers);
            let [bare, guarded, twin] =
                &mut ["/bare", "/auth", "/twin"].map(|path| move || server.wrk(path));
            paired(24, [bare, guarded, twin])
        });
        let ratio =
            |rounds: &Rounds<3>, index: usize| rounds.median(|round| round[index] / round[0]);
        let mut each = processes.each_ref().map(|rounds| ratio(rounds, 1));
        let [least, most] = [0.0, 1.0].map(|share| quantile(&mut each, share));
        let all = Rounds::joined(processes);
        let ([bare, guarded, _], ours, twin) = (all.medians(), ratio(&all, 1), ratio(&all, 2));
        let twin_is = if framework == "axum" { "with axum::Extension" } else { "unguarded again" };
        println!(
            "{framework}, {workers} workers: {bare:.0} requests/s unguarded, {guarded:.0} guarded: {ours:.3} \
             ({least:.3} to {most:.3} by process); {twin_is}: {twin:.3}"
        );
    }
}

/// The response is validly signed, so each one is verified in full before it counts as a replay.
pub fn tails() {
    for framework in ["axum", "actix-web"] {
        let (server, done) = (Server::start(framework, 1), AtomicBool::new(false));
        let body = &server.large_callback;
        let request = format!(
            "POST /sso/corp/callback HTTP/1.1\r\nHost: x\r\nAccept: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        println!("{framework}, quiet: {}", server.probe());
        std::thread::scope(|scope| {
            let flood = || {
                let mut socket = TcpStream::connect(&server.address).unwrap();
                std::iter::from_fn(|| {
                    (!done.load(Relaxed)).then(|| exchange(&mut socket, &request))
                })
                .filter(|status| status == "401")
                .count()
            };
            let (floods, latencies) = ([(); 8].map(|()| scope.spawn(flood)), server.probe());
            done.store(true, Relaxed);
            let count: usize = floods.map(|flood| flood.join().unwrap()).iter().sum();
            println!(
                "{framework}, with {} callbacks/s of {} bytes from 8 clients: {latencies}",
                count / 3,
                body.len()
            );
        });
    }
}
