//! Ciphers, passphrase slots and the unlocking of volumes.
