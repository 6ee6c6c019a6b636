//! Sealed streams, and the `age` tool at the other end.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use cameleon_backup::{Error, Incoming, Received, Result, receive, seal, send};

use crate::rig::{Rig, assert_is, noise};

const PASSPHRASE: &str = "correct hörse";

fn source() -> Rig {
    let source = Rig::new(1);
    source.file("a telling name", &noise(150_000, 1));
    source.snap("one");
    source
}

fn take(target: &Rig, stream: &[u8], passphrase: Option<&str>) -> Result<Received> {
    receive(target, b"", &mut Incoming::detect(stream)?.open(passphrase)?, &mut |_| {}, &mut |_, _| true)
}

/// Seals at the least cost, since each refusal derives the key anew.
fn sealed_cheaply(plain: &[u8]) -> Vec<u8> {
    let mut recipient = age::scrypt::Recipient::new(PASSPHRASE.into());
    recipient.set_work_factor(2);
    age::encrypt(&recipient, plain).unwrap()
}

/// Runs a command on a terminal of its own, the only place from which `age` takes a passphrase.
fn type_passphrase(directory: &Path, command: &str, times: usize) {
    let mut script = Command::new("timeout");
    script.args(["120", "script", "-qec", command, "/dev/null"]).current_dir(directory);
    let mut child = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut keyboard = child.stdin.take().unwrap();
    keyboard.write_all(format!("{PASSPHRASE}\n").repeat(times).as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{command}: {}", output.stdout.escape_ascii());
}

#[test]
fn the_age_tool_opens_a_sealed_stream_and_seals_a_plain_one() {
    let (source, target, scratch) = (source(), Rig::new(2), tempfile::tempdir().unwrap());
    let mut sealed = seal(Vec::new(), PASSPHRASE).unwrap();
    send(&source, b"", "one", None, &mut sealed, &mut |_, _| true).unwrap();
    fs::write(scratch.path().join("ours.age"), sealed.finish().unwrap()).unwrap();
    type_passphrase(scratch.path(), "age --decrypt --output plain ours.age", 1);
    assert!(fs::read(scratch.path().join("plain")).unwrap() == source.stream("one", None));

    type_passphrase(scratch.path(), "age --passphrase --output theirs.age plain", 2);
    take(&target, &fs::read(scratch.path().join("theirs.age")).unwrap(), Some(PASSPHRASE)).unwrap();
    source.picture("").assert_same(&target.picture(""));
}

#[test]
fn a_wrong_missing_or_unfitting_passphrase_is_named() {
    let (plain, target) = (source().stream("one", None), Rig::new(2));
    let sealed = sealed_cheaply(&plain);
    let refusal = |stream: &[u8], passphrase| target.unchanged_by(|| take(&target, stream, passphrase));
    assert_is!(refusal(&sealed, Some("wrong")), Error::WrongPassphrase);
    assert_is!(refusal(&sealed, None), Error::PassphraseNeeded);

    let to_key = age::encrypt(&age::pq::Identity::generate().to_public(), &plain).unwrap();
    assert_is!(refusal(&to_key, Some(PASSPHRASE)), Error::SealedToKey);

    let cost = sealed.windows(3).position(|window| window == b" 2\n").unwrap() + 1;
    let costly = [&sealed[..cost], b"40", &sealed[cost + 1..]].concat();
    assert_is!(refusal(&costly, Some(PASSPHRASE)), Error::TooCostly { asked: 40, .. });

    let endless = [&b"age-encryption.org/v1\n"[..], &b"-> filler\n\n".repeat(9000)].concat();
    assert_is!(refusal(&endless, Some(PASSPHRASE)), Error::Malformed(why) if why.contains("16 KiB"));

    assert!(Incoming::detect(&sealed[..]).unwrap().is_sealed());
    assert!(!Incoming::detect(&plain[..]).unwrap().is_sealed());
    take(&target, &plain, None).unwrap();
}

#[test]
fn the_age_tool_opens_a_stream_that_is_too_costly() {
    // It takes 2 GiB of memory, twice.
    if !std::env::var("CAMELEON_LONG").is_ok_and(|long| long == "1") {
        return;
    }
    let (source, target, scratch) = (source(), Rig::new(2), tempfile::tempdir().unwrap());
    let mut recipient = age::scrypt::Recipient::new(PASSPHRASE.into());
    recipient.set_work_factor(21);
    let costly = age::encrypt(&recipient, &source.stream("one", None)).unwrap();
    assert_is!(target.unchanged_by(|| take(&target, &costly, Some(PASSPHRASE))), Error::TooCostly { asked: 21, .. });
    fs::write(scratch.path().join("costly"), costly).unwrap();
    type_passphrase(scratch.path(), "age --decrypt --output plain costly", 1);
    take(&target, &fs::read(scratch.path().join("plain")).unwrap(), None).unwrap();
    source.picture("").assert_same(&target.picture(""));
}

#[test]
fn a_sealed_stream_that_is_cut_altered_or_extended_is_refused() {
    let (sealed, target) = (sealed_cheaply(&source().stream("one", None)), Rig::new(2));
    let refusal = |stream: &[u8]| target.unchanged_by(|| take(&target, stream, Some(PASSPHRASE)));
    let header_bytes = sealed.windows(4).position(|window| window == b"\n---").unwrap() + 49;
    let chunk_end = header_bytes + 16 + (64 << 10) + 16;
    let around = |at: usize| at - 17..at + 17;
    for at in (1..header_bytes + 40).chain(around(chunk_end)).chain(around(sealed.len() - 17)) {
        assert_is!(refusal(&sealed[..at]), Error::Cut | Error::SealBroken);
        let mut altered = sealed.clone();
        altered[at] ^= 1;
        let error = refusal(&altered);
        if at >= header_bytes {
            assert_is!(error, Error::SealBroken);
        }
    }
    assert_is!(refusal(&[&sealed[..], b"x"].concat()), Error::SealBroken);
    take(&target, &sealed, Some(PASSPHRASE)).unwrap();
}
