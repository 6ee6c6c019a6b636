//! The compressors, with one zstd context for each thread.

use std::cell::RefCell;
use std::io::Cursor;

use zstd::bulk::{Compressor, Decompressor};

use crate::Compression;

const ZSTD_LEVEL: i32 = 1;

thread_local! {
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> = RefCell::new(Compressor::new(ZSTD_LEVEL).ok());
    static DECOMPRESSOR: RefCell<Option<Decompressor<'static>>> = RefCell::new(Decompressor::new().ok());
}

/// Appends `plain` to `out` as one standard zstd frame.
pub(crate) fn zstd_frame(plain: &[u8], out: &mut Vec<u8>) -> Option<usize> {
    out.reserve(zstd::zstd_safe::compress_bound(plain.len()));
    let start = out.len() as u64;
    let mut tail = Cursor::new(out);
    tail.set_position(start);
    COMPRESSOR.with_borrow_mut(|context| context.as_mut()?.compress_to_buffer(plain, &mut tail).ok())
}

/// Appends `plain` compressed, if that saves a sixteenth or more. Otherwise appends nothing.
pub(super) fn shrink(compression: Compression, plain: &[u8], out: &mut Vec<u8>) -> bool {
    let start = out.len();
    let len = match compression {
        Compression::Off => None,
        Compression::Zstd => zstd_frame(plain, out),
        Compression::Snappy => {
            out.resize(start + snap::raw::max_compress_len(plain.len()), 0);
            snap::raw::Encoder::new().compress(plain, &mut out[start..]).ok()
        }
    };
    let len = len.filter(|len| *len < plain.len() - plain.len() / 16);
    out.truncate(start + len.unwrap_or(0));
    len.is_some()
}

/// The `len` bytes that `packed` stands for.
pub(super) fn expand(compression: Compression, packed: &[u8], len: usize) -> Option<Vec<u8>> {
    let mut plain = Vec::with_capacity(len);
    let produced = match compression {
        Compression::Off => None,
        Compression::Zstd => {
            DECOMPRESSOR.with_borrow_mut(|context| context.as_mut()?.decompress_to_buffer(packed, &mut plain).ok())
        }
        Compression::Snappy => {
            plain.resize(len, 0);
            snap::raw::Decoder::new().decompress(packed, &mut plain).ok()
        }
    };
    (produced == Some(len)).then_some(plain)
}
