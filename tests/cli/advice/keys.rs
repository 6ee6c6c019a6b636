//! Advice on passphrases.

use crate::script::story;

#[test]
fn a_passphrase_that_cannot_be_read_is_given_another_way() {
    story(
        r#"
        cameleon pool create --size 32M; create() { cameleon volume create $CHEAP "$@"; }
        ends 1 '--passfile FILE' create one; create one --passfile pass
        printf '\nsecond\n' > late; ends 1 'on the first line' create two --passfile late
        sed -i 1d late; create two --passfile late
        printf '\xff\x00\xfe\x80\n' > raw; ends 1 'with --keyfile' create three --passfile raw; create three --keyfile raw
        head -c 5000 /dev/zero | tr '\0' x > long; ends 1 'use --keyfile' create four --passfile long
        create four --keyfile long
        ends 2 'choose a cost within' cameleon volume create five --kdf-memory 4K --passfile pass
        cameleon volume create five --kdf-memory 8K --kdf-passes 256 --passfile pass"#,
    );
}

#[test]
fn passphrases_are_added_and_removed_in_the_order_that_is_named() {
    story(
        r#"
        cameleon pool create --size 32M; cameleon volume create vol $CHEAP < pass
        passwd() { cameleon volume passwd vol --passfile pass "$@"; }
        ends 1 'add another first' passwd --remove
        ends 1 'choose another' passwd --add --new-passfile pass
        for number in {2..8}; do passwd --add --new-passcommand "echo $number"; done
        ends 1 'remove one first' passwd --add --new-passcommand 'echo 9'
        passwd --remove; printf '2\n9\n' | cameleon volume passwd vol --add"#,
    );
}

#[test]
fn a_hidden_volume_is_made_opened_and_protected() {
    story(
        r#"
        cameleon pool create --size 32M --fill; cameleon volume create vol $CHEAP < pass; echo secret > secret; mkdir diary
        ends 2 --kdf cameleon volume create --hidden diary $CHEAP --passfile secret
        ends 0 'given --protect' cameleon volume create --hidden diary --passfile secret
        ends 1 'opened with --hidden' cameleon mount diary diary --passfile secret
        cameleon mount --hidden diary diary < secret
        test "$(cameleon list --json | field 'it[0]["volume"]')" = None
        ends 11 'unmount it first' cameleon mount vol mnt --protect secret --passfile pass
        cameleon unmount diary; cameleon mount vol mnt --protect secret < pass"#,
    );
}
