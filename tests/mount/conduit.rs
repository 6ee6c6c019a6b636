//! The conduit's protocol, spoken by hand, with bad input too.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};

use cameleon_conduit::Point;
use cameleon_conduit::wire::MAX_REQUEST_BYTES;
use rustix::io::Errno;
use serde_json::{Value, json};

use crate::harness::{Mount, Site, wait_until};
use crate::{client, errno};

fn open(mount: &Mount, directory: &str) -> File {
    File::options().read(true).write(true).open(mount.join(directory).join("?ioctl?")).unwrap()
}

/// The last line of all that is unread.
fn reply(conduit: &mut File) -> Value {
    let mut lines = String::new();
    conduit.read_to_string(&mut lines).unwrap();
    serde_json::from_str(lines.lines().last().unwrap()).unwrap()
}

fn ask(conduit: &mut File, request: Value) -> Value {
    conduit.write_all(format!("{request}\n").as_bytes()).unwrap();
    reply(conduit)["result"].take()
}

#[test]
fn a_bad_request_fails_its_write_says_why_and_changes_nothing() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("mkdir mnt/d; echo one > mnt/d/f; cameleon snapshot mnt s");
    let (mut conduit, before) = (open(&mount, "d"), client(&mount).revision().unwrap());
    for (request, number, code) in [
        ("revert everything", Errno::INVAL, "malformed"),
        ("\u{1b}[2J\0", Errno::INVAL, "malformed"),
        (r#"{"op":"wipe","paths":["f"],"dryrun":true}"#, Errno::INVAL, "malformed"),
        (r#"{"op":"revert","path":"f","to":"2026-13-01"}"#, Errno::INVAL, "malformed"),
        (r#"{"op":"rev","version":2}"#, Errno::PROTONOSUPPORT, "unknown_version"),
        (r#"{"op":"revert","path":"f","to":99999}"#, Errno::NOENT, "no_such_point"),
        (r#"{"op":"revert","path":"f","to":"never"}"#, Errno::NOENT, "no_such_point"),
        (r#"{"op":"revert","path":"","to":1}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"wipe","paths":[]}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"clone","source":"f","target":"../../out"}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"clone","source":"f","target":"a\u0000b"}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"clone","source":"f","target":"/d"}"#, Errno::EXIST, "exists"),
        (r#"{"op":"clone","source":"\u001b","target":"g"}"#, Errno::NOENT, "not_found"),
        (r#"{"op":"snapshot","name":"s"}"#, Errno::EXIST, "exists"),
        (r#"{"op":"snapshot","name":"21"}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"set","path":".","settings":{"fsync":"ordered"}}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"set","path":".","settings":{"copies":0}}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"hash","path":"."}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"commit"}"#, Errno::INVAL, "invalid"),
        (r#"{"op":"watch_exit","socket":"","greeting":""}"#, Errno::INVAL, "invalid"),
    ] {
        assert_eq!(errno(conduit.write_all(format!("{request}\n").as_bytes())), number, "{request}");
        let error = &reply(&mut conduit)["error"];
        assert_eq!(error["code"], code, "{request}");
        assert!(!error["message"].as_str().unwrap().contains(char::is_control));
    }
    assert_eq!(ask(&mut conduit, json!({"op": "rev"})), json!({"rev": before}));
}

#[test]
fn a_refusal_names_what_is_wrong() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("echo one > mnt/f; cameleon snapshot mnt s; echo two > mnt/f");
    let mut client = client(&mount);
    for (source, target, words) in [
        ("gone", "g", "gone: no such file"),
        ("f", "no/g", "no: no such file"),
        ("f?snap=s", "g", "f?snap=s: no such file or directory; this takes no history name"),
    ] {
        let refusal = client.clone_path(mount.join(source), mount.join(target), None).unwrap_err();
        assert!(refusal.message.starts_with(words), "{refusal}");
    }
    let refusal = client.revert(mount.join("f"), &Point::Snapshot("1".into())).unwrap_err();
    assert!(refusal.message.contains("a snapshot's name"), "{refusal}");
    assert_eq!(site.sh("cat mnt/*"), "two");
}

#[test]
fn a_request_may_come_in_pieces_up_to_the_limit() {
    let site = Site::new();
    let mount = site.mount();
    let mut conduit = open(&mount, "");
    let request = |len: usize| {
        let frame = r#"{"op":"put","path":"f","text":""}"#;
        frame.replace(r#""""#, &format!("\"{}\"", "x".repeat(len - frame.len() - 1))) + "\n"
    };
    let mut send = |request: String| request.as_bytes().chunks(50_000).try_for_each(|piece| conduit.write_all(piece));
    send(request(MAX_REQUEST_BYTES)).unwrap();
    let stored = fs::read(mount.join("f")).unwrap();
    assert_eq!(errno(send(request(MAX_REQUEST_BYTES + 1))), Errno::MSGSIZE);
    assert_eq!(reply(&mut conduit)["error"]["code"], "too_large");
    assert!(stored.len() > MAX_REQUEST_BYTES - 100 && stored == fs::read(mount.join("f")).unwrap());
    site.sh(r#"printf '{"op":"snapshot","name":"s"}' > 'mnt/?ioctl?'; test -e 'mnt/f?snap=s'"#);
}

#[test]
fn abandoned_work_changes_nothing() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("mkdir mnt/d; echo one > mnt/d/f");
    for unfinished in [
        r#"{"op":"wipe","paths":["f"]"#,
        "{\"op\":\"put\",\"path\":\"f\"}\n{\"data\":3}\ntwo",
        "{\"op\":\"put\",\"path\":\"f\"}\n{\"data\":18446744073709551615}\ntwo",
        "{\"op\":\"receive\",\"path\":\".\"}\n",
    ] {
        open(&mount, "d").write_all(unfinished.as_bytes()).unwrap();
    }
    let mut conduit = open(&mount, "d");
    let private = mount.join(ask(&mut conduit, json!({"op": "begin", "path": "."}))["path"].as_str().unwrap());
    fs::write(private.join("f"), "two").unwrap();
    drop(conduit);
    wait_until("the transaction is rolled back", || !private.exists());
    mount.unmount();
    site.sh("cameleon check --passfile pass vol");
    let _mount = site.mount();
    assert_eq!(site.sh("cat mnt/d/*"), "one");
}

#[test]
fn data_after_a_failed_put_is_never_taken_for_requests() {
    let site = Site::new();
    let mount = site.mount();
    fs::write(mount.join("f"), "kept").unwrap();
    for start in [r#"{"op":"put","path":"missing/g"}"#, r#"{"op":"put","paht":"g"}"#] {
        let mut conduit = open(&mount, "");
        for line in [start, r#"{"data":28}"#, r#"{"op":"wipe","paths":["f"]}"#] {
            assert!(conduit.write_all(format!("{line}\n").as_bytes()).is_err(), "{line}");
        }
    }
    assert_eq!(fs::read(mount.join("f")).unwrap(), b"kept");
}

#[test]
fn unread_output_holds_up_only_its_own_conduit_and_closing_cancels_it() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("head -c 8M /dev/urandom > mnt/f");
    let mut conduit = open(&mount, "");
    conduit.write_all(b"{\"op\":\"cat\",\"path\":\"f\"}\n").unwrap();
    assert_eq!(errno(conduit.write_all(b"{\"op\":\"rev\"}\n")), Errno::BUSY);
    site.sh("cameleon snapshot mnt; cameleon put mnt/g < mnt/f; cmp mnt/f mnt/g");
    drop(conduit);

    let mut conduit = open(&mount, "");
    let mut writes = (0..100_000).map(|_| conduit.write_all(b"{\"op\":\"stats\"}\n"));
    assert_eq!(errno(writes.find(Result::is_err).unwrap()), Errno::BUSY);
    drop(conduit);
    mount.unmount();
}

#[test]
fn the_number_of_open_conduits_is_limited() {
    let site = Site::new();
    let mount = site.mount();
    let conduits: Vec<_> = (0..256).map(|_| open(&mount, "")).collect();
    assert_eq!(errno(File::open(mount.join("?ioctl?"))), Errno::MFILE);
    drop(conduits);
    wait_until("a conduit opens again", || client(&mount).status().is_ok());
}

#[test]
fn a_read_only_mount_answers_and_refuses_changes() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("echo one > mnt/f; cameleon snapshot mnt s; echo two > mnt/f");
    mount.unmount();
    let mount = site.mount_with("--read-only");
    let (mut client, file, mut past) = (client(&mount), mount.join("f"), Vec::new());
    assert!(client.status().unwrap().read_only);
    client.cat(mount.join("f?snap=s"), None, &mut past).unwrap();
    assert_eq!(past, b"one\n");
    let refusals = [
        client.snapshot(None).map(drop),
        client.put(&file, &b"three"[..]).map(drop),
        client.revert(&file, &"s".parse().unwrap()).map(drop),
        client.wipe(&[&file]).map(drop),
        client.begin(mount.path()).map(drop),
    ];
    assert_eq!(refusals.map(|it| it.unwrap_err().code), [cameleon_conduit::ErrorCode::ReadOnly; 5]);
    mount.unmount();
}

#[test]
fn a_signal_ends_the_server_under_an_open_transaction_and_open_files() {
    let site = Site::new();
    let mut mount = site.mount();
    let mut file = File::create(mount.join("f")).unwrap();
    file.write_all(b"unsynced").unwrap();
    let transaction = client(&mount).begin(mount.path()).unwrap();
    fs::write(transaction.path().join("private"), "").unwrap();
    mount.signal(rustix::process::Signal::TERM);
    assert_eq!(mount.wait(), 0);
    assert!(file.write_all(b"late").is_err() && transaction.commit().is_err());
    drop(mount);
    let _mount = site.mount();
    assert_eq!(site.sh("ls mnt; cat mnt/f"), "f\nunsynced");
}

#[test]
fn long_work_reports_progress_and_ends_with_its_caller() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("truncate -s 1P mnt/endless");
    let mut reports = Vec::new();
    let mut conduit = open(&mount, "");
    conduit.write_all(br#"{"op":"hash","path":"endless","progress":true}"#).unwrap();
    for line in BufReader::new(conduit).lines().take(2) {
        reports.push(serde_json::from_str::<Value>(&line.unwrap()).unwrap()["progress"].take());
    }
    assert!(reports.iter().all(|report| report["done"].is_u64()), "{reports:?}");
    site.run(r#"timeout 0.3 sh -c "echo '{\"op\":\"hash\",\"path\":\"endless\"}' > 'mnt/?ioctl?'""#).exits(124);
    mount.unmount();
}
