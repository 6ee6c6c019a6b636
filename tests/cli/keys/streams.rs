//! Streams that the age tool and `cameleon` both open.

use crate::script::story;

const SNAPSHOT: &str = "
    vault a mnt; vault b copy; echo 1 > mnt/f; cameleon snapshot mnt one; cameleon send mnt --to one --plain > plain
    received() { cameleon receive copy \"$@\"; diff -r mnt copy; rm copy/f; cameleon snapshot copy --delete one; }";

#[test]
fn a_stream_is_sealed_to_public_keys() {
    story(&format!(
        r#"{SNAPSHOT}
        age-keygen -o age; age-keygen -o stranger; ssh-keygen -qt ed25519 -N '' -f ed; ssh-keygen -qt rsa -b 2048 -N '' -f rsa
        cameleon send mnt --to one --recipient "$(age-keygen -y age)" --recipient "$(cat ed.pub)" \
            --recipient "$(cat rsa.pub)" > sealed
        for key in age ed rsa; do age -d -i $key sealed | cmp - plain; received --identity $key < sealed; done
        ends 1 --identity cameleon receive copy < sealed
        ends 12 'not sealed to that' cameleon receive copy --identity stranger < sealed
        ends 1 'not encrypted' cameleon receive copy --identity age < plain
        ends 1 'no unencrypted private key' cameleon receive copy --identity ed.pub < sealed
        ends 2 'no public key' cameleon send mnt --to one --recipient "$(tail -1 age)"; test "$(grep -c SECRET said)" = 0
        ends 1 'name fewer' cameleon send mnt --to one $(yes -- "--recipient $(age-keygen -y age)" | head -200)"#
    ));
}

#[test]
fn a_passphrase_that_is_not_composed_opens_as_it_was_typed() {
    story(&format!(
        r#"{SNAPSHOT}
        printf 'cafe\xcc\x81\n' > decomposed; printf 'caf\xc3\xa9\n' > composed
        cameleon send mnt --to one --passfile decomposed > sealed
        : > screen; {{ soon grep -q passphrase screen; sleep 0.3; cat decomposed; }} |
            script -qefc 'age -d -o opened sealed' /dev/null > screen
        cmp opened plain; received --passfile composed < sealed
        # The first release composed every passphrase.
        cameleon send mnt --to one --passfile composed > sealed; received --passfile decomposed < sealed"#
    ));
}
