//! Hears how a server ended. No conduit can tell: none stays open through an unmount.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufReader, Read};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};

use crate::wire::{Done, EXIT_SOCKET_PREFIX, Operation, Reply};
use crate::{Error, ErrorCode, Result};

/// A line to a mount's server that outlives the mount.
#[derive(Debug)]
pub struct ExitWatch {
    stream: BufReader<UnixStream>,
}

impl ExitWatch {
    /// Listens on an abstract socket, and has the server connect to it by means of `ask`.
    pub(crate) fn start(ask: impl FnOnce(Operation) -> Result<Done>) -> Result<Self> {
        let failed = |cause| Error::io("cannot listen for the server's end", &cause);
        let (socket, greeting) = (format!("{EXIT_SOCKET_PREFIX}{}", random_word()), random_word());
        let address = SocketAddr::from_abstract_name(&socket).map_err(failed)?;
        let listener = UnixListener::bind_addr(&address).map_err(failed)?;
        ask(Operation::WatchExit { socket, greeting: greeting.clone() })?;
        Self::accept(&listener, &greeting).map_err(failed)
    }

    /// Anyone can connect to the socket, but only the server knows the greeting, and it has sent it by now.
    fn accept(listener: &UnixListener, greeting: &str) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        loop {
            let (mut stream, _) = listener.accept()?;
            stream.set_nonblocking(true)?;
            let mut heard = vec![0; greeting.len()];
            if stream.read_exact(&mut heard).is_ok() && heard == greeting.as_bytes() {
                stream.set_nonblocking(false)?;
                return Ok(Self { stream: BufReader::new(stream) });
            }
        }
    }

    /// Waits until the server has written its last checkpoint and let go of the volume. Unmount first.
    pub fn wait(mut self) -> Result<()> {
        let mut line = Vec::new();
        let heard = self.stream.read_until(b'\n', &mut line);
        match heard.ok().and_then(|_| serde_json::from_slice(&line).ok()) {
            Some(Reply::Result(Done {})) => Ok(()),
            Some(Reply::Error(error)) => Err(error),
            _ => Err(Error::new(
                ErrorCode::Failed,
                "the server died before its last checkpoint; all that was synced is safe, and the next mount recovers it",
            )),
        }
    }
}

fn random_word() -> String {
    format!("{:016x}", RandomState::new().hash_one(()))
}
