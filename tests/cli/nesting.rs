//! No device may lie inside a mount of its own pool, however indirectly.

use crate::harness::Site;
use crate::script::{story, story_in};

/// `refused DEVICE` tries to bring it into the pool `a` in both ways.
const REFUSED: &str = r#"
    refused() {
        ends 1 'a mount of this very pool' cameleon pool add --pool a "$1" --size 16M
        ends 1 'a mount of this very pool' cameleon pool replace --pool a --old a "$1" --size 16M --passfile pass
        test -b "$1" || test ! -e "$1"
    }
    cameleon mount --create --size 256M $CHEAP --pool a vol m < pass"#;

#[test]
fn a_new_device_is_refused_by_any_name_of_the_mount() {
    story(&format!(
        "{REFUSED}
        mkdir m/d bound; mount --bind m/d bound; ln -s m/new dangling; ln -s m/d link; ln -s $PWD m/out
        for device in m/new bound/new dangling link/new m/out/new; do refused $device; done
        cameleon volume create --pool a second --no-encryption; mkdir second; cameleon mount --pool a second second
        refused second/new
        cameleon pool add --pool a m/../new --size 16M"
    ));
}

#[test]
fn a_new_device_is_refused_behind_a_loop_device_a_filesystem_or_an_overlay() {
    story_in(
        &Site::empty(),
        &format!(
            r#"{REFUSED}
            ext4 m/ext4 host 32M; refused host/new
            # A mount of it makes a loop device go with this script.
            ext4 host/deeper unused 16M; refused "$(findmnt -no SOURCE unused)"
            mkdir m/lower upper work layered relative
            mount -t overlay -o "lowerdir=$PWD/m/lower,upperdir=$PWD/upper,workdir=$PWD/work" none layered
            refused layered/new; umount layered
            mount -t overlay -o lowerdir=m/lower,upperdir=upper,workdir=work none relative
            refused relative/new
            mount -t tmpfs none m; refused host/new"#
        ),
    );
}

#[test]
fn a_vault_may_hold_a_device_of_another_pool_but_not_in_a_circle() {
    story(&format!(
        "{REFUSED}
        vault m/b inner; vault c third; cameleon pool add --pool c inner/d --size 16M
        refused inner/new
        soon bash -c 'cameleon status third | grep -q inner/d'
        refused third/new"
    ));
}

#[test]
fn a_mount_does_not_cover_the_way_to_its_device() {
    story(
        r#"
        mkdir -p m/d bound; mount --bind m/d bound; ln -s m/d/a link; ln -s "$PWD" m/out; ext4 m/ext4 host
        vault m/outer outer
        for device in m/d/a bound/a link m/out/a host/a outer/a "$(findmnt -no SOURCE host)"; do
            ends 1 'cover its own device' vault "$device" m
            test -b "$device" || test ! -e "$device"
        done
        vault bound/a elsewhere
        cd mnt; vault ../beside ."#,
    );
}

#[test]
fn a_device_that_was_copied_into_its_pool_is_not_mounted_from_there() {
    story(
        "
        cameleon pool create --pool a --size 128M; cameleon pool add --pool a b --size 16M
        vault a,b m; cp b m/b
        ends 1 'a mount of this very pool' cameleon mount --create --pool a,m/b second mnt --passfile pass",
    );
}

#[test]
fn a_new_device_is_refused_behind_a_partition_or_any_device_of_a_btrfs() {
    story(&format!(
        r#"{REFUSED}
        # A loop device that is detached while it is open goes with this script.
        attach() {{ truncate -s "$2" "$1"; loop=$(losetup --find --show --partscan "$1"); exec {{held}}< $loop; losetup -d $loop; }}
        truncate -s 64M m/disk; printf ',24M\n,\n' | sfdisk -q m/disk; attach m/disk 64M; partx --update $loop
        mkfs.ext4 -q ${{loop}}p1; mkdir part; mount ${{loop}}p1 part; refused part/new; refused ${{loop}}p2

        attach outside 128M; mkfs.btrfs -qM $loop; mkdir btrfs sub; mount $loop btrfs
        btrfs subvolume create btrfs/sub; mount -o subvol=sub $loop sub
        cameleon pool create --pool b --size 16M; vault b other; cameleon pool add --pool b btrfs/elsewhere --size 16M
        attach m/inside 128M; btrfs device add --nodiscard $loop btrfs
        for directory in btrfs btrfs/sub sub; do refused $directory/new; done"#
    ));
}

#[test]
fn a_new_device_is_refused_behind_an_upper_layer_or_a_layer_with_an_odd_name() {
    story(&format!(
        r#"{REFUSED}
        mkdir m/upper m/work lower first 'a,b:c d' upper work second
        mount -t overlay -o "lowerdir=$PWD/lower,upperdir=$PWD/m/upper,workdir=$PWD/m/work" none first; refused first/new
        mount --bind m 'a,b:c d'
        mount -t overlay -o "lowerdir=$PWD/a\,b\:c d:$PWD/lower,upperdir=$PWD/upper,workdir=$PWD/work" none second
        refused second/new"#
    ));
}

#[test]
fn a_new_device_is_refused_behind_another_fuse_filesystem() {
    story(&format!(
        r#"{REFUSED}
        layer() {{
            mkdir "$1" "$2"; gocryptfs -q -init -scryptn 10 -passfile pass "$1"
            gocryptfs -q -nosyslog -passfile pass "${{@:3}}" "$1" "$2"
        }}
        layer m/one named; refused named/new
        layer m/two nameless -fsname other
        # Older kernels do not tell which process serves a mount.
        if grep -qs fuse_connection /proc/*/fdinfo/*; then refused nameless/new; fi
        layer outside apart -fsname other; cameleon pool add --pool a apart/new --size 32M"#
    ));
}
