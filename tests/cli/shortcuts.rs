//! Less to type, and warnings where a command line may not do what was meant.

use crate::script::story;

#[test]
fn the_only_volume_needs_no_name() {
    story(
        "export CAMELEON_POOL=a; ends 2 'give the new volume a name' cameleon mount --create m; test ! -e a -a ! -e m
        vault a m; echo one > m/f; cameleon unmount m
        cameleon mount m < pass; cameleon unmount m; cameleon mount m --create --passfile pass; cameleon unmount m
        cameleon mount vol --passfile pass m; cameleon unmount m; cameleon mount -- vol m < pass; cameleon unmount m
        cameleon check < pass; cameleon dump out < pass; grep one out/f
        cameleon volume passwd --passfile pass --new-passfile pass
        ends 2 'give its name' cameleon check --hidden
        ends 2 \"give the volume's name\" cameleon volume destroy --yes --passfile pass
        cameleon volume create other $CHEAP < pass; ends 2 'name one: ' cameleon mount m; grep other said",
    );
}

#[test]
fn a_full_vault_says_how_to_grow_and_the_pool_is_found_by_its_mount() {
    story(
        "vault a,b m; head -c 40M /dev/urandom > large; unset CAMELEON_POOL
        ends 1 'pool grow' cameleon put m/large < large
        cat large > m/filler || true; ends 1 'pool grow' cameleon status m
        grow=$(advised | sed 's/MOUNT_POINT/../; s/SIZE/128M/'); mkdir elsewhere; (cd elsewhere; ${grow/../../m})
        test $(cameleon pool status m --json | field 'min(one[\"capacity_bytes\"] for one in it[\"devices\"]) >> 26') = 1
        cameleon put m/large < large; cameleon status m
        ends 1 'not in a Cameleonica mount' cameleon pool status .
        ends 2 -- cameleon pool status; ends 2 'give a mount point' cameleon pool grow a",
    );
}

#[test]
fn covered_files_an_ignored_size_and_a_mistyped_image_are_pointed_out() {
    story(
        "test -z \"$(vault vault.img m 2>&1)\"; cameleon unmount m; test -z \"$(vault vault.img m 2>&1)\"; cameleon unmount m
        ends 0 '--size is ignored for vault.img' vault vault.img m --size 1G; cameleon unmount m
        touch m/f; ends 0 'm is not empty' vault vault.img m; cameleon unmount m
        truncate -s 32M b; ends 0 '--size is ignored for b' cameleon pool create --pool b --size 1G
        for command in 'mount vol m' 'mount m' 'check vol' 'pool status' 'volume list'; do
            ends 1 'vualt.img does not exist; is it a mistyped vault.img?' cameleon $command --pool vualt.img
        done
        ends 1 'check whether its name is mistyped' cameleon mount --pool nothing vol m
        ends 0 'you may have meant vault.img' vault vualt.img n",
    );
}

#[test]
fn a_point_among_the_paths_restores_nothing() {
    story(
        "vault a m; echo 1 > m/f; cameleon snapshot m tidy; echo 2 > m/f; echo 3 > m/f; echo 4 > m/monday; rm m/monday
        for point in yesterday tidy 2 '1h ago'; do ends 2 'write --at' cameleon restore m/f \"$point\"; done
        (cd m; ends 2 'write --at tidy' cameleon restore f tidy); grep -x 3 m/f
        (cd m; cameleon restore f monday); grep -x 2 m/f; grep -x 4 m/monday
        ends 0 'to how it was' cameleon revert m/f --at tidy; grep -x 1 m/f
        ends 0 'earlier ones' cameleon wipe -n m/monday; test -e m/monday",
    );
}

#[test]
fn reports_are_of_the_working_directory_unless_a_path_is_given() {
    story(
        "vault a m; mkdir m/d; touch m/d/inner m/outer; rm m/outer
        (cd m/d; cameleon status; cameleon stats; ends 0 'nothing deleted' cameleon deleted; ends 0 inner cameleon log)
        test $(grep -c outer said) = 0
        (cd m; ends 0 outer cameleon deleted; ends 0 'comes second' cameleon snapshot tidy; $(advised))
        test -d m/.cameleon/snapshots/tidy",
    );
}

#[test]
fn misplaced_words_and_missing_directories_are_named() {
    story(
        "ends 1 'the directory disk does not exist' cameleon mount --create --pool disk/a vol m; test ! -e disk -a ! -e m
        ends 1 'write $HOME' vault a,~/b m; test ! -e a; ends 1 'write $HOME' cameleon check --pool '~/a'
        vault a m; mkdir n
        ends 2 'comes first' cameleon mount --pool a n vol; ends 1 'mount point' cameleon mount --pool a vol vol
        ends 1 'named by --pool' env -u CAMELEON_POOL cameleon pool status a",
    );
}
