//! The pool's varints, with what the volume adds: errors that name the structure, differences, times and keys.

use cameleon_pool::varint;
pub(crate) use cameleon_pool::varint::Encode;

use crate::{Error, Key, Result, Timestamp};

/// Stores a value as its distance from a base, which is short when the two are close.
pub(crate) trait EncodeNear: Encode {
    fn put_near(&mut self, number: u64, base: u64) {
        self.put_signed(number.wrapping_sub(base) as i64);
    }

    fn put_time(&mut self, time: Timestamp, base: Timestamp) {
        self.put_signed(time.seconds.wrapping_sub(base.seconds));
        self.put_near(time.nanos.into(), base.nanos.into());
    }
}

impl EncodeNear for Vec<u8> {}

/// Reads encoded values from untrusted bytes.
pub(crate) struct Decoder<'a> {
    input: varint::Decoder<'a>,
    what: &'static str,
}

impl<'a> Decoder<'a> {
    /// `what` names the structure in errors.
    pub fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { input: varint::Decoder::new(bytes), what }
    }

    pub fn malformed(&self) -> Error {
        Error::Malformed(self.what)
    }

    pub fn require(&self, holds: bool) -> Result<()> {
        if holds { Ok(()) } else { Err(self.malformed()) }
    }

    pub fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        self.input.number().ok_or_else(|| self.malformed())
    }

    pub fn at_most(&mut self, limit: u64) -> Result<u64> {
        self.input.at_most(limit).ok_or_else(|| self.malformed())
    }

    pub fn flag(&mut self) -> Result<bool> {
        self.input.flag().ok_or_else(|| self.malformed())
    }

    pub fn near(&mut self, base: u64) -> Result<u64> {
        self.input.signed().map(|distance| base.wrapping_add_signed(distance)).ok_or_else(|| self.malformed())
    }

    pub fn time(&mut self, base: Timestamp) -> Result<Timestamp> {
        let (seconds, nanos) = (self.near(base.seconds as u64)? as i64, self.near(base.nanos.into())?);
        self.require(nanos < 1_000_000_000).map(|()| Timestamp { seconds, nanos: nanos as u32 })
    }

    /// A counted list. Every item takes a byte at least, which bounds the allocation.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.at_most(self.input.len() as u64)?).map(|_| item(self)).collect()
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.input.take(len).ok_or_else(|| self.malformed())
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.input.bytes().ok_or_else(|| self.malformed())
    }

    pub fn key(&mut self) -> Result<Key> {
        self.input.array().map(Key::from_bytes).ok_or_else(|| self.malformed())
    }

    /// Reads a structure's version, and refuses any but `known`.
    pub fn version(&mut self, known: u64) -> Result<()> {
        self.number().and_then(|version| if version == known { Ok(()) } else { Err(Error::UnknownVersion(version)) })
    }

    pub fn rest(&mut self) -> &'a [u8] {
        self.input.rest()
    }

    pub fn is_empty(&self) -> bool {
        self.input.is_empty()
    }
}
