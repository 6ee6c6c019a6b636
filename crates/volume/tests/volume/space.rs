//! Reservations, cleaning, compression and sharing.

use cameleon_volume::{Allocation, Compression, Error, Keep, Point, Policy, Settings};
use rand::{RngExt, SeedableRng};

use crate::rig::{MIB, Rig, go_on, noise, read, text};

#[test]
fn twenty_times_the_device_can_be_written_through_it() {
    let small = if std::env::var_os("CAMELEON_LONG").is_some() { 4096 } else { 32_768 };
    for (keep, write_bytes) in [(Keep::Forever, small), (Keep::Off, small), (Keep::Forever, 300_000)] {
        let rig = Rig::with(&[8 * MIB], Settings::default().with_keep(keep));
        let mut content = noise(1, rig.space().available_bytes as usize / 10 * 7);
        let (file, mut random, source) =
            (rig.save("f", &content), rand::rngs::StdRng::seed_from_u64(2), noise(3, 1 << 20));
        for _ in 0..160 * MIB as usize / write_bytes {
            let (offset, from) =
                (random.random_range(0..(content.len() - write_bytes) / 4096) * 4096, random.random_range(0..500_000));
            content[offset..][..write_bytes].copy_from_slice(&source[from..][..write_bytes]);
            rig.write(file, offset as u64, &source[from..][..write_bytes]).unwrap();
        }
        assert!(rig.reopen().cat("f") == content);
    }
}

#[test]
fn reserved_space_can_be_written_when_all_else_is_taken() {
    let rig = Rig::with(&[32 * MIB], Settings::default());
    let (file, start) = (rig.save("reserved", ""), rig.revision());
    assert!(matches!(rig.allocate(file, 0, 40 * MIB, Allocation::Reserve { keep_size: false }), Err(Error::NoSpace)));
    assert!(
        rig.view(&Point::Revision(cameleon_volume::Revision(start.0 - 1))).is_ok(),
        "a hopeless request costs no history"
    );
    rig.allocate(file, 0, 10 * MIB, Allocation::Reserve { keep_size: false }).unwrap();
    let rig = rig.reopen();
    rig.fill("rest");
    (0..160).for_each(|index| rig.write(file, index * 65_536, &noise(index, 65_536)).unwrap());
    rig.assert_clean();
}

#[test]
fn compression_follows_the_policy_also_for_what_is_stored() {
    let rig = Rig::new();
    rig.mkdir("d");
    rig.save("d/text", text(1 << 20));
    let stored = |compression| {
        rig.set_policy(b"d", Policy::default().with_compression(compression), &mut go_on).unwrap();
        assert!(rig.cat("d/text") == text(1 << 20));
        rig.info(b"d/text").unwrap().stored_bytes
    };
    let [zstd, snappy, off] = [Compression::Zstd, Compression::Snappy, Compression::Off].map(stored);
    assert!(zstd < snappy && snappy < off / 2 && off > MIB, "{zstd} {snappy} {off}");
    rig.save("d/new", text(1 << 20));
    assert!(rig.info(b"d/new").unwrap().stored_bytes > MIB);
    rig.assert_clean();
}

#[test]
fn dedup_shares_equal_data_in_history_too() {
    let (rig, content) = (Rig::new(), noise(1, 2 * MIB as usize));
    for path in ["a", "b", "c"] {
        rig.save(path, &content);
    }
    let before = rig.revision();
    rig.rm("c");
    assert_eq!(rig.dedup(b"", &mut go_on).unwrap(), 4 * MIB);
    assert!(rig.stats().unwrap().allocated_bytes < 2 * MIB + 10_000);
    rig.wipe(&[b"a"], false, &mut |_| {}, &mut go_on).unwrap();
    assert!(rig.cat("b") == content && read(&rig.at(before), "c").unwrap() == content);
    rig.assert_clean();
}

#[test]
fn defrag_joins_a_scattered_file() {
    let rig = Rig::new();
    let files = ["a", "b"].map(|path| rig.save(path, ""));
    for seed in 0..20 {
        for file in files {
            rig.append(file, &noise(seed, 10_000)).unwrap();
        }
        rig.commit().unwrap();
    }
    let (content, fragments) = (rig.cat("a"), || rig.info(b"a").unwrap().fragments);
    assert_eq!(fragments(), 20);
    assert_eq!((rig.defrag(b"a", &mut go_on).unwrap(), fragments()), (1, 1));
    assert!(rig.cat("a") == content);
    rig.assert_clean();
}

#[test]
fn defrag_joins_files_where_the_free_space_is_scattered_too() {
    let rig = Rig::with(&[16 * MIB], Settings::default().with_keep(Keep::Off));
    let files = Vec::from_iter((0..200).map(|number| rig.save(&number.to_string(), "")));
    for seed in 0..12 {
        files.iter().for_each(|file| _ = rig.append(*file, &noise(seed, 5000)).unwrap());
        rig.commit().unwrap();
    }
    (0..200).step_by(3).for_each(|number| rig.rm(&number.to_string()));
    let (content, fragments) = (rig.cat("1"), || rig.info(b"").unwrap().fragments);
    assert_eq!(fragments(), 133 * 12);
    assert_eq!(rig.defrag(b"", &mut go_on).unwrap(), 133);
    assert!(fragments() < 133 * 5 / 4, "{}", fragments());
    assert!(rig.cat("1") == content);
    rig.assert_clean();
}

#[test]
fn gc_gives_segments_back_to_the_host() {
    let rig = Rig::new();
    (0..300).for_each(|seed| _ = rig.save(&seed.to_string(), noise(seed, 100_000)));
    rig.commit().unwrap();
    (0..300).filter(|seed| seed % 10 != 0).for_each(|seed| rig.rm(&seed.to_string()));
    let before = rig.stats().unwrap();
    assert!(before.history_bytes > 27_000_000 && before.live_bytes < 3_100_000, "{before:?}");
    rig.drop_history();
    assert!(rig.devices[0].used_sectors().len() * 4096 < 10_000_000);
    assert!(rig.cat("290") == noise(290, 100_000));
    rig.assert_clean();
}

#[test]
fn scattered_overwrites_share_an_extent_and_each_keeps_its_revision() {
    let (rig, mut content) = (Rig::with(&[64 * MIB], Settings::default()), noise(0, MIB as usize));
    let file = rig.save("f", &content);
    let extents = (rig.commit().unwrap(), rig.stats().unwrap().extents).1;
    let versions = [200, 3, 255, 3, 77].map(|block| {
        let bytes = noise(rig.revision().0, 4096);
        rig.write(file, block as u64 * 4096, &bytes).unwrap();
        content[block * 4096..][..4096].copy_from_slice(&bytes);
        (rig.revision(), content.clone())
    });
    let rig = rig.reopen();
    assert_eq!(rig.stats().unwrap().extents, extents + 1);
    for (revision, content) in versions {
        assert!(crate::rig::read(&rig.at(revision), "f").unwrap() == content);
    }
}
