//! Debian's nginx as a reverse proxy on loopback, with its stock buffer and header limits.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use tempfile::TempDir;
use url::Url;

use crate::access_log::{self, Request};
use crate::keys::{self, P256};
use crate::process::{Process, eventually, free_port, installed};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    /// Plain HTTP/1.1.
    Http,
    /// TLS with HTTP/2 and a self-signed certificate.
    Https,
}

/// An nginx that has its port and is not running yet. All its hosts share that port.
pub struct Config {
    scheme: Scheme,
    port: u16,
    /// The `location` blocks of each host.
    hosts: BTreeMap<String, String>,
    folder: TempDir,
}

/// A static file that nginx serves itself.
pub struct Page {
    content_type: &'static str,
    body: String,
    headers: Vec<(String, String)>,
}

pub struct Nginx {
    _process: Process,
    folder: TempDir,
}

impl Page {
    pub fn html(body: impl AsRef<str>) -> Self {
        let body = format!("<!doctype html>{}", body.as_ref());
        Self { content_type: "text/html; charset=utf-8", body, headers: Vec::new() }
    }

    pub fn script(body: impl Into<String>) -> Self {
        Self { content_type: "text/javascript", body: body.into(), headers: Vec::new() }
    }

    /// The htmx library, from `tests/install`.
    pub fn htmx() -> Self {
        let file = installed("node/node_modules/htmx.org/dist/htmx.min.js");
        Self::script(fs::read_to_string(file).expect("htmx is missing; use tests/run"))
    }

    /// Adds a response header. nginx takes a `$` in the value for one of its variables.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }
}

impl Config {
    pub fn new(scheme: Scheme) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { scheme, port: free_port(), hosts: BTreeMap::new(), folder }
    }

    /// The origin at which a browser reaches this host.
    pub fn url(&self, host: &str) -> String {
        let scheme = if self.scheme == Scheme::Https { "https" } else { "http" };
        format!("{scheme}://{host}:{}", self.port)
    }

    /// Passes this host's requests to a port on loopback, with nothing but `proxy_pass`.
    pub fn proxy(&mut self, host: &str, port: u16) {
        self.location(host, "/", &format!("proxy_pass http://127.0.0.1:{port};"));
    }

    /// Like [`proxy`](Self::proxy), for a server that builds its own URLs from the request.
    pub fn proxy_with_origin(&mut self, host: &str, port: u16) {
        let directives = format!(
            "proxy_pass http://127.0.0.1:{port};
            proxy_set_header Host $host:$server_port;
            proxy_set_header X-Forwarded-Proto $scheme;"
        );
        self.location(host, "/", &directives);
    }

    /// Serves a page at exactly this URL's host and path, with any query.
    pub fn page(&mut self, url: &str, page: Page) {
        let (url, file) = (Url::parse(url).unwrap(), keys::unique());
        fs::write(self.folder.path().join(&file), page.body).unwrap();
        let mut directives =
            format!("root .; try_files /{file} =404; default_type {:?};", page.content_type);
        for (name, value) in page.headers {
            directives += &format!(" add_header {name} {value:?};");
        }
        self.location(url.host_str().unwrap(), &format!("= {}", url.path()), &directives);
    }

    pub async fn start(self) -> Nginx {
        let folder = self.folder.path();
        let hosts: Vec<_> = self.hosts.keys().map(String::as_str).collect();
        let certificate = keys::self_signed(&P256, &hosts).to_pem().unwrap();
        fs::write(folder.join("certificate.pem"), certificate).unwrap();
        fs::write(folder.join("key.pem"), keys::private_pem(&P256)).unwrap();
        fs::write(folder.join("nginx.conf"), self.text()).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.arg("-p").arg(folder).args(["-c", "nginx.conf", "-e", "error.log"]);
        Nginx { _process: Process::start(&mut command, self.port).await, folder: self.folder }
    }

    fn location(&mut self, host: &str, pattern: &str, directives: &str) {
        let block = format!("location {pattern} {{ {directives} }}\n");
        self.hosts.entry(host.to_owned()).or_default().push_str(&block);
    }

    /// Without a master process nginx is one process of the current user, so killing it is enough.
    fn text(&self) -> String {
        let tls = if self.scheme == Scheme::Https { "ssl http2" } else { "" };
        let (port, log_format) = (self.port, access_log::format());
        let server = |(host, locations)| {
            format!("server {{ listen 127.0.0.1:{port} {tls}; server_name {host};\n{locations}}}\n")
        };
        let servers: String = self.hosts.iter().map(server).collect();
        format!(
            "daemon off;
            master_process off;
            pid nginx.pid;
            error_log error.log info;
            events {{}}
            http {{
                types {{}}
                client_body_temp_path body;
                proxy_temp_path proxy;
                fastcgi_temp_path fastcgi;
                scgi_temp_path scgi;
                uwsgi_temp_path uwsgi;
                log_format requests {log_format};
                access_log access.log requests;
                ssl_certificate certificate.pem;
                ssl_certificate_key key.pem;
                ssl_protocols TLSv1.2 TLSv1.3;
                {servers}
            }}"
        )
    }
}

impl Nginx {
    pub fn certificate_pem(&self) -> String {
        self.read("certificate.pem")
    }

    /// Lists the requests to every host, in the order in which they ended.
    pub fn log(&self) -> Vec<Request> {
        access_log::parse(&self.read("access.log"))
    }

    /// Waits for the first request whose line starts like this, such as `GET /mail?id=1`. nginx
    /// logs a request only after its response, so a browser can be ahead of [`log`](Self::log).
    pub async fn request(&self, start: &str) -> Request {
        self.requests(start, 1).await.remove(0)
    }

    /// Waits for at least `count` requests whose lines start like this, and returns all of them.
    pub async fn requests(&self, start: &str, count: usize) -> Vec<Request> {
        let find = || self.log().into_iter().filter(|request| request.line.starts_with(start));
        eventually(&format!("{count} of {start:?}"), async || find().count() >= count).await;
        find().collect()
    }

    /// Lists nginx's complaints about a URL or headers over its limits, in either direction. Over
    /// HTTP/2 it drops the connection for such a request, so there is no status to look for.
    pub fn overflows(&self) -> Vec<String> {
        let marks = ["sent too long", "sent too large", "sent too big", "exceeded"];
        let errors = self.read("error.log");
        let lines = errors.lines().filter(|line| marks.iter().any(|mark| line.contains(mark)));
        lines.map(str::to_owned).collect()
    }

    /// Asserts that nothing was over a limit, and that no request got 400, 414, 431 or 502 from
    /// nginx or from a server behind it.
    #[track_caller]
    pub fn assert_no_errors(&self) {
        self.assert_no_errors_except(|_| false);
    }

    /// Like [`assert_no_errors`](Self::assert_no_errors), for a test that provokes a refusal.
    #[track_caller]
    pub fn assert_no_errors_except(&self, is_expected: impl Fn(&Request) -> bool) {
        let (mut failed, overflows) = (self.log(), self.overflows());
        failed.retain(|request| matches!(request.status, 400 | 414 | 431 | 502));
        failed.retain(|request| !is_expected(request));
        assert!(failed.is_empty() && overflows.is_empty(), "{failed:#?}\n{overflows:#?}");
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join(name)).unwrap()).into_owned()
    }
}

/// Shows the traffic of a test that failed.
impl Drop for Nginx {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for Request { status, host, line, cookie_bytes, .. } in self.log() {
                println!("nginx: {status} {host} {line:.120} ({cookie_bytes} bytes of cookies)");
            }
            self.overflows().iter().for_each(|line| println!("nginx: {line:.200}"));
        }
    }
}
