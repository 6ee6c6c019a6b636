//! Every route and spelling gives the same passphrase; changing and destroying keys.

use crate::harness::Site;

/// Runs `command` on a terminal, and types each line once its prompt shows.
fn typing(command: &str, lines: &[&str]) -> String {
    let keys = lines.iter().enumerate().map(|(earlier, line)| {
        format!("until [ $(grep -ci 'passphrase.*: ' screen) -gt {earlier} ]; do sleep 0.05; done; sleep 0.3; echo '{line}';")
    });
    format!(": > screen; {{ {} }} | script -qefc '{command}' /dev/null > screen", keys.collect::<String>())
}

#[test]
fn every_route_and_spelling_opens_the_same_volume() {
    let site = Site::with_pool(1, "64M");
    site.sh(r#"
        printf 'caf\xc3\xa9 noir\n' > plain
        cameleon volume create --passfile plain vol $CHEAP
        printf 'caf\xc3\xa9 noir' > bare
        printf '\xef\xbb\xbfcaf\xc3\xa9 noir\r\nsecond line\r\n' > notepad
        printf 'cafe\xcc\x81 noir\n' > decomposed
        for order in LE BE; do iconv -f UTF-8 -t UTF-16$order notepad > utf16$order; done
        for file in plain bare notepad decomposed utf16LE utf16BE; do
            cameleon check vol --passfile $file
            cameleon check vol --passcommand "cat $file"
            cameleon check vol < $file
            cat $file | cameleon check vol --passfile /dev/stdin
        done"#);
    site.sh(&typing("cameleon check vol", &["cafe\u{301} noir"]));
    site.run("echo 'café noir ' | cameleon check vol").exits(12);
}

#[test]
fn standard_input_need_not_end_after_the_first_line() {
    Site::new().sh("mkfifo pipe; exec 5<> pipe; cat pass >&5; cameleon check vol < pipe");
}

#[test]
fn a_prompt_asks_twice_for_a_new_passphrase_and_never_echoes() {
    let site = Site::empty();
    let create = "cameleon mount --create --size 64M $CHEAP vol mnt";
    site.run(&typing(create, &["one thing", "another"])).exits(1);
    site.sh("grep differ screen; test ! -e disk1");
    site.sh(&typing(create, &["correct horse", "correct horse"]));
    site.sh("test $(grep -c horse screen) = 0; touch mnt/f; cameleon unmount mnt; cameleon check vol < pass");
}

#[test]
fn a_source_that_fails_is_never_a_passphrase() {
    let site = Site::with_pool(1, "64M");
    let create = |source: &str| site.run(&format!("cameleon volume create vol $CHEAP {source}"));
    create("--passcommand 'echo oops; exit 3'").exits(1).says("command failed").says("3");
    create("--passcommand true").exits(1).says("empty");
    create("< /dev/null").exits(1).says("empty").says("--passfile");
    create("<<< ''").exits(1).says("empty");
    create("--passfile absent").exits(1).says("absent");
    create("--passfile /dev/zero").exits(1).says("/dev/zero");
    create("--keyfile /dev/zero").exits(1).says("/dev/zero");
    create("--keyfile /dev/null").exits(1).says("from 1 byte");
    create("--passcommand 'tr -d x < /dev/zero'").exits(1);
    create("--passfile pass --keyfile pass").exits(2);
    create("--passphrase secret").exits(2);
    assert_eq!(site.json("cameleon volume list --json"), serde_json::json!([]));
}

#[test]
fn passphrases_are_changed_added_and_removed() {
    let site = Site::new();
    let check = |source: &str| site.run(&format!("cameleon check vol {source}"));
    site.sh("echo second > second; printf 'raw\\nbytes\\0' > key; printf 'raw\\nother' > near");
    site.sh("cameleon volume passwd vol --passfile pass --new-passfile second");
    check("--passfile pass").exits(12);
    site.sh("cameleon volume passwd vol --passfile second --add --new-keyfile key");
    check("--passfile second").exits(0);
    check("--keyfile near").exits(12);
    site.sh("cat second pass | cameleon volume passwd vol");
    site.sh("cameleon volume passwd vol --keyfile key --remove");
    check("--keyfile key").exits(12);
    check("--passfile second").exits(12);
    site.run("cameleon volume passwd vol --passfile pass --remove").exits(1).says("only");
    check("--passfile pass").exits(0);
}

#[test]
fn destroy_and_erase_ask_first() {
    let site = Site::new();
    site.sh("cameleon volume create other $CHEAP < pass");
    site.run("cameleon volume destroy vol --passfile pass").exits(1).says("--yes");
    site.run("echo wrong | cameleon volume destroy vol --yes").exits(12);
    site.sh("cameleon check vol < pass; (cat pass; echo yes) | cameleon volume destroy vol");
    site.run("cameleon check vol < pass").exits(1);
    site.run("cameleon pool erase").exits(1).says("other").says("--yes");
    site.sh("cameleon check other < pass; cameleon pool erase --yes");
    site.run("cameleon check other < pass").exits(1);
    site.run("cameleon pool erase --yes").exits(0).prints("no pool");
}
