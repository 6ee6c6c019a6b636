//! A slow line to the server: it delays what passes, and counts it.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

pub const ENDPOINT: &str = "http://127.0.0.1:9000";
pub const SERVER: &str = "127.0.0.1:8333";
const ONE_WAY: Duration = Duration::from_millis(15);
const REQUEST_MARK: &[u8] = b" HTTP/1.1\r\n";

#[derive(Default)]
pub struct Line {
    requests: AtomicU64,
    /// To the server, and from it.
    bytes: [AtomicU64; 2],
}

#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub requests: u64,
    pub sent_bytes: u64,
    pub received_bytes: u64,
}

impl Line {
    pub fn start() -> io::Result<Arc<Self>> {
        let (listener, line) = (TcpListener::bind(&ENDPOINT["http://".len()..])?, Arc::<Self>::default());
        let own = Arc::clone(&line);
        thread::spawn(move || listener.incoming().flatten().for_each(|client| drop(own.connect(client))));
        Ok(line)
    }

    /// Since the last call.
    pub fn take_traffic(&self) -> Traffic {
        let [sent_bytes, received_bytes] = self.bytes.each_ref().map(|count| count.swap(0, Ordering::Relaxed));
        Traffic { requests: self.requests.swap(0, Ordering::Relaxed), sent_bytes, received_bytes }
    }

    fn connect(self: &Arc<Self>, client: TcpStream) -> io::Result<()> {
        let server = TcpStream::connect(SERVER)?;
        self.carry(client.try_clone()?, server.try_clone()?, 0)?;
        self.carry(server, client, 1)
    }

    fn carry(self: &Arc<Self>, mut from: TcpStream, mut to: TcpStream, direction: usize) -> io::Result<()> {
        to.set_nodelay(true)?;
        let ((sender, receiver), line) = (mpsc::channel::<(Instant, Vec<u8>)>(), Arc::clone(self));
        thread::spawn(move || {
            let mut buffer = vec![0; 256 << 10];
            while let Ok(len @ 1..) = from.read(&mut buffer) {
                let is_request = buffer[..len.min(512)].windows(REQUEST_MARK.len()).any(|words| words == REQUEST_MARK);
                line.requests.fetch_add(is_request.into(), Ordering::Relaxed);
                line.bytes[direction].fetch_add(len as u64, Ordering::Relaxed);
                let _ = sender.send((Instant::now() + ONE_WAY, buffer[..len].to_vec()));
            }
        });
        thread::spawn(move || {
            let _ = receiver.into_iter().try_for_each(|(due, bytes)| {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                to.write_all(&bytes)
            });
            to.shutdown(Shutdown::Write)
        });
        Ok(())
    }
}
