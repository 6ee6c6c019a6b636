//! The notation of the two documents. Bytes that do not fit it fail the test.

pub type Key = [u8; 32];
/// Seconds and nanoseconds.
pub type Time = (i64, u32);

/// One copy: a device, and runs as length and offset.
#[derive(Clone, Debug)]
pub struct Place {
    pub device: u64,
    pub runs: Vec<(u64, u64)>,
}

#[derive(Clone, Copy)]
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn take(&mut self, len: u64) -> &'a [u8] {
        self.0.split_off(..len as usize).unwrap()
    }

    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        self.take(N as u64).try_into().unwrap()
    }

    /// Little-endian, in `len` bytes.
    pub fn fixed(&mut self, len: u64) -> u64 {
        self.take(len).iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
    }

    pub fn var(&mut self) -> u64 {
        match self.fixed(1) {
            last @ ..0x80 => last,
            low => low & 0x7f | self.var() << 7,
        }
    }

    pub fn vars<const N: usize>(&mut self) -> [u64; N] {
        std::array::from_fn(|_| self.var())
    }

    pub fn bytes(&mut self) -> &'a [u8] {
        let len = self.var();
        self.take(len)
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.var()).map(|_| item(self)).collect()
    }

    pub fn near(&mut self, base: u64) -> u64 {
        match self.var() {
            even if even % 2 == 0 => base.wrapping_add(even / 2),
            odd => base.wrapping_sub(odd / 2 + 1),
        }
    }

    pub fn time(&mut self, base: Time) -> Time {
        (self.near(base.0 as u64) as i64, self.near(base.1.into()) as u32)
    }

    /// Ranges, each stored as its distance from the last and its length.
    pub fn gapped(&mut self) -> Vec<std::ops::Range<u64>> {
        let mut end = 0;
        self.list(|fields| {
            let start = end + fields.var();
            end = start + fields.var();
            start..end
        })
    }

    pub fn places(&mut self) -> Vec<Place> {
        self.list(|copy| Place { device: copy.var(), runs: copy.list(|run| run.vars().into()) })
    }

    /// A number in a tree's key.
    pub fn number(&mut self) -> u64 {
        match self.fixed(1) {
            small @ ..248 => small,
            first => self.take(first - 247).iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte)),
        }
    }

    /// A name in a tree's key.
    pub fn name(&mut self) -> Vec<u8> {
        let len = self.0.iter().position(|byte| *byte == 0).unwrap();
        self.take(len as u64 + 1)[..len].to_vec()
    }

    /// Shows that the document leaves no field out.
    #[track_caller]
    pub fn end(self) {
        assert!(self.0.is_empty(), "{} bytes are not accounted for", self.0.len());
    }
}
