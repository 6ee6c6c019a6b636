//! Shutting others out, recovery keys, lost passphrases, and passphrases that are not what they seem.

use crate::harness::Site;
use crate::script::{story, story_in};

#[test]
fn only_shuts_out_passphrases_that_the_owner_does_not_know() {
    story_in(
        &Site::new(),
        r#"
        passwd() { cameleon volume passwd vol --passfile pass "$@"; }; echo stolen > stolen
        ends 0 'has 2 passphrases' passwd --add --new-passfile stolen
        passwd --add-recovery > recovery
        ends 0 '--only replaces all' passwd --new-passfile pass
        ends 12 'wrong passphrase' cameleon volume passwd vol --passcommand 'echo no' --new-passcommand 'touch asked'
        test ! -e asked
        ends 2 --only passwd --kdf-passes 2; ends 2 --add passwd --add --kdf-passes 2
        test "$(passwd --only --new-passfile pass --kdf-memory 1M --json | field 'it["passphrases"]')" = 1
        cameleon check vol < pass
        for file in stolen recovery; do ends 12 wrong cameleon check vol --passfile $file; done
        ends 0 'cheaper' passwd --only --new-passfile pass --kdf-memory 512K"#,
    );
}

#[test]
fn a_recovery_key_works_in_any_case_and_a_slip_is_named() {
    story_in(
        &Site::new(),
        r#"
        key=$(cameleon volume passwd vol --add-recovery --json < pass | field 'it["recovery_key"]')
        [[ $key =~ ^([2-9A-HJKMNP-TV-Z]{4}-){7}[2-9A-HJKMNP-TV-Z]{4}$ ]]
        for typed in "$key" "${key,,}" "${key//-/}" " ${key//-/ } "; do cameleon check vol <<< "$typed"; done
        ends 12 'typing slip' cameleon check vol <<< "${key:1}"
        ends 12 'typing slip' cameleon mount vol mnt <<< "O${key:1}"
        printf '%s\nnew\n' "${key,,}" | cameleon volume passwd vol --only; cameleon check vol <<< new"#,
    );
}

#[test]
fn making_a_vault_on_a_terminal_offers_a_recovery_key() {
    story(
        r#"
        shown() { test "$(grep -ci "$1" screen)" -ge "$2"; }
        answering() {
            : > screen
            { for count in 1 2; do soon shown 'passphrase.*: ' $count; sleep 0.3; cat pass; done
              soon shown 'recovery key too' 1; echo "$1"; } | script -qefc "$2" /dev/null > screen
        }
        answering '' "cameleon mount --create --size 32M $CHEAP vol mnt && cameleon unmount mnt"
        grep -Eo '([2-9A-Z]{4}-){7}[2-9A-Z]{4}' screen | cameleon check vol; cameleon check vol < pass
        answering n "cameleon volume create other $CHEAP"
        ends 1 'only passphrase' cameleon volume passwd other --remove --passfile pass"#,
    );
}

#[test]
fn a_volume_whose_passphrase_is_lost_does_not_keep_a_pool_degraded() {
    story(
        r#"
        vault a,b mnt; echo kept > mnt/f; cameleon volume create --pool a,b old $CHEAP <<< lost
        destroy() { cameleon volume destroy --pool a --without-passphrase "$@"; }
        ends 11 'in use' cameleon volume destroy --pool a,b vol --without-passphrase --yes
        cameleon unmount mnt; rm b
        ends 1 --without-passphrase cameleon pool replace --pool a new --size 32M --passfile pass
        ends 1 --degraded destroy old --yes; ends 2 --hidden destroy old --hidden
        destroy() { cameleon volume destroy --pool a,new --degraded --without-passphrase "$@"; }
        ends 1 'not confirmed' destroy old <<< yes; ends 1 --yes destroy old
        ends 0 'still holds the old keys' destroy old <<< old
        cameleon pool replace --pool a new --size 32M --passfile pass
        vault a,new mnt; test "$(cat mnt/f)" = kept"#,
    );
}

#[test]
fn a_passphrase_that_is_not_what_it_seems_is_pointed_out() {
    story(
        r#"
        cameleon pool create --size 32M; create() { cameleon volume create $CHEAP "$@"; }
        ssh-keygen -qt ed25519 -N '' -f pem
        ends 0 'only the first line of pem' create one --passfile pem; grep -q 'anyone can guess' said
        ends 0 'cannot be typed' create two <<< $'a\tb'
        printf 'plain\r\n\r\n' > plain; test -z "$(create vol --passfile plain 2>&1 > /dev/null)"
        ends 12 'ends in spaces' cameleon mount vol mnt <<< 'plain  '
        ends 12 'wrong passphrase' cameleon check vol <<< other; test "$(grep -c 'spaces\|no such\|slip' said)" = 0"#,
    );
}

#[test]
fn protect_does_not_show_in_the_process_list() {
    story(
        r#"
        cameleon pool create --size 32M --fill; cameleon volume create vol $CHEAP < pass
        echo diary > secret; cameleon volume create --hidden diary < secret
        shown() { tr '\0' ' ' < "/proc/$(server mnt)/cmdline"; }
        cameleon mount vol mnt --protect secret < pass; test "$(shown)" = 'cameleon --server '; cameleon unmount mnt
        cameleon mount -f vol mnt -o protect=secret --passfile pass &
        soon mountpoint -q mnt; test "$(shown)" = 'cameleon --private '; test "$(server mnt)" = $!
        cameleon unmount mnt; wait $!"#,
    );
}
