//! Tells those who asked how the server ended, after its mount is gone.

use std::io::{self, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};

use cameleon_conduit::wire::{self, Done, EXIT_SOCKET_PREFIX, Reply};
use cameleon_conduit::{Error, ErrorCode};
use parking_lot::Mutex;

use super::failure::Failure;

const MAX_WATCHERS: usize = 64;
const MAX_GREETING_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct ExitWatchers(Mutex<Vec<UnixStream>>);

impl ExitWatchers {
    pub(super) fn add(&self, socket: &str, greeting: &str) -> Result<Done, Failure> {
        // The server must not be made to speak to some other program's socket.
        if !socket.starts_with(EXIT_SOCKET_PREFIX) || greeting.len() > MAX_GREETING_BYTES {
            let message = format!(
                "the socket's name must start with {EXIT_SOCKET_PREFIX}, and the greeting be at \
                 most {MAX_GREETING_BYTES} bytes"
            );
            return Err(Failure::new(ErrorCode::Invalid, message));
        }
        let stream = greet(socket, greeting);
        let stream = stream.map_err(|cause| Error::io("cannot reach the socket", &cause))?;
        let mut watchers = self.0.lock();
        watchers.retain_mut(|watcher| !matches!(watcher.read(&mut [0]), Ok(0)));
        if watchers.len() == MAX_WATCHERS {
            let message = format!("{MAX_WATCHERS} programs wait for this server's end already");
            return Err(Failure::new(ErrorCode::Busy, message));
        }
        watchers.push(stream);
        Ok(Done {})
    }

    pub fn tell(&self, failure: Option<String>) {
        let line = wire::line(&match failure {
            None => Reply::Result(Done {}),
            Some(message) => Reply::Error(Error::new(ErrorCode::Failed, message)),
        });
        for mut watcher in self.0.lock().drain(..) {
            // One that has gone needs no answer.
            let _ = watcher.write_all(&line);
        }
    }
}

fn greet(socket: &str, greeting: &str) -> io::Result<UnixStream> {
    let mut stream = UnixStream::connect_addr(&SocketAddr::from_abstract_name(socket)?)?;
    stream.set_nonblocking(true)?;
    stream.write_all(greeting.as_bytes())?;
    Ok(stream)
}
