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
