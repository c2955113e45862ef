//! A relay between nginx and a server, at which a test can hold requests back.

use std::io;

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::process::eventually;

/// It makes requests overlap however slow the machine is. It starts open.
pub struct Gate {
    pub(super) port: u16,
    /// Each connection that has not passed yet holds one receiver.
    is_open: watch::Sender<bool>,
    task: JoinHandle<()>,
}

impl Gate {
    pub(super) async fn to(server_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, is_open) = (listener.local_addr().unwrap().port(), watch::Sender::new(true));
        let state = is_open.clone();
        let task = tokio::spawn(async move {
            while let Ok((nginx, _)) = listener.accept().await {
                tokio::spawn(relay(nginx, state.subscribe(), server_port));
            }
        });
        Self { port, is_open, task }
    }

    pub fn close(&self) {
        self.is_open.send_replace(false);
    }

    pub fn open(&self) {
        self.is_open.send_replace(true);
    }

    /// Waits until this many requests are held. nginx makes a new connection for each request.
    pub async fn expect_waiting(&self, count: usize) {
        let what = format!("{count} requests at the gate");
        eventually(&what, async || self.is_open.receiver_count() >= count).await;
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(mut nginx: TcpStream, mut gate: watch::Receiver<bool>, port: u16) -> io::Result<()> {
    gate.wait_for(|is_open| *is_open).await.map_err(io::Error::other)?;
    drop(gate);
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    nginx.set_nodelay(true).and(server.set_nodelay(true))?;
    copy_bidirectional(&mut nginx, &mut server).await.map(drop)
}
