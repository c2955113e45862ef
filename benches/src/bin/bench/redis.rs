//! A Redis server on loopback, and what it reports about itself.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::network::{Process, number_after};
use crate::timing::{micros, quantile};

pub struct Redis {
    pub address: SocketAddr,
    _process: Process,
}

impl Redis {
    pub fn start() -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let child = Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", ""])
            .stdout(Stdio::null())
            .spawn();
        let mut process = Process(child.unwrap());
        while TcpStream::connect(address).is_err() {
            assert!(process.0.try_wait().unwrap().is_none(), "redis-server ended at once");
            std::thread::sleep(Duration::from_millis(20));
        }
        Self { address, _process: process }
    }

    /// A figure of `INFO`, such as `used_memory:`.
    pub fn stat(&self, label: &str) -> f64 {
        number_after(&self.run("INFO"), label)
    }

    pub fn empty(&self) {
        assert!(self.run("FLUSHALL").starts_with("+OK"));
    }

    fn run(&self, command: &str) -> String {
        let mut socket = TcpStream::connect(self.address).unwrap();
        socket.write_all(format!("{command}\r\nQUIT\r\n").as_bytes()).unwrap();
        std::io::read_to_string(socket).unwrap()
    }
}

/// The median time of a `PING` to this address, in microseconds.
pub fn round_trip(address: SocketAddr) -> f64 {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.set_nodelay(true).unwrap();
    let ping = |_| {
        let (start, mut answer) = (Instant::now(), [0; 7]);
        socket.write_all(b"PING\r\n").and_then(|()| socket.read_exact(&mut answer)).unwrap();
        assert_eq!(&answer, b"+PONG\r\n");
        micros(start.elapsed())
    };
    quantile(&mut (0..500).map(ping).collect::<Vec<f64>>(), 0.5)
}
