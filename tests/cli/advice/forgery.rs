//! Advice on a pool whose description someone has rewritten. `docs/format-pool.md` gives the offsets.

use std::fs;

use crate::harness::Site;
use crate::script::story_in;

/// The start of a lock record: encrypted, with 64 KiB of memory.
const RECORD: &[u8] = b"\x01\0\0\x01\0\0\0\0\0";

/// Replaces some bytes in every copy of the description, and puts its checksum right.
fn forge(image: &mut [u8], from: &[u8], to: &[u8]) {
    for slot in image.chunks_mut(4096).filter(|sector| sector.starts_with(b"CAMEDESC")) {
        let len = u32::from_le_bytes(slot[40..44].try_into().unwrap());
        let body = &mut slot[44..][..len as usize];
        let at = body.windows(from.len()).position(|window| window == from).unwrap();
        body[at..][..to.len()].copy_from_slice(to);
        let checksum = blake3::hash(body);
        slot[8..40].copy_from_slice(checksum.as_bytes());
    }
}

#[test]
fn a_forged_record_changes_nothing_and_a_backup_of_the_pool_opens() {
    let site = Site::with_volume(1, "8M", "");
    story_in(&site, "cameleon mount vol mnt < pass; echo kept > mnt/f; cameleon unmount mnt; cp disk1 backup");
    let forgeries: [(&[u8], &[u8], &str, &str); 3] = [
        (b"\x03vol", b"\x03vox", "vox", "changed the pool's list; restore the pool from a backup"),
        (RECORD, b"\x01\0\0\0", "vol", "damaged or forged; restore the pool from a backup"),
        (RECORD, b"\x77", "vol", "method 119, which this program does not know; upgrade cameleon"),
    ];
    for (from, to, name, words) in forgeries {
        let mut image = fs::read(site.join("backup")).unwrap();
        forge(&mut image, from, to);
        fs::write(site.join("forged"), image).unwrap();
        let script = format!(
            r#"
            cp forged disk1; ends 1 "{words}" cameleon mount {name} mnt --passfile pass; cmp forged disk1
            cp backup disk1; cameleon mount vol mnt --read-only < pass; grep -x kept mnt/f"#
        );
        story_in(&site, &script);
    }
}
