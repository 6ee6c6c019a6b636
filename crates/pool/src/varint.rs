//! The encoding of every stored structure and stream: LEB128 numbers, counted strings and lists.

use integer_encoding::VarInt;

/// Appends encoded values.
pub trait Encode {
    /// An unsigned number.
    fn put(&mut self, number: u64);

    /// A length, then the bytes.
    fn put_bytes(&mut self, bytes: &[u8]);

    /// A signed number, zigzag-encoded so that small ones are short.
    fn put_signed(&mut self, number: i64) {
        self.put(((number << 1) ^ (number >> 63)) as u64);
    }

    /// A count, then each item.
    fn put_list<T>(&mut self, items: impl ExactSizeIterator<Item = T>, mut put_item: impl FnMut(&mut Self, T)) {
        self.put(items.len() as u64);
        items.for_each(|item| put_item(self, item));
    }
}

impl Encode for Vec<u8> {
    #[inline]
    fn put(&mut self, number: u64) {
        if number < 0x80 {
            return self.push(number as u8);
        }
        let mut buffer = [0; 10];
        let len = number.encode_var(&mut buffer);
        self.extend_from_slice(&buffer[..len]);
    }

    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }
}

/// Reads encoded values from untrusted bytes. `None` means that they ended early or broke a limit.
#[derive(Clone, Copy)]
pub struct Decoder<'a>(&'a [u8]);

impl<'a> Decoder<'a> {
    /// Starts at the first byte.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// An unsigned number that fits `T`.
    #[inline]
    pub fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let (number, len) = u64::decode_var(self.0)?;
        self.take(len)?;
        number.try_into().ok()
    }

    /// An unsigned number no greater than `limit`.
    #[inline]
    pub fn at_most<T: TryFrom<u64> + PartialOrd>(&mut self, limit: T) -> Option<T> {
        self.number().filter(|number| *number <= limit)
    }

    /// What [`Encode::put_signed`] wrote.
    #[inline]
    pub fn signed(&mut self) -> Option<i64> {
        self.number().map(|folded: u64| (folded >> 1) as i64 ^ -((folded & 1) as i64))
    }

    /// A number that is 0 or 1.
    #[inline]
    pub fn flag(&mut self) -> Option<bool> {
        Some(self.at_most(1_u8)? == 1)
    }

    /// The next `len` bytes.
    #[inline]
    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    /// The next `N` bytes.
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    /// What [`Encode::put_bytes`] wrote.
    #[inline]
    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.number()?;
        self.take(len)
    }

    /// A list of at most `limit` items. Each takes a byte at least, which bounds the allocation too.
    pub fn list<T, C: FromIterator<T>>(
        &mut self,
        limit: usize,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<C> {
        (0..self.at_most(limit.min(self.len()))?).map(|_| item(self)).collect()
    }

    /// Takes all that is left.
    #[inline]
    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    /// How many bytes are left.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether none is left.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_have_their_documented_bytes_and_no_prefix_decodes() {
        let mut bytes = Vec::new();
        bytes.put(300);
        bytes.put_signed(-2);
        bytes.put_list([&b"ab"[..], b""].into_iter(), Vec::put_bytes);
        assert_eq!(bytes, [0xac, 2, 3, 2, 2, b'a', b'b', 0]);
        let decode = |bytes| {
            let mut input = Decoder::new(bytes);
            Some((input.at_most(300_u16)?, input.signed()?, input.list::<_, Vec<_>>(2, Decoder::bytes)?))
        };
        assert_eq!(decode(&bytes), Some((300, -2, vec![&b"ab"[..], b""])));
        assert!((0..bytes.len()).all(|len| decode(&bytes[..len]).is_none()));
    }

    #[test]
    fn limits_are_enforced() {
        assert_eq!(Decoder::new(&[0xac, 2]).number::<u8>(), None);
        assert_eq!(Decoder::new(&[0xac, 2]).at_most(299), None::<u64>);
        assert_eq!(Decoder::new(&[2]).flag(), None);
        assert_eq!(Decoder::new(&[0xff; 11]).number::<u64>(), None);
        assert_eq!(Decoder::new(&[2, 0, 0]).list(1, Decoder::flag), None::<Vec<_>>);
        assert_eq!(Decoder::new(&[100]).list(usize::MAX, |_| Some(())), None::<Vec<_>>);
    }
}
