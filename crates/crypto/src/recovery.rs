//! Recovery keys: passphrases that the program makes, to be written down and typed.

use cameleon_pool::Entropy;
use zeroize::Zeroizing;

/// Without 0, 1, I, L, O and U, which handwriting confuses with others.
const ALPHABET: &[u8; 30] = b"23456789ABCDEFGHJKMNPQRSTVWXYZ";
/// 137 bits.
const RANDOM_SYMBOLS: usize = 28;
const CHECK_SYMBOLS: usize = 4;
const SYMBOLS: usize = RANDOM_SYMBOLS + CHECK_SYMBOLS;
const GROUP_SYMBOLS: usize = 4;
/// How many symbols may be missing, extra or foreign in what still passes for an attempt at a key.
const SLIPS: usize = 2;

/// A new key, in its one stored spelling.
pub(crate) fn generate(entropy: &dyn Entropy) -> Zeroizing<Vec<u8>> {
    let (mut symbols, mut byte) = (Zeroizing::new(Vec::with_capacity(SYMBOLS)), [0]);
    while symbols.len() < RANDOM_SYMBOLS {
        entropy.fill(&mut byte);
        // Drawing again, where a remainder would favour some symbols.
        symbols.extend(ALPHABET.get(usize::from(byte[0] % 32)));
    }
    let check = check_of(&symbols);
    symbols.extend(check);
    in_groups(&symbols)
}

/// The stored spelling, if `text` is a key in any letter case and with any spaces or hyphens.
pub(crate) fn parse(text: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let symbols = symbols_of(text);
    let (random, check) = symbols.split_at_checked(RANDOM_SYMBOLS)?;
    (check == check_of(random)).then(|| in_groups(&symbols))
}

/// Whether `text` is nearly a key.
pub(crate) fn is_mistyped(text: &[u8]) -> bool {
    let symbols = symbols_of(text);
    let known = symbols.iter().filter(|symbol| ALPHABET.contains(symbol)).count();
    known >= SYMBOLS - SLIPS && symbols.len() <= SYMBOLS + SLIPS && parse(text).is_none()
}

fn symbols_of(text: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut symbols = Zeroizing::new(Vec::with_capacity(2 * SYMBOLS));
    let typed = str::from_utf8(text).unwrap_or_default().chars().filter(|letter| !is_separator(*letter));
    let symbol = |letter| u8::try_from(letter).unwrap_or(b'?').to_ascii_uppercase();
    symbols.extend(typed.take(2 * SYMBOLS).map(symbol));
    symbols
}

/// Word processors put dashes and unbreakable spaces in the place of what was typed.
fn is_separator(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '-' | '\u{2010}'..='\u{2015}' | '\u{2212}')
}

fn check_of(random: &[u8]) -> [u8; CHECK_SYMBOLS] {
    let hash = blake3::derive_key("cameleonica 2 recovery key check", random);
    std::array::from_fn(|index| ALPHABET[usize::from(hash[index]) % ALPHABET.len()])
}

fn in_groups(symbols: &[u8]) -> Zeroizing<Vec<u8>> {
    Zeroizing::new(Vec::from_iter(symbols.chunks(GROUP_SYMBOLS)).join(&b'-'))
}
