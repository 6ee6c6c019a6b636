//! The public keys that a stream can be sealed to, and the private ones that open it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use age::{IdentityFile, pq, ssh, tag, tagpq, x25519};

use crate::{Error, Result};

/// An age public key, or an SSH one of the types `ssh-ed25519` and `ssh-rsa`.
#[derive(Clone)]
pub struct Recipient(pub(crate) Arc<dyn age::Recipient + Send + Sync>);

impl FromStr for Recipient {
    type Err = Error;

    #[allow(deprecated, reason = "the keys that people have are not post-quantum ones")]
    fn from_str(text: &str) -> Result<Self> {
        fn parse<T: age::Recipient + FromStr + Send + Sync + 'static>(text: &str) -> Option<Recipient> {
            Some(Recipient(Arc::new(text.trim().parse::<T>().ok()?)))
        }
        let kinds = [
            parse::<x25519::Recipient>,
            parse::<ssh::Recipient>,
            parse::<pq::Recipient>,
            parse::<tag::Recipient>,
            parse::<tagpq::Recipient>,
        ];
        kinds.iter().find_map(|parse| parse(text)).ok_or(Error::BadRecipient)
    }
}

/// The private keys in one file, as `age-keygen` or `ssh-keygen` writes it.
pub struct Identity(pub(crate) Vec<Box<dyn age::Identity + Send + Sync>>);

impl Identity {
    /// From the file's content, which must not be encrypted itself.
    pub fn parse(content: &[u8]) -> Result<Self> {
        if let Ok(key @ ssh::Identity::Unencrypted(_)) = ssh::Identity::from_buffer(content, None) {
            return Ok(Self(vec![Box::new(key)]));
        }
        let keys = IdentityFile::from_buffer(content).ok().and_then(|file| file.into_identities().ok());
        keys.filter(|keys| !keys.is_empty()).map(Self).ok_or(Error::BadIdentity)
    }
}

impl fmt::Debug for Recipient {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Recipient(..)")
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Identity(..)")
    }
}
