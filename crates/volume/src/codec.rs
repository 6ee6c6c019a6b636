//! The byte encoding of stored structures: varints and counted strings.

use integer_encoding::VarInt;

use crate::{Error, Key, Result, Timestamp};

/// Appends encoded values.
pub(crate) trait Encode {
    fn put(&mut self, number: u64);
    fn put_signed(&mut self, number: i64);
    fn put_bytes(&mut self, bytes: &[u8]);

    /// Stores `number` as its distance from `base`, which is short when the two are close.
    fn put_near(&mut self, number: u64, base: u64) {
        self.put_signed(number.wrapping_sub(base) as i64);
    }

    fn put_time(&mut self, time: Timestamp, base: Timestamp) {
        self.put_signed(time.seconds.wrapping_sub(base.seconds));
        self.put_near(time.nanos.into(), base.nanos.into());
    }
}

impl Encode for Vec<u8> {
    fn put(&mut self, number: u64) {
        if number < 0x80 {
            return self.push(number as u8);
        }
        let mut buffer = [0; 10];
        let len = number.encode_var(&mut buffer);
        self.extend_from_slice(&buffer[..len]);
    }

    fn put_signed(&mut self, number: i64) {
        self.put(((number << 1) ^ (number >> 63)) as u64);
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }
}

/// Reads encoded values from untrusted bytes.
pub(crate) struct Decoder<'a> {
    rest: &'a [u8],
    what: &'static str,
}

impl<'a> Decoder<'a> {
    /// `what` names the structure in errors.
    pub fn new(bytes: &'a [u8], what: &'static str) -> Self {
        Self { rest: bytes, what }
    }

    pub fn malformed(&self) -> Error {
        Error::Malformed(self.what)
    }

    pub fn require(&self, holds: bool) -> Result<()> {
        if holds { Ok(()) } else { Err(self.malformed()) }
    }

    pub fn number<T: TryFrom<u64>>(&mut self) -> Result<T> {
        let (number, len) = u64::decode_var(self.rest).ok_or_else(|| self.malformed())?;
        self.take(len)?;
        T::try_from(number).map_err(|_| self.malformed())
    }

    /// A number that must not exceed `limit`.
    pub fn at_most(&mut self, limit: u64) -> Result<u64> {
        let number = self.number()?;
        self.require(number <= limit)?;
        Ok(number)
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.at_most(1)? == 1)
    }

    pub fn signed(&mut self) -> Result<i64> {
        let folded: u64 = self.number()?;
        Ok((folded >> 1) as i64 ^ -((folded & 1) as i64))
    }

    pub fn near(&mut self, base: u64) -> Result<u64> {
        Ok(base.wrapping_add(self.signed()? as u64))
    }

    pub fn time(&mut self, base: Timestamp) -> Result<Timestamp> {
        let seconds = base.seconds.wrapping_add(self.signed()?);
        let nanos = self.near(base.nanos.into())?;
        self.require(nanos < 1_000_000_000)?;
        Ok(Timestamp { seconds, nanos: nanos as u32 })
    }

    /// A counted list. Every item takes a byte at least, which bounds the allocation.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.at_most(self.rest.len() as u64)?;
        (0..count).map(|_| item(self)).collect()
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(len).ok_or_else(|| self.malformed())?;
        self.rest = rest;
        Ok(taken)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = self.number()?;
        self.take(len)
    }

    pub fn key(&mut self) -> Result<Key> {
        self.take(32)?.try_into().map(Key::from_bytes).map_err(|_| self.malformed())
    }

    /// Reads a structure's version, and refuses any but `known`.
    pub fn version(&mut self, known: u64) -> Result<()> {
        match self.number()? {
            version if version == known => Ok(()),
            version => Err(Error::UnknownVersion(version)),
        }
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.rest)
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }
}
