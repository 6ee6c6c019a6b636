//! Passphrases, the same by every route and in every spelling.

use std::ffi::OsStr;
use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::process::{Command, Stdio};

use cameleon_pool::Pool;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use crate::{Error, Result, recovery};

/// In UTF-8, after normalisation.
const MAX_TEXT_BYTES: usize = 4096;
/// Room for the longest passphrase in any spelling.
const MAX_LINE_BYTES: usize = 8 * MAX_TEXT_BYTES;
const MAX_KEY_FILE_BYTES: usize = 8 << 20;
const MAX_COMMAND_OUTPUT_BYTES: u64 = 1 << 20;
const MARK: char = '\u{feff}';

/// The secret that unlocks a volume. Zeroed when dropped, and never printed.
///
/// Text is its first line, without a byte-order mark or a line ending, in UTF-8 and Unicode NFC.
#[derive(Clone)]
pub struct Passphrase {
    bytes: Zeroizing<Vec<u8>>,
    /// The text before it was normalised, if that changed it.
    typed: Option<Zeroizing<String>>,
}

impl PartialEq for Passphrase {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl Eq for Passphrase {}

impl Passphrase {
    /// From text in memory, such as the answer to a prompt.
    pub fn from_text(text: &[u8]) -> Result<Self> {
        Self::from_reader(text)
    }

    /// From the first line of a stream, of which nothing more is consumed.
    pub fn from_reader(input: impl Read) -> Result<Self> {
        let line = first_line(input)?;
        // Every buffer has its full size at once: growing would leave copies in freed memory.
        let mut text = Zeroizing::new(String::with_capacity(MAX_TEXT_BYTES));
        let decoded = decode(&line).ok_or(Error::NotText)?;
        let typed = decoded.trim_start_matches(MARK).trim_end_matches(['\r', '\n']);
        for letter in typed.nfc() {
            if letter == '\0' {
                return Err(Error::NotText);
            } else if text.len() + letter.len_utf8() > MAX_TEXT_BYTES {
                return Err(Error::PassphraseTooLong(MAX_TEXT_BYTES));
            }
            text.push(letter);
        }
        let typed = (typed != *text).then(|| Zeroizing::new(typed.to_owned()));
        if text.is_empty() { Err(Error::EmptyPassphrase) } else { Ok(Self { typed, ..Self::of(text.as_bytes()) }) }
    }

    /// From the first line of a file.
    pub fn from_file(path: &Path) -> Result<Self> {
        match Self::from_reader(File::open(path).map_err(unreadable(path))?) {
            Err(Error::Input(error)) => Err(unreadable(path)(error)),
            outcome => outcome,
        }
    }

    /// From the first line that a shell command prints, provided that the command succeeds.
    pub fn from_command(command: &OsStr) -> Result<Self> {
        let shell = Command::new("/bin/sh").arg("-c").arg(command).stdout(Stdio::piped()).spawn();
        let mut shell = shell.map_err(Error::Input)?;
        let passphrase = shell.stdout.take().map_or(Err(Error::EmptyPassphrase), |mut output| {
            let passphrase = Self::from_reader(&mut output);
            // A password manager prints more lines, and would die of a closed pipe.
            let mut rest = output.take(MAX_COMMAND_OUTPUT_BYTES);
            io::copy(&mut rest, &mut io::sink()).map_err(Error::Input).and(passphrase)
        });
        let status = shell.wait().map_err(Error::Input)?;
        if status.success() { passphrase } else { Err(Error::CommandFailed(status)) }
    }

    /// From all the bytes of a file, as they are.
    pub fn from_keyfile(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(unreadable(path))?;
        let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_KEY_FILE_BYTES + 2));
        file.take(MAX_KEY_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable(path))?;
        match bytes.len() {
            1..=MAX_KEY_FILE_BYTES => Ok(Self::of(&bytes)),
            _ => Err(Error::KeyFileSize(path.to_owned())),
        }
    }

    /// The secret itself.
    pub fn expose(&self) -> &[u8] {
        &self.bytes
    }

    /// A new recovery key. It is a passphrase that also works in any letter case, and with any spaces or hyphens.
    pub fn recovery_key(pool: &Pool) -> Self {
        Self::of(&recovery::generate(&**pool.entropy()))
    }

    /// Whether it has the form of a recovery key, and passes its check.
    pub fn is_recovery_key(&self) -> bool {
        recovery::parse(&self.bytes).is_some()
    }

    /// Whether it is nearly a recovery key, but fails the check that each one carries.
    pub fn is_mistyped_recovery_key(&self) -> bool {
        recovery::is_mistyped(&self.bytes)
    }

    /// The text as it was typed, then in NFC and NFD where those differ, for formats that do not normalise.
    /// Empty for a key file that is no text.
    pub fn spellings(&self) -> Vec<Zeroizing<String>> {
        let Ok(composed) = str::from_utf8(&self.bytes) else { return Vec::new() };
        let mut decomposed = Zeroizing::new(String::with_capacity(4 * composed.len()));
        decomposed.extend(composed.nfd());
        let mut spellings = Vec::from_iter(self.typed.clone());
        for spelling in [Zeroizing::new(composed.to_owned()), decomposed] {
            if !spellings.contains(&spelling) {
                spellings.push(spelling);
            }
        }
        spellings
    }

    /// The stored spelling of a recovery key that was typed in another. An ordinary passphrase may pass for
    /// one by chance, so it must be tried as it is, too.
    pub(crate) fn respelled_recovery_key(&self) -> Option<Self> {
        recovery::parse(&self.bytes).map(|key| Self::of(&key)).filter(|key| key != self)
    }

    fn of(bytes: &[u8]) -> Self {
        Self { bytes: Zeroizing::new(bytes.to_vec()), typed: None }
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Passphrase(..)")
    }
}

fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| Error::File { path: path.to_owned(), error }
}

/// How to read a code unit, if the line starts with a mark of UTF-16.
fn utf16_order(line: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match line {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn is_whole_line(line: &[u8]) -> bool {
    match (utf16_order(line), line.as_chunks()) {
        (Some(unit), ([.., last], [])) => unit(*last) == u16::from(b'\n'),
        (Some(_), _) => false,
        (None, _) => line.ends_with(b"\n"),
    }
}

fn first_line(mut input: impl Read) -> Result<Zeroizing<Vec<u8>>> {
    let mut line = Zeroizing::new(Vec::with_capacity(MAX_LINE_BYTES));
    while !is_whole_line(&line) {
        if line.len() == MAX_LINE_BYTES {
            return Err(Error::PassphraseTooLong(MAX_TEXT_BYTES));
        }
        let mut byte = [0];
        match input.read_exact(&mut byte) {
            Ok(()) => line.extend(byte),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => break,
            Err(error) => return Err(Error::Input(error)),
        }
    }
    Ok(line)
}

fn decode(line: &[u8]) -> Option<Zeroizing<String>> {
    let mut text = Zeroizing::new(String::with_capacity(2 * line.len()));
    match (utf16_order(line), line.as_chunks()) {
        (Some(unit), (units, [])) => {
            for letter in char::decode_utf16(units.iter().copied().map(unit)) {
                text.push(letter.ok()?);
            }
        }
        (Some(_), _) => return None,
        (None, _) => text.push_str(str::from_utf8(line).ok()?),
    }
    Some(text)
}
