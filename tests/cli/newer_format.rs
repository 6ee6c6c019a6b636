//! What a later release might store is refused by name, and left as it is. `docs/format-pool.md` gives the offsets.

use std::fs;
use std::path::Path;

use crate::harness::Site;

const FRONT_HEADERS: [usize; 2] = [0, 1 << 20];
const SECTOR_BYTES: usize = 4096;
const DESCRIPTION: usize = 4096;
const FIRST_ROOT_RING: usize = 786_432;

const ON_A_VOLUME: [&str; 7] = [
    "mount vol mnt",
    "mount vol mnt --create --force",
    "mount vol mnt --degraded --read-only",
    "check vol",
    "dump vol out",
    "pool remove disk2",
    "pool replace new --size 8M --old disk2",
];
const ON_THE_POOL: [&str; 7] = [
    "pool status",
    "pool fill",
    "pool add new --size 8M --degraded",
    "pool grow disk2 --size 16M",
    "pool erase --yes",
    "volume create other --no-encryption",
    "volume destroy vol --yes",
];

fn site() -> Site {
    let site = Site::with_pool(2, "8M");
    site.sh("cameleon volume create vol --no-encryption");
    site
}

/// Changes the sector at `offset` in both front headers of an image.
fn edit_ring(image: &Path, offset: usize, edit: impl Fn(&mut [u8])) {
    let mut bytes = fs::read(image).unwrap();
    for header in FRONT_HEADERS {
        edit(&mut bytes[header + offset..][..SECTOR_BYTES]);
    }
    fs::write(image, bytes).unwrap();
}

fn digest(first: &[u8], second: &[u8]) -> [u8; 32] {
    blake3::hash(&[first, second].concat()).into()
}

#[track_caller]
fn assert_refused(site: &Site, commands: &[&str], cause: &str) {
    let images = || ["disk1", "disk2"].map(|image| fs::read(site.join(image)).unwrap());
    let before = images();
    for command in commands {
        site.run(&format!("cameleon {command} < pass")).exits(1).says(cause).says("upgrade cameleon");
        assert!(images() == before && !site.join("new").exists(), "`{command}` wrote something");
    }
}

#[track_caller]
fn assert_opens(site: &Site) {
    site.sh("cameleon check vol");
    let mount = site.mount();
    site.sh("touch mnt/f; cameleon status mnt");
    mount.unmount();
}

#[test]
fn one_device_of_a_newer_version_or_with_an_unknown_feature_stops_every_command() {
    for (offset, value, cause) in [(8, 3, "format version 3"), (12, 1 << 5, "feature 5")] {
        let site = site();
        let known = fs::read(site.join("disk1")).unwrap()[offset];
        let set = |value| {
            edit_ring(&site.join("disk1"), 0, |identity| {
                identity[offset] = value;
                let checksum = digest(&identity[..20], &identity[52..]);
                identity[20..52].copy_from_slice(&checksum);
            })
        };
        set(value);
        assert_refused(&site, &[ON_A_VOLUME, ON_THE_POOL].concat(), cause);
        set(known);
        assert_opens(&site);
    }
}

#[test]
fn a_volume_of_a_newer_version_or_with_an_unknown_feature_is_not_opened() {
    for (start, cause) in [(&b"\x02\x00"[..], "format version 2"), (b"\x01\x01\x05teeth", "feature \"teeth\"")] {
        let site = site();
        let description = fs::read(site.join("disk1")).unwrap()[DESCRIPTION..][..SECTOR_BYTES].to_vec();
        let known = fs::read(site.join("disk1")).unwrap()[FIRST_ROOT_RING + 2..][..start.len()].to_vec();
        let set = |start: &[u8]| {
            edit_ring(&site.join("disk1"), FIRST_ROOT_RING, |slot| {
                let (body, checksum) = slot.split_at_mut(SECTOR_BYTES - 32);
                // The checksum covers the volume's identity, which lies somewhere in the description.
                let identity = description.windows(16).find(|identity| digest(identity, body) == *checksum).unwrap();
                body[2..][..start.len()].copy_from_slice(start);
                checksum.copy_from_slice(&digest(identity, body));
            })
        };
        set(start);
        assert_refused(&site, &ON_A_VOLUME, cause);
        set(&known);
        assert_opens(&site);
    }
}

#[test]
fn a_stream_of_a_newer_version_is_not_received() {
    let site = site();
    let _mount = site.mount();
    site.sh(r"
        mkdir mnt/from mnt/to; touch mnt/from/f; cameleon snapshot mnt first
        cameleon send mnt/from --to first --plain > stream; cameleon snapshot mnt --delete first
        printf '\2' | dd of=stream bs=1 seek=16 conv=notrunc");
    let before = site.sh("cameleon rev mnt");
    site.run("cameleon receive mnt/to < stream").exits(1).says("format version 2").says("upgrade cameleon");
    assert_eq!(site.sh("cameleon rev mnt"), before);
    site.sh(
        r"printf '\1' | dd of=stream bs=1 seek=16 conv=notrunc; cameleon receive mnt/to < stream; test -e mnt/to/f",
    );
}
