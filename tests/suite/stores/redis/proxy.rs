//! A proxy on loopback that fails the way networks do.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use idaas_tests::process::free_port;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

pub struct Proxy {
    pub port: u16,
    pub state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    /// How many connections have been made.
    pub accepted: usize,
    /// The connections with a lower number pass nothing on, and stay open.
    silent_below: usize,
    /// A request with this word makes its connection silent.
    pub swallow: Option<&'static str>,
    /// A request with one of these words closes its connection.
    pub hang_up_at: Vec<&'static str>,
    /// The next request with this word arrives, and its connection is closed before the reply.
    pub lose_reply_to: Option<&'static str>,
    /// How long each reply is held back.
    pub delay: Duration,
    /// A pattern in replies, and text of the same length to put in its place.
    pub rewrite: Option<(&'static str, &'static str)>,
}

impl Proxy {
    pub async fn to(server: u16) -> Self {
        let (port, state) = (free_port(), Arc::<Mutex<State>>::default());
        let (listener, shared) =
            (TcpListener::bind(("127.0.0.1", port)).await.unwrap(), state.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let number = shared.lock().accepted;
                shared.lock().accepted += 1;
                tokio::spawn(relay(client, server, number, shared.clone()));
            }
        });
        Self { port, state }
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn url(&self) -> String {
        format!("redis://{}/", self.address())
    }

    /// Does what a NAT does when it forgets its connections. New ones still work.
    pub fn forget_connections(&self) {
        let mut state = self.state.lock();
        state.silent_below = state.accepted;
    }
}

async fn relay(
    mut client: TcpStream,
    port: u16,
    number: usize,
    state: Arc<Mutex<State>>,
) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let (mut loses_reply, mut is_silent) = (false, false);
    loop {
        let (mut request, mut reply) = (Vec::with_capacity(1 << 16), Vec::with_capacity(1 << 16));
        let length = tokio::select! {
            length = client.read_buf(&mut request) => length?,
            length = server.read_buf(&mut reply) => length?,
        };
        if length == 0 || (loses_reply && !reply.is_empty()) {
            return Ok(());
        }
        {
            let (mut state, text) = (state.lock(), String::from_utf8_lossy(&request));
            is_silent |= state.swallow.is_some_and(|word| text.contains(word));
            if is_silent || number < state.silent_below {
                continue;
            }
            if state.hang_up_at.iter().any(|word| text.contains(word)) {
                return Ok(());
            }
            loses_reply |= state.lose_reply_to.take_if(|word| text.contains(*word)).is_some();
            if let Some((pattern, text)) = state.rewrite {
                let pattern = regex::bytes::Regex::new(pattern).unwrap();
                reply = pattern.replace_all(&reply, text.as_bytes()).into_owned();
            }
        }
        server.write_all(&request).await?;
        let delay = state.lock().delay;
        if !reply.is_empty() && !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        client.write_all(&reply).await?;
    }
}
