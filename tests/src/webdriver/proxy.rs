//! A SOCKS5 proxy (RFC 1928) that keeps a browser on loopback.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

const VERSION: u8 = 5;
const NO_AUTHENTICATION: u8 = 0;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const SUCCEEDED: u8 = 0;
const REFUSED: u8 = 5;

/// It connects names under `.test`, `localhost` and 127.0.0.1 to loopback, and refuses every other
/// host. It never looks up a name.
pub struct Proxy {
    pub port: u16,
    task: JoinHandle<()>,
}

impl Proxy {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let task = tokio::spawn(async move {
            while let Ok((browser, _)) = listener.accept().await {
                tokio::spawn(relay(browser));
            }
        });
        Self { port, task }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(mut browser: TcpStream) -> io::Result<()> {
    let _version = browser.read_u8().await?;
    let _methods = read_counted(&mut browser).await?;
    browser.write_all(&[VERSION, NO_AUTHENTICATION]).await?;

    let server = match loopback_port(&mut browser).await? {
        Some(port) => TcpStream::connect(("127.0.0.1", port)).await.ok(),
        None => None,
    };
    let status = if server.is_some() { SUCCEEDED } else { REFUSED };
    browser.write_all(&[VERSION, status, 0, IPV4, 0, 0, 0, 0, 0, 0]).await?;
    if let Some(mut server) = server {
        browser.set_nodelay(true).and(server.set_nodelay(true))?;
        copy_bidirectional(&mut browser, &mut server).await?;
    }
    Ok(())
}

/// Reads the browser's request, and returns the port if the host is an allowed one.
async fn loopback_port(browser: &mut TcpStream) -> io::Result<Option<u16>> {
    let is_allowed = match browser.read_u32().await?.to_be_bytes() {
        [VERSION, CONNECT, _, IPV4] => browser.read_u32().await?.to_be_bytes() == [127, 0, 0, 1],
        [VERSION, CONNECT, _, NAME] => {
            let host = read_counted(browser).await?;
            host.ends_with(b".test") || host == b"localhost" || host == b"127.0.0.1"
        }
        _ => return Ok(None),
    };
    let port = browser.read_u16().await?;
    Ok(is_allowed.then_some(port))
}

/// Reads a length byte and then that many bytes.
async fn read_counted(socket: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; socket.read_u8().await?.into()];
    socket.read_exact(&mut bytes).await?;
    Ok(bytes)
}
