//! One customer does the worst that its default limits allow, beside an ordinary one.

mod client;
pub mod server;
mod ways;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use idaas_benches::inputs;

use self::client::Client;
use self::ways::Way;
use crate::network::{Process, number_after, probe};
use crate::timing::quantile;

/// The flood runs this long before the probe starts, so that it can use up its quota.
const HEAD_START: Duration = Duration::from_secs(2);
const ORDINARY_LOGINS: usize = 25;
/// On a single connection, a delay of just over a millisecond would add up from request to request.
const ORDINARY_CONNECTIONS: usize = 10;

pub fn run() {
    for way in ways::all() {
        for framework in ["axum", "actix-web"] {
            measure(&way, framework);
        }
    }
}

/// Each measurement has a new server process with one async thread.
fn measure(way: &Way, framework: &str) {
    let folder = server::prepare(way);
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["serve-customers", framework]).arg(folder).stdout(Stdio::piped());
    let mut process = Process(command.spawn().unwrap());
    let address = BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let tokens: Vec<String> =
        (0..=ORDINARY_LOGINS).map(|it| inputs::token_of_size(it, 1)).collect();
    let log_in = |token: &String| {
        Client::new(&address).get(&format!("/sso/plain/callback?id_token={token}"), "").session
    };
    let cookie = log_in(&tokens[0]).unwrap();
    let p99 = || quantile(&mut probe(&address, &cookie, ORDINARY_CONNECTIONS), 0.99) / 1000.0;
    let (quiet, done) = (p99(), AtomicBool::new(false));

    std::thread::scope(|scope| {
        let flood = || {
            let (mut client, mut statuses) = (Client::new(&address), Vec::new());
            while !done.load(Relaxed) {
                statuses.push((way.attack)(&mut client));
            }
            statuses
        };
        let floods: Vec<_> = (0..way.clients).map(|_| scope.spawn(flood)).collect();
        std::thread::sleep(HEAD_START);
        let logins = scope.spawn(|| {
            let paced =
                tokens[1..].iter().inspect(|_| std::thread::sleep(Duration::from_millis(100)));
            paced.filter_map(log_in).count()
        });
        let (loaded, logins) = (p99(), logins.join().unwrap());
        done.store(true, Relaxed);
        let mut statuses: BTreeMap<u16, usize> = BTreeMap::new();
        for status in floods.into_iter().flat_map(|flood| flood.join().unwrap()) {
            *statuses.entry(status).or_default() += 1;
        }
        assert!(statuses.contains_key(&way.status), "{} has failed early: {statuses:?}", way.name);
        let status = std::fs::read_to_string(format!("/proc/{}/status", process.0.id())).unwrap();
        println!(
            "{}, {framework}: p99 {quiet:.2} ms quiet, {loaded:.2} ms beside it; {logins} of \
             {ORDINARY_LOGINS} logins; peak memory {:.0} MiB; its answers by status: {statuses:?}",
            way.name,
            number_after(&status, "VmHWM:") / 1024.0
        );
    });
}
