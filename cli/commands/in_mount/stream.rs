//! `send` and `receive`. The server sees only the plain stream; the age seal is put on and taken off here.

use std::io::{self, IsTerminal};
use std::path::Path;

use cameleon_backup::{Identity, Incoming, Recipient, seal, seal_to};
use cameleon_conduit::{Mount, Point};
use cameleon_crypto::Passphrase;

use super::with_bar;
use crate::arguments::access::PassphraseSource;
use crate::arguments::in_mount::{ReceiveStream, SendStream};
use crate::failure::{Failure, Result};
use crate::passphrase::{self, Purpose};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;

const SUBJECT: &str = "the stream";

pub fn send(SendStream { path, to, from, passphrase: source, recipient, plain }: SendStream) -> Result {
    // The error leaves out the key, which may be a private one that was given by mistake.
    let recipients =
        recipient.iter().map(|key| key.parse().map_err(|error| Failure::usage(error).about("a --recipient")));
    let recipients: Vec<Recipient> = recipients.collect::<Result<_>>()?;
    let stream = output::binary_stream("a stream")?;
    if plain {
        return with_bar(Mount::containing(&path)?, "Sending", Unit::Bytes, |mount| {
            mount.send(&path, &to, from.as_deref(), stream)
        });
    }
    // A mistyped name should not cost a prompt, or leave an age header behind.
    for snapshot in from.iter().chain([&to]) {
        Mount::containing(&path)?.revision_at(&Point::Snapshot(snapshot.clone()))?;
    }
    let mut sealed = if recipients.is_empty() {
        let spellings = passphrase::read(&source.into(), Purpose::Set(SUBJECT))?.spellings();
        // As it was typed, since the age tool does not normalise.
        seal(stream, spellings.first().ok_or(cameleon_crypto::Error::NotText)?)?
    } else {
        seal_to(stream, &recipients)?
    };
    with_bar(Mount::containing(&path)?, "Sending", Unit::Bytes, |mount| {
        mount.send(&path, &to, from.as_deref(), &mut sealed)
    })?;
    sealed.finish()?;
    Ok(())
}

pub fn receive(ReceiveStream { path, passphrase: source, identity }: ReceiveStream, output: Output) -> Result {
    Mount::containing(&path)?;
    if io::stdin().is_terminal() {
        return Err(Failure::usage("the stream comes on standard input; redirect it from a file or a pipe"));
    }
    let source = PassphraseSource::from(source);
    let identities = identity.iter().map(|file| read_identity(file)).collect::<Result<Vec<_>>>()?;
    let incoming = Incoming::detect(io::stdin().lock())?;
    let passphrase = match (incoming.is_sealed(), source.is_given()) {
        (false, _) if !identities.is_empty() => {
            return Err(Failure::failed("the input is not encrypted; if you trust it, receive it without --identity"));
        }
        (true, _) if !incoming.needs_passphrase() || !identities.is_empty() => None,
        (true, true) => Some(passphrase::read(&source, Purpose::Unlock(SUBJECT))?),
        (true, false) => Some(passphrase::prompt(Purpose::Unlock(SUBJECT))?),
        (false, false) => None,
        // Whoever gives a passphrase counts on it to prove where the stream came from.
        (false, true) => {
            return Err(Failure::failed(
                "the input is not encrypted, so no passphrase vouches for it; if it is a stream from `send --plain` \
                 that you trust, receive it without one",
            ));
        }
    };
    let spellings = passphrase.as_ref().map(Passphrase::spellings).unwrap_or_default();
    let stream = incoming.open_with(&Vec::from_iter(spellings.iter().map(|text| text.as_str())), &identities)?;
    let snapshot = with_bar(Mount::containing(&path)?, "Receiving", Unit::Bytes, |mount| mount.receive(&path, stream))?;
    let name = readable::name(&snapshot.name);
    output.report(&snapshot, format!("Received snapshot {name}, as revision {}.", snapshot.rev))
}

fn read_identity(file: &Path) -> Result<Identity> {
    passphrase::keep_out_of_core_dumps()?;
    let content = Passphrase::from_keyfile(file)?;
    Identity::parse(content.expose()).map_err(|error| Failure::from(error).about(readable::path(file)))
}
