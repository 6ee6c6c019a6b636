//! `send` and `receive`. The server sees only the plain stream; the age seal is put on and taken off here.

use std::io::{self, IsTerminal};

use cameleon_backup::{Incoming, seal};
use cameleon_conduit::{Mount, Point};

use super::with_bar;
use crate::arguments::access::PassphraseSource;
use crate::arguments::in_mount::{ReceiveStream, SendStream};
use crate::failure::{Failure, Result};
use crate::passphrase::{self, Purpose};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;

const SUBJECT: &str = "the stream";

pub fn send(SendStream { path, to, from, passphrase: source, plain }: SendStream) -> Result {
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
    let passphrase = passphrase::read(&source.into(), Purpose::Set(SUBJECT))?;
    let mut sealed = seal(stream, passphrase::text_of(&passphrase)?)?;
    with_bar(Mount::containing(&path)?, "Sending", Unit::Bytes, |mount| {
        mount.send(&path, &to, from.as_deref(), &mut sealed)
    })?;
    sealed.finish()?;
    Ok(())
}

pub fn receive(ReceiveStream { path, passphrase: source }: ReceiveStream, output: Output) -> Result {
    Mount::containing(&path)?;
    if io::stdin().is_terminal() {
        return Err(Failure::usage("the stream comes on standard input; redirect it from a file or a pipe"));
    }
    let source = PassphraseSource::from(source);
    let incoming = Incoming::detect(io::stdin().lock())?;
    let passphrase = match (incoming.is_sealed(), source.is_given()) {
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
    let stream = incoming.open(passphrase.as_ref().map(passphrase::text_of).transpose()?)?;
    let snapshot = with_bar(Mount::containing(&path)?, "Receiving", Unit::Bytes, |mount| mount.receive(&path, stream))?;
    let name = readable::name(&snapshot.name);
    output.report(&snapshot, format!("Received snapshot {name}, as revision {}.", snapshot.rev))
}
