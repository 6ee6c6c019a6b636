//! Cuts what is written to a conduit into requests and runs of raw bytes.

use std::io::{self, Read};

use cameleon_conduit::wire::{self, DataHeader, MAX_REQUEST_BYTES};
use cameleon_conduit::{Error, ErrorCode, Result};
use serde_json::Value;

use super::pipe::Pipe;

pub(super) struct Input<'a> {
    pipe: &'a Pipe,
    write: Vec<u8>,
    taken: usize,
}

impl<'a> Input<'a> {
    pub fn new(pipe: &'a Pipe) -> Self {
        Self { pipe, write: Vec::new(), taken: 0 }
    }

    /// The next line that is not blank, or `None` once the conduit is closed.
    pub fn line(&mut self) -> Option<Result<Vec<u8>>> {
        let mut line = Vec::new();
        loop {
            let is_first_piece = line.is_empty();
            let rest = self.rest()?;
            let newline = rest.iter().position(|&byte| byte == b'\n');
            let piece = &rest[..newline.map_or(rest.len(), |at| at + 1)];
            if line.len() + piece.len() > MAX_REQUEST_BYTES {
                return Some(Err(wire::too_large()));
            }
            line.extend_from_slice(if is_first_piece { piece.trim_ascii_start() } else { piece });
            self.taken += piece.len();
            if !line.is_empty() && (newline.is_some() || (is_first_piece && is_request(&line))) {
                return Some(Ok(line));
            }
        }
    }

    /// Whether the write in hand holds more than blanks.
    pub fn has_more(&self) -> bool {
        !self.write[self.taken..].trim_ascii_start().is_empty()
    }

    pub fn discard(&mut self) {
        self.taken = self.write.len();
    }

    fn rest(&mut self) -> Option<&[u8]> {
        while self.taken == self.write.len() {
            (self.write, self.taken) = (self.pipe.next_write()?, 0);
        }
        Some(&self.write[self.taken..])
    }
}

/// A request that comes in one write needs no newline, or `printf` would silently do nothing.
fn is_request(line: &[u8]) -> bool {
    serde_json::from_slice::<Value>(line).is_ok_and(|value| value.get("op").is_some())
}

/// The raw bytes after a `put` or a `receive`. They end only at the end marker.
pub(super) struct Upload<'a, 'pipe> {
    input: &'a mut Input<'pipe>,
    remaining: u64,
    /// Called once, at the end marker.
    at_end: Option<&'a mut dyn FnMut()>,
}

impl<'a, 'pipe> Upload<'a, 'pipe> {
    pub fn new(input: &'a mut Input<'pipe>, at_end: &'a mut dyn FnMut()) -> Self {
        Self { input, remaining: 0, at_end: Some(at_end) }
    }

    /// At most `limit` more bytes, and none at the end.
    pub fn piece(&mut self, limit: usize) -> Result<&[u8]> {
        if self.remaining == 0 && self.at_end.is_some() {
            let line = self.input.line().ok_or_else(abandoned)??;
            self.remaining = serde_json::from_slice::<DataHeader>(&line).map_err(no_header)?.data;
            if let Some(at_end) = self.at_end.take_if(|_| self.remaining == 0) {
                at_end();
            }
        }
        if self.remaining == 0 {
            return Ok(&[]);
        }
        let len = self.input.rest().ok_or_else(abandoned)?.len().min(limit);
        let len = self.remaining.min(len as u64) as usize;
        self.remaining -= len as u64;
        self.input.taken += len;
        Ok(&self.input.write[self.input.taken - len..self.input.taken])
    }
}

impl Read for Upload<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.piece(buffer.len()).map_err(io::Error::other)?.read(buffer)
    }
}

fn abandoned() -> Error {
    Error::new(ErrorCode::Cancelled, "the conduit was closed before the end of the data")
}

fn no_header(_: serde_json::Error) -> Error {
    let message = r#"data must follow a line such as {"data":4096}, and end with {"data":0}"#;
    Error::new(ErrorCode::Malformed, message)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use proptest::prelude::*;

    use super::*;
    use crate::process::Caller;

    /// Writes the pieces as the kernel would, then closes, while `reader` takes them in.
    fn feed<'a, T>(pieces: impl Iterator<Item = &'a [u8]> + Send, reader: fn(Input) -> T) -> T {
        let pipe = Pipe::default();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for piece in pieces {
                    let (sender, returned) = mpsc::channel();
                    let reply = Box::new(move |outcome| sender.send(outcome).unwrap());
                    pipe.write(Caller { uid: 0, gid: 0, pid: 0 }, piece, reply);
                    let _ = returned.recv().unwrap();
                }
                pipe.close();
            });
            let result = reader(Input::new(&pipe));
            while pipe.next_write().is_some() {}
            result
        })
    }

    fn upload(mut input: Input) -> io::Result<Vec<u8>> {
        let mut content = Vec::new();
        Upload::new(&mut input, &mut || ()).read_to_end(&mut content).map(|_| content)
    }

    fn framed(runs: &[Vec<u8>]) -> Vec<u8> {
        let frame = |run: &[u8]| [&wire::line(&DataHeader { data: run.len() as u64 }), run].concat();
        runs.iter().flat_map(|run| frame(run)).chain(frame(&[])).collect()
    }

    proptest! {
        #[test]
        fn data_is_whole_however_it_is_cut_and_fails_if_it_ends_early(
            runs in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..40), 0..4),
            write_len in 1..80_usize,
            cut: prop::sample::Index,
        ) {
            let bytes = framed(&runs);
            prop_assert_eq!(feed(bytes.chunks(write_len), upload)?, runs.concat());
            prop_assert!(feed(bytes[..cut.index(bytes.len())].chunks(write_len), upload).is_err());
        }
    }

    #[test]
    fn a_line_is_refused_as_soon_as_it_passes_the_limit() {
        let piece = [b'x'; 1 << 16];
        let endless = std::iter::repeat_n(&piece[..], MAX_REQUEST_BYTES / piece.len() + 1);
        let line = feed(endless, |mut input| input.line());
        assert_eq!(line.unwrap().unwrap_err().code, ErrorCode::TooLarge);
    }
}
