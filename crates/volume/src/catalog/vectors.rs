//! The test vectors of `docs/format.md` are what the volume writes.

use super::keys::{Aspect, Table, entry_key, past_key};
use super::{ContentRange, Inode, Source};
use crate::codec::Encode;
use crate::{ExtentId, InodeId, Kind, Owner, Revision, Timestamp};

#[test]
fn the_documented_bytes_are_those_that_are_written() {
    let (id, time) = (InodeId(300), Timestamp { seconds: 1_800_000_000, nanos: 7 });
    let (owner, new) = (Owner { uid: 1000, gid: 1000 }, Inode::new(id, Revision(5), Kind::File, time));
    let (mut attributes, mut signed) = (Vec::new(), Vec::new());
    Inode { mode: 0o644, owner, names: 1, size: 3, data_bytes: 3, ..new }.encode(&mut attributes);
    signed.put_signed(-3);
    let inline = ContentRange { offset: 0, source: Source::Inline(b"one".into()) };
    let written = [
        Table::Live.key().raw(&Aspect::Attributes.of(id)).to_vec(),
        attributes,
        past_key(&inline.key(id), Revision(9)).to_vec(),
        inline.body(),
        ContentRange { offset: 0, source: Source::Extent { id: ExtentId(2), start: 16, len: 200 } }.body(),
        Table::Live.key().raw(&entry_key(InodeId::ROOT, b"a")).to_vec(),
        signed,
    ];
    let (_, vectors) = include_str!("../../../../docs/format.md").split_once("## Test vectors").unwrap();
    let documented =
        vectors.lines().filter_map(|row| Some(row.strip_suffix("` |")?.rsplit('`').next()?.replace(' ', "")));
    let hex = |bytes: Vec<u8>| String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
    assert_eq!(Vec::from_iter(documented), written.map(hex));
}
