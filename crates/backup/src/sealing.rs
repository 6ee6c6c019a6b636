//! Streams as standard age files under a passphrase or to public keys.

use std::io::{self, BufRead, BufReader, Chain, Cursor, Read, Write};
use std::iter;

use age::stream::{StreamReader, StreamWriter};
use age::{DecryptError, Decryptor, Encryptor, scrypt};
use age_core::format::{FileKey, Stanza};

use crate::{Error, Identity, Recipient, Result};

const AGE_MAGIC: &[u8] = b"age-encryption.org/";
/// A passphrase is always a file's only recipient.
const PASSPHRASE_START: &[u8] = b"age-encryption.org/v1\n-> scrypt ";
/// The cost that the `age` tool uses: 256 MiB. Fixed, so that a slow machine opens what a fast one sealed.
const SCRYPT_LOG_COST: u8 = 18;
/// 1 GiB of memory.
const MAX_SCRYPT_LOG_COST: u8 = 20;
/// A passphrase header takes about 170 bytes; age itself would read one of any length.
const MAX_HEADER_BYTES: u64 = 16 << 10;

/// A writer that seals what it is given. Without [`Sealed::finish`] the output reads as cut short.
pub struct Sealed<W: Write>(StreamWriter<W>);

/// Starts an age file on `output`.
pub fn seal<W: Write>(output: W, passphrase: &str) -> Result<Sealed<W>> {
    let mut recipient = scrypt::Recipient::new(passphrase.into());
    recipient.set_work_factor(SCRYPT_LOG_COST);
    let encryptor = Encryptor::with_recipients(iter::once(&recipient as _)).map_err(io::Error::other);
    encryptor.and_then(|encryptor| encryptor.wrap_output(output)).map(Sealed).map_err(Error::Write)
}

/// Starts an age file on `output` that the private key of any of `recipients` opens.
pub fn seal_to<W: Write>(output: W, recipients: &[Recipient]) -> Result<Sealed<W>> {
    let encryptor = || {
        let encryptor = Encryptor::with_recipients(recipients.iter().map(|recipient| &*recipient.0 as _));
        encryptor.map_err(|error| Error::Recipients(error.to_string()))
    };
    // Each header has padding of a random length, which the margin is for.
    let mut trial = Vec::new();
    encryptor()?.wrap_output(&mut trial).map_err(Error::Write)?;
    if trial.len() as u64 > MAX_HEADER_BYTES - 1024 {
        return Err(Error::Recipients("their keys do not fit in a header of 16 KiB; name fewer".into()));
    }
    encryptor()?.wrap_output(output).map(Sealed).map_err(Error::Write)
}

impl<W: Write> Sealed<W> {
    /// Writes the last chunk and flushes.
    pub fn finish(self) -> Result<W> {
        let mut output = self.0.finish().map_err(Error::Write)?;
        output.flush().map_err(Error::Write)?;
        Ok(output)
    }
}

impl<W: Write> Write for Sealed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// A stream that may be sealed or plain.
pub struct Incoming<R> {
    input: Chain<Cursor<Vec<u8>>, R>,
    sealed: bool,
}

impl<R: Read> Incoming<R> {
    /// Reads the few bytes that tell the two apart.
    pub fn detect(mut input: R) -> Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(AGE_MAGIC.len() as u64).read_to_end(&mut start).map_err(Error::Read)?;
        if !start.is_empty() && start.len() < AGE_MAGIC.len() && AGE_MAGIC.starts_with(&start) {
            return Err(Error::Cut);
        }
        let sealed = start == AGE_MAGIC;
        let more_bytes = if sealed { PASSPHRASE_START.len() - start.len() } else { 0 };
        input.by_ref().take(more_bytes as u64).read_to_end(&mut start).map_err(Error::Read)?;
        Ok(Self { sealed, input: Cursor::new(start).chain(input) })
    }

    /// Whether it is an age file.
    pub fn is_sealed(&self) -> bool {
        self.sealed
    }

    /// Whether it is an age file under a passphrase.
    pub fn needs_passphrase(&self) -> bool {
        self.input.get_ref().0.get_ref() == PASSPHRASE_START
    }

    /// The plain stream. Where the seal is broken, reading fails with an [`Error`] inside the I/O error.
    pub fn open(self, passphrase: Option<&str>) -> Result<impl Read + use<R>> {
        self.open_with(passphrase.as_slice(), &[])
    }

    /// The same, with a passphrase in each spelling that it may have been typed in, or with private keys.
    pub fn open_with(self, spellings: &[&str], identities: &[Identity]) -> Result<impl Read + use<R>> {
        if !self.sealed {
            return Ok(Opened::Plain(self.input));
        }
        let mut input = BufReader::new(self.input);
        let header = read_header(&mut input)?;
        let decryptor = Decryptor::new_buffered(Cursor::new(header).chain(input)).map_err(explain)?;
        let stream = match decryptor.is_scrypt() {
            true if spellings.is_empty() => Err(Error::PassphraseNeeded),
            true => decryptor.decrypt(iter::once(&AnySpelling(spellings) as _)).map_err(explain),
            false if identities.is_empty() => Err(Error::SealedToKey),
            false => {
                let keys = identities.iter().flat_map(|identity| &identity.0);
                decryptor.decrypt(keys.map(|key| &**key as _)).map_err(|error| match explain(error) {
                    Error::WrongPassphrase => Error::WrongIdentity,
                    error => error,
                })
            }
        };
        stream.map(Opened::Sealed)
    }
}

/// Given several passphrases, age itself stops at the first that is wrong.
struct AnySpelling<'a>(&'a [&'a str]);

impl age::Identity for AnySpelling<'_> {
    fn unwrap_stanza(&self, stanza: &Stanza) -> Option<std::result::Result<FileKey, DecryptError>> {
        let attempt = |spelling: &&str| {
            let mut identity = scrypt::Identity::new((*spelling).into());
            identity.set_max_work_factor(MAX_SCRYPT_LOG_COST);
            identity.unwrap_stanza(stanza)
        };
        self.0.iter().filter_map(attempt).find(|outcome| !matches!(outcome, Err(DecryptError::DecryptionFailed)))
    }
}

/// Reads up to the end of the line with the header's MAC.
fn read_header(input: &mut impl BufRead) -> Result<Vec<u8>> {
    let mut input = input.take(MAX_HEADER_BYTES);
    let mut header = Vec::new();
    loop {
        let line_start = header.len();
        if input.read_until(b'\n', &mut header).map_err(Error::Read)? == 0 {
            return Err(if input.limit() == 0 {
                Error::Malformed("its age header is over 16 KiB")
            } else {
                Error::Cut
            });
        }
        if header[line_start..].starts_with(b"---") {
            return Ok(header);
        }
    }
}

fn explain(error: DecryptError) -> Error {
    match error {
        DecryptError::DecryptionFailed | DecryptError::KeyDecryptionFailed | DecryptError::NoMatchingKeys => {
            Error::WrongPassphrase
        }
        DecryptError::ExcessiveWork { required, .. } => {
            Error::TooCostly { asked: required, limit: MAX_SCRYPT_LOG_COST }
        }
        DecryptError::UnknownFormat => Error::Malformed("it is sealed with an unknown version of age"),
        DecryptError::Io(error) => Error::from_read(error),
        _ => Error::Altered,
    }
}

enum Opened<P, S> {
    Plain(P),
    Sealed(StreamReader<S>),
}

impl<P: Read, S: Read> Read for Opened<P, S> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(into),
            Self::Sealed(input) => input.read(into).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => io::Error::other(Error::Cut),
                io::ErrorKind::InvalidData => io::Error::other(Error::SealBroken),
                _ => error,
            }),
        }
    }
}
