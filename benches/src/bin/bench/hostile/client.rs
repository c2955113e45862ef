//! A blocking HTTP client that is cheap enough to share two cores with the server.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

pub struct Client {
    address: String,
    socket: Option<BufReader<TcpStream>>,
}

#[derive(Default)]
pub struct Answer {
    /// It is 0 if the server closed the connection first.
    pub status: u16,
    pub location: String,
    /// The cookies that were set, as a `Cookie` header.
    pub cookies: String,
    pub session: Option<String>,
}

impl Client {
    pub fn new(address: &str) -> Self {
        Self { address: address.to_owned(), socket: None }
    }

    pub fn get(&mut self, path: &str, cookies: &str) -> Answer {
        self.send(&format!("GET {path} HTTP/1.1\r\nHost: x\r\nCookie: {cookies}\r\n\r\n"))
    }

    pub fn send(&mut self, request: &str) -> Answer {
        let connect = || BufReader::new(TcpStream::connect(&self.address).unwrap());
        let mut socket = self.socket.take().unwrap_or_else(connect);
        let answer = exchange(&mut socket, request);
        self.socket = answer.is_some().then_some(socket);
        answer.unwrap_or_default()
    }
}

fn exchange(socket: &mut BufReader<TcpStream>, request: &str) -> Option<Answer> {
    socket.get_mut().write_all(request.as_bytes()).ok()?;
    let mut lines = socket.lines().map_while(Result::ok);
    let status = lines.next()?.split(' ').nth(1)?.parse().ok()?;
    let (mut answer, mut length) = (Answer { status, ..Answer::default() }, 0);
    for line in lines.take_while(|line| !line.is_empty()) {
        match line.split_once(": ")? {
            ("content-length", value) => length = value.parse().ok()?,
            ("location", value) => answer.location = value.to_owned(),
            ("set-cookie", value) => {
                let pair = value.split(';').next()?;
                answer.cookies += &format!("{pair}; ");
                // Only a session's cookie has 43 characters.
                if pair.split_once('=')?.1.len() == 43 {
                    answer.session = Some(pair.to_owned());
                }
            }
            _ => {}
        }
    }
    std::io::copy(&mut socket.take(length), &mut std::io::sink()).ok()?;
    Some(answer)
}
