//! One open conduit: lines and runs of raw bytes, in both directions.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::Path;

use rustix::fs::{Mode, OFlags, openat};
use rustix::ioctl::{Opcode, Setter, ioctl};
use serde::de::DeserializeOwned;

use crate::location::open_directory;
use crate::mount_table::MountEntry;
use crate::wire::{
    self, DataHeader, MAX_REQUEST_BYTES, Operation, Reply, Request, VERSION, WRITE_IOCTL, WRITE_IOCTL_BYTES,
};
use crate::{CONDUIT_NAME, Difference, Error, ErrorCode, Escaped, LogEntry, Result};

const BUFFER_BYTES: usize = 256 << 10;

/// Hears `(done, total)`, and returns whether to go on.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> bool;

/// Where the lines before a request's result go.
pub(crate) enum Sink<'a> {
    None,
    Data(&'a mut dyn Write),
    Differences(&'a mut dyn FnMut(Difference) -> bool),
    Entries(&'a mut dyn FnMut(LogEntry) -> bool),
}

/// Dropping it cancels the request in hand, and rolls back an open transaction.
#[derive(Debug)]
pub(crate) struct Channel {
    file: BufReader<File>,
    read_only: bool,
}

impl Channel {
    pub fn open(mount: &MountEntry) -> Result<Self> {
        let (directory, path) = (open_directory(mount)?, mount.point.join(CONDUIT_NAME));
        // A stored pipe must not make this wait. A conduit ignores `O_NONBLOCK`.
        let open = |access: OFlags| -> io::Result<File> {
            let flags = access | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            Ok(openat(&directory, CONDUIT_NAME, flags, Mode::empty())?.into())
        };
        let opened = open(OFlags::RDWR);
        let read_only = opened.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::ReadOnlyFilesystem);
        let file = if read_only { open(OFlags::RDONLY) } else { opened }.map_err(|cause| {
            let directory = Escaped::path(&mount.point);
            match cause.kind() {
                io::ErrorKind::PermissionDenied => Error::new(
                    ErrorCode::NotPermitted,
                    format!("only the user who mounted {directory} may do this, and root where others are allowed in"),
                ),
                io::ErrorKind::NotConnected | io::ErrorKind::ConnectionAborted => Error::new(
                    ErrorCode::Failed,
                    format!("the server of {directory} has died; all that was synced is safe: mount it again"),
                ),
                _ if path.symlink_metadata().is_ok_and(|found| !found.is_file()) => covered(&path),
                _ => Error::io(format_args!("cannot reach the server of {directory}"), &cause),
            }
        })?;
        if !is_conduit(&file) {
            return Err(covered(&path));
        }
        Ok(Self { file: BufReader::with_capacity(BUFFER_BYTES, file), read_only })
    }

    pub fn send(&mut self, operation: Operation) -> Result<()> {
        let line =
            serde_json::to_value(Request { version: VERSION, progress: true, operation }).and_then(|mut request| {
                // An older server refuses a field that it does not know, even an empty one.
                request.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
                serde_json::to_vec(&request)
            });
        let mut line = line.map_err(|cause| Error::new(ErrorCode::Invalid, cause.to_string()))?;
        line.push(b'\n');
        if line.len() > MAX_REQUEST_BYTES {
            return Err(wire::too_large());
        }
        self.write(&line)
    }

    /// Sends all of `source`, then the end marker. Without that the server changes nothing.
    pub fn upload(&mut self, source: &mut dyn Read, progress: Progress) -> Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        let mut sent = 0;
        loop {
            let len = match source.read(&mut buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                outcome => outcome.map_err(|cause| Error::io("cannot read the input", &cause))?,
            };
            sent += len as u64;
            go_on(progress(sent, 0))?;
            let mut frame = wire::line(&DataHeader { data: len as u64 });
            frame.extend_from_slice(&buffer[..len]);
            self.write(&frame)?;
            if len == 0 {
                return Ok(());
            }
        }
    }

    /// Reads lines up to the result.
    pub fn finish<T: DeserializeOwned>(&mut self, mut sink: Sink, progress: Progress) -> Result<T> {
        let mut line = Vec::new();
        loop {
            line.clear();
            self.file.read_until(b'\n', &mut line).map_err(lost)?;
            match (serde_json::from_slice(&line).map_err(|cause| lost(cause.into()))?, &mut sink) {
                (Reply::Result(result), _) => return Ok(result),
                (Reply::Error(error), _) => return Err(error),
                (Reply::Progress { done, total }, _) => go_on(progress(done, total))?,
                (Reply::Data(len), Sink::Data(output)) => self.download(len, output)?,
                (Reply::Entry(entry), Sink::Entries(each)) => go_on(each(entry))?,
                (Reply::Difference(difference), Sink::Differences(each)) => go_on(each(difference))?,
                _ => return Err(lost(io::ErrorKind::InvalidData.into())),
            }
        }
    }

    fn download(&mut self, mut remaining: u64, output: &mut dyn Write) -> Result<()> {
        while remaining > 0 {
            let buffered = self.file.fill_buf().map_err(lost)?;
            let len = (buffered.len() as u64).min(remaining) as usize;
            if len == 0 {
                return Err(lost(io::ErrorKind::UnexpectedEof.into()));
            }
            output.write_all(&buffered[..len]).map_err(|cause| Error::io("cannot write the output", &cause))?;
            self.file.consume(len);
            remaining -= len as u64;
        }
        Ok(())
    }

    /// A failed write has only an errno; the reason in words is the next thing to read.
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let file = self.file.get_mut();
        let written = if self.read_only { write_by_ioctl(file, bytes) } else { file.write_all(bytes) };
        written.map_err(|cause| {
            self.finish::<serde::de::IgnoredAny>(Sink::None, &mut |_, _| true).err().unwrap_or_else(|| lost(cause))
        })
    }
}

/// A stream or a library can store a file under the conduit's name, and its content would pass for replies.
/// Of a mount's regular files, only those that the server makes up have no position.
fn is_conduit(mut file: &File) -> bool {
    file.metadata().is_ok_and(|found| found.is_file())
        && file.stream_position().is_err_and(|cause| cause.kind() == io::ErrorKind::NotSeekable)
}

fn covered(path: &Path) -> Error {
    let message = format!("{} is a stored file that hides the conduit; rename or delete it", Escaped::path(path));
    Error::new(ErrorCode::Failed, message)
}

/// The kernel opens nothing for writing in a read-only mount.
#[allow(unsafe_code, reason = "there is no safe way to make an ioctl")]
fn write_by_ioctl(file: &File, bytes: &[u8]) -> io::Result<()> {
    for piece in bytes.chunks(WRITE_IOCTL_BYTES) {
        let mut argument = [0; WRITE_IOCTL_BYTES];
        argument[..piece.len()].copy_from_slice(piece);
        // SAFETY: the opcode tells the kernel to read exactly `argument`, and to write nothing.
        unsafe { ioctl(file, Setter::<{ WRITE_IOCTL as Opcode }, _>::new(argument)) }?;
    }
    Ok(())
}

fn go_on(wanted: bool) -> Result<()> {
    if wanted { Ok(()) } else { Err(Error::new(ErrorCode::Cancelled, "cancelled")) }
}

fn lost(cause: io::Error) -> Error {
    Error::new(ErrorCode::Failed, format!("lost touch with the mount's server: {cause}"))
}
