//! How each engine's WebDriver server is started, and what browser it is asked for.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::proxy::Proxy;
use crate::merged;
use crate::process::{Process, eventually, free_port, installed};

/// More browsers than this would starve each other and the rest of the suite.
static RUNNING: Semaphore = Semaphore::const_new(2);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    Chromium,
    Firefox,
    /// WebKitGTK's MiniBrowser. It has Safari's engine, but its own network and cookie code.
    WebKit,
}

/// A running WebDriver server. Dropping it ends the browser too and removes the browser's files.
pub struct Driver {
    pub port: u16,
    /// What to ask for in a new session.
    pub capabilities: Value,
    process: Process,
    _display: Option<Process>,
    _proxy: Option<Proxy>,
    _home: TempDir,
    _turn: SemaphorePermit<'static>,
}

impl Driver {
    pub async fn start(engine: Engine) -> Self {
        let turn = RUNNING.acquire().await.unwrap();
        let (port, home) = (free_port(), tempfile::tempdir().unwrap());
        let (mut display, mut proxy) = (None, None);
        let (mut command, capabilities) = match engine {
            Engine::Chromium => (Command::new("chromedriver"), chromium()),
            Engine::Firefox => {
                let mut command = Command::new(installed("cargo/bin/geckodriver"));
                command.arg(format!("--marionette-port={}", free_port()));
                (command, firefox(proxy.insert(Proxy::start().await)))
            }
            Engine::WebKit => {
                let (server, name) = start_display(home.path()).await;
                display = Some(server);
                let mut command = Command::new("WebKitWebDriver");
                command.env("DISPLAY", name).envs(WEBKIT_ENV);
                let resolver = installed("resolver.so");
                assert!(resolver.exists(), "{resolver:?} is missing; use tests/run");
                command.env("LD_PRELOAD", resolver);
                (command, webkit(proxy.insert(Proxy::start().await)))
            }
        };
        for name in ["HOME", "TMPDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"] {
            command.env(name, home.path());
        }
        let common = json!({"acceptInsecureCerts": true, "timeouts": {"implicit": 30_000, "script": 60_000, "pageLoad": 120_000}});
        Self {
            port,
            capabilities: merged(common, capabilities),
            process: Process::start(command.arg(format!("--port={port}")), port).await,
            _display: display,
            _proxy: proxy,
            _home: home,
            _turn: turn,
        }
    }
}

/// A driver that is still busy with a command would not answer a request to close the browser.
impl Drop for Driver {
    fn drop(&mut self) {
        self.process.kill_descendants();
    }
}

fn chromium() -> Value {
    let mut args = vec![
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--no-proxy-server",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-dev-shm-usage",
        "--window-size=900,760",
        // `acceptInsecureCerts` does not cover the script of a service worker.
        "--ignore-certificate-errors",
        "--host-resolver-rules=MAP *.test 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ];
    if Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n") {
        args.push("--no-sandbox");
    }
    json!({"goog:chromeOptions": {"args": args}})
}

fn firefox(proxy: &Proxy) -> Value {
    let prefs = json!({
        // The JSON viewer would replace the application's pages with one of another origin.
        "devtools.jsonview.enabled": false,
        // Nothing may go around the proxy, not even after it has refused a host.
        "network.proxy.socks5_remote_dns": true,
        "network.proxy.allow_bypass": false,
        "network.proxy.failover_direct": false,
        "network.dns.disabled": true,
        "network.trr.mode": 5,
        "network.captive-portal-service.enabled": false,
        "network.connectivity-service.enabled": false,
    });
    let address = format!("127.0.0.1:{}", proxy.port);
    let proxy = json!({"proxyType": "manual", "socksProxy": address, "socksVersion": 5});
    json!({"proxy": proxy, "moz:firefoxOptions": {"args": ["-headless"], "prefs": prefs}})
}

/// These keep WebKit away from the user's desktop and from a graphics card.
const WEBKIT_ENV: [(&str, &str); 5] = [
    ("GDK_BACKEND", "x11"),
    ("DBUS_SESSION_BUS_ADDRESS", "disabled:"),
    ("GSETTINGS_BACKEND", "memory"),
    ("NO_AT_BRIDGE", "1"),
    ("WEBKIT_DISABLE_COMPOSITING_MODE", "1"),
];

fn webkit(proxy: &Proxy) -> Value {
    // MiniBrowser does not apply WebDriver's `proxy` capability.
    let proxy = format!("--proxy=socks5://127.0.0.1:{}", proxy.port);
    let args = [
        "--automation",
        "--javascript-can-open-windows-automatically=true",
        &proxy,
        // WebKitGTK speaks only HTTP/1.1 through a proxy, so `resolver.c` serves these names.
        "--ignore-host=*.test",
    ];
    json!({"webkitgtk:browserOptions": {"args": args}})
}

/// Starts an X server, because WebKitGTK has no headless mode. Returns it and its `DISPLAY`.
async fn start_display(folder: &Path) -> (Process, String) {
    let file = folder.join("display");
    let mut command = Command::new("Xvfb");
    // The server picks a free number. It keeps only its abstract socket, which leaves no file.
    command.args(["-displayfd", "1", "-nolisten", "tcp", "-nolisten", "unix", "-noreset"]);
    let server = Process::spawn(&mut command, File::create(&file).unwrap());
    let number = || fs::read_to_string(&file).unwrap();
    eventually("Xvfb names its display", async || number().ends_with('\n')).await;
    (server, format!(":{}", number().trim()))
}
