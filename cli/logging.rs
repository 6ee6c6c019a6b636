//! Where the crates' warnings go: standard error, and the system log once a server has left its terminal.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::Level;

use crate::terminal::readable;

/// The facility "daemon" and the severity "warning".
const SYSLOG_PRIORITY: u8 = 3 * 8 + 4;

static DETACHED: AtomicBool = AtomicBool::new(false);

/// Until this is called nothing is logged, and for a hidden volume it never is.
pub fn start() {
    let subscriber = tracing_subscriber::fmt().with_max_level(Level::WARN).without_time().with_target(false);
    // It fails only if it has been started already.
    let _ = subscriber.with_writer(|| Destination).try_init();
}

pub fn move_to_system_log() {
    DETACHED.store(true, Ordering::Relaxed);
}

struct Destination;

impl Write for Destination {
    /// A log that is absent or full must not hold up a filesystem, so failures are dropped.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let text = readable::without_controls(String::from_utf8_lossy(line).trim());
        let _ = match DETACHED.load(Ordering::Relaxed) {
            true => send_to_system_log(&text),
            false => writeln!(io::stderr(), "{text}"),
        };
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn send_to_system_log(text: &str) -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    let message = format!("<{SYSLOG_PRIORITY}>cameleon[{}]: {text}", std::process::id());
    let address = std::env::var_os("CAMELEON_SYSLOG").unwrap_or_else(|| "/dev/log".into());
    socket.send_to(message.as_bytes(), address).map(drop)
}
