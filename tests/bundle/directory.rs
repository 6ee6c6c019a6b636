//! A bundle in a directory.

use crate::run;

#[test]
fn a_vault_in_a_folder_has_history_snapshots_and_wipe_and_opens_on_another_machine() {
    run(r#"
        export CAMELEON_POOL=vault/
        create --size 1T
        noise large 9M; cp large mnt/; echo first > mnt/page; echo hush > mnt/secret
        cameleon snapshot mnt before
        echo second > mnt/page
        cameleon sync mnt
        cp -r vault/roots old-roots
        for root in old-roots/*; do cp "$root" "vault/roots/${root#*/} (conflicted copy)"; done
        says 0 "trash" cameleon wipe --yes mnt/secret
        for root in old-roots/*; do [ -z "$(find vault -name "${root#*/}*")" ]; done
        says 0 "to upload" cameleon status mnt
        down
        [ "$(du -sm --apparent-size vault | cut -f1)" -le 12 ]
        [ -z "$(find vault -size +5M -o -name '*[A-Z]*' -o -type l)" ]

        on two; cp -r vault copy; touch copy/.dropbox copy/heads/desktop.ini
        export CAMELEON_POOL=copy
        cameleon check --passfile pass vol
        up mnt
        cmp large mnt/large; [ ! -e mnt/secret ]
        cameleon revert mnt/page --to before; [ "$(cat mnt/page)" = first ]
        down
        cameleon pool grow copy --size 2T
        up mnt; cmp large mnt/large; down
        says 1 "sees every change" cameleon pool fill
        says 0 "may remain" cameleon pool erase --yes
        [ -z "$(ls copy/roots)" ]
    "#);
}

#[test]
fn what_was_synced_is_in_the_folder_and_there_is_one_writer() {
    run(r#"
        export CAMELEON_POOL=vault/
        create
        noise file 300K; dd if=file of=mnt/file conv=fsync status=none
        refused 11 "another process"
        crash
        on two
        refused 11 "--take-over"
        up mnt2 --read-only; cmp file mnt2/file; down mnt2
        on one
        up mnt
        on two
        up mnt2 --take-over
        says 1 "" dd if=file of=mnt/late conv=fsync
        says 1 "taken the bundle over" cameleon status mnt
        cmp file mnt2/file; down mnt2
    "#);
}

#[test]
fn two_folders_that_were_written_apart_keep_both_sides() {
    run(r#"
        create --pool a/; down; cp -r a b
        up mnt --pool a; echo one > mnt/one; down
        on two
        up mnt --pool b; echo two > mnt/two; down
        cp -rn a/. b
        export CAMELEON_POOL=b
        refused 14 "CAMELEON_SIDE"
        refused 14 "CAMELEON_SIDE" --take-over --create
        for side in $(grep -oE '[0-9a-f]{12}-[0-9a-f]{16}' said | sort -u); do
            CAMELEON_SIDE=$side cameleon dump --passfile pass vol "side-$side"
        done
        [ "$(cat side-*/one side-*/two)" = $'one\ntwo' ]
        CAMELEON_SIDE=$side up mnt --take-over; down
        up mnt; diff -r mnt "side-$side"; down
    "#);
}

#[test]
fn wrong_places_are_refused_and_left_alone() {
    run(r#"
        mkdir photos empty; touch photos/cat.jpg
        refused 1 "holds other data" --create --pool photos/
        [ "$(ls photos)" = cat.jpg ]
        refused 1 "does not exist" --pool missing/
        refused 1 "holds no pool" --pool empty
        refused 1 "the directory unplugged does not exist" --create --pool unplugged/vault/
        refused 1 "cover its own device" --create --pool mnt2/vault/
        refused 2 "at least 16" --create --pool vault/ --local-cache 1M
        XDG_STATE_HOME=$PWD/mnt2/state refused 1 "would cover" --create --pool vault/
        [ ! -e missing ]; [ ! -e vault ]
        cameleon pool create --pool empty --size 1G 2> warnings; [ ! -s warnings ]
        create --pool empty; down
        says 1 "lies in the bundle" cameleon mount --passfile pass --pool empty vol empty/bands
        rm -r empty/heads
        refused 1 "head is missing" --create --pool empty
    "#);
}

#[test]
fn a_full_stick_fails_a_write_and_keeps_what_was_synced() {
    run(r#"
        mkdir stick; mount -t tmpfs -o size=32M none stick
        export CAMELEON_POOL=stick/vault/
        create
        noise file 2M; cp file mnt/; sync mnt/file
        says 1 "No space left" dd if=/dev/urandom of=mnt/flood bs=1M count=64
        rm mnt/flood
        down
        up mnt; cmp file mnt/file; down
    "#);
}

#[test]
fn a_vault_works_on_exfat() {
    run(r#"
        truncate -s 128M stick.img; mkfs.exfat stick.img > /dev/null
        mkdir stick; mount -t exfat-fuse -o loop stick.img stick
        touch stick/case; [ -e stick/CASE ]; says 1 "" ln stick/case stick/link
        export CAMELEON_POOL=stick/vault/
        create --size 1T
        noise large 9M; cp large mnt/; echo hush > mnt/secret
        cameleon snapshot mnt before
        cameleon wipe --yes mnt/secret
        [ "$(ls stick/vault/roots | wc -l)" = 3 ]
        dd if=large of=mnt/synced bs=1M count=1 conv=fsync status=none
        crash
        up mnt; cmp -n 1M large mnt/synced; rm mnt/large; down
        umount stick; fsck.exfat -n stick.img

        mount -t exfat-fuse -o loop stick.img stick
        on two
        export CAMELEON_POOL=stick/VAULT
        cameleon check --passfile pass vol
        up mnt; cmp large mnt/.cameleon/snapshots/before/large; down
        umount stick
    "#);
}

#[test]
fn a_folder_that_was_put_back_is_noticed() {
    run(r#"
        export CAMELEON_POOL=vault/
        create; echo first > mnt/page; down; cp -r vault old
        up mnt --refuse-rollback; echo second > mnt/page; down
        rm -r vault; mv old vault
        refused 1 "older than this machine last saw it" --refuse-rollback
        up mnt; [ "$(cat mnt/page)" = first ]; down
        up mnt --refuse-rollback; down
    "#);
}
