//! A TCP proxy that makes a server on loopback look farther away.
//!
//! It uses threads, because tokio's timers round up to the next millisecond.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

/// Bytes from a client, and when they are due at the server.
type Chunk = (Vec<u8>, Instant);

/// Starts a proxy that adds `delay` to each round trip, and returns its address. It runs until
/// this process ends.
pub fn proxy(server: SocketAddr, delay: Duration) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for client in listener.incoming() {
            relay(client.unwrap(), TcpStream::connect(server).unwrap(), delay);
        }
    });
    address
}

/// Requests bear the whole delay. One thread receives them and another sends them on, so a chunk
/// that is waiting does not hold up the next, and a client can pipeline as on a real network.
fn relay(mut client: TcpStream, mut server: TcpStream, delay: Duration) {
    client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
    let (from_client, to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
    let (sender, receiver) = mpsc::channel::<Chunk>();
    thread::spawn(move || receive(from_client, delay, &sender));
    thread::spawn(move || send_when_due(&receiver, to_server));
    thread::spawn(move || io::copy(&mut server, &mut client));
}

fn receive(mut client: TcpStream, delay: Duration, chunks: &Sender<Chunk>) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        if chunks.send((buffer[..length].to_vec(), Instant::now() + delay)).is_err() {
            return;
        }
    }
}

fn send_when_due(chunks: &Receiver<Chunk>, mut server: TcpStream) -> io::Result<()> {
    for (bytes, due) in chunks {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        server.write_all(&bytes)?;
    }
    server.shutdown(Shutdown::Both)
}
