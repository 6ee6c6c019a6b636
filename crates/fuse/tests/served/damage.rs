//! Deleting files of which no good copy is left.

use std::sync::Arc;

use cameleon_pool::SECTOR_BYTES;
use cameleon_pool::fake::FakeDevice;
use cameleon_volume::{Error, Options, SteppingClock};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::rig::{Served, format, put, reopen};

fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    StdRng::seed_from_u64(0xda7a + seed).fill_bytes(&mut bytes);
    bytes
}

/// Flips a bit in every copy of `bytes`, which the test sealer leaves in the clear.
fn rot_where(device: &FakeDevice, bytes: &[u8]) {
    for index in device.used_sectors() {
        if let Some(at) = device.sector(index).windows(bytes.len()).position(|window| window == bytes) {
            device.rot(index * SECTOR_BYTES + at as u64);
        }
    }
}

#[test]
fn a_file_with_damaged_data_can_be_deleted_emptied_and_replaced() {
    let (volume, device) = format(Options::default());
    let contents = [1, 2, 3].map(|seed| noise(200_000, seed));
    for (name, content) in ["deleted", "emptied", "replaced"].into_iter().zip(&contents) {
        put(&volume, name, content);
    }
    volume.close().unwrap();
    contents.iter().for_each(|content| rot_where(&device, &content[100_000..][..8]));

    let (volume, device) = reopen(&device);
    let served = Served::start(volume);
    assert_eq!(served.sh("cat * > /dev/null").unwrap_err().matches("Input/output error").count(), 3);
    served.sh("rm deleted; echo one > emptied; echo two > new; mv new replaced").unwrap();
    served.client().gc(Some(&cameleon_conduit::Point::Now)).unwrap();
    assert_eq!(served.sh("ls; cat *").unwrap(), "emptied\nreplaced\none\ntwo");
    served.end().unwrap();
    assert!(reopen(&device).0.check(&mut |_, _| true).unwrap().is_clean());
}

#[test]
fn a_file_with_a_damaged_inode_is_listed_and_cannot_be_deleted_but_harms_no_other() {
    let (volume, device) = format(Options::default().with_clock(Arc::new(SteppingClock::default())));
    // Such small files lie in their inodes, in the order of their making. So the middle one shares no page with the ends.
    let files: Vec<_> = (0..200).map(|number| put(&volume, &number.to_string(), &noise(120, number))).collect();
    volume.close().unwrap();
    rot_where(&device, &noise(120, 100)[..8]);

    let (volume, device) = reopen(&device);
    assert!(matches!(volume.present().attributes(files[100]), Err(Error::Damaged(_))));
    let served = Served::start(volume);
    assert_eq!(served.sh("ls -f | grep -x 100").unwrap(), "100");
    for script in ["cat 100", "unlink 100"] {
        assert!(served.sh(script).unwrap_err().contains("Input/output error"), "{script}");
    }
    served.sh("rm 0 199; echo one > new").unwrap();
    served.end().unwrap();
    assert_eq!(Served::start(reopen(&device).0).sh("test ! -e 0; cat new").unwrap(), "one");
}
