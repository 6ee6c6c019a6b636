//! An image on a host that has less room than the image promises.

use std::sync::Arc;

use cameleon_pool::fake::{self, FakeHost, HostKind};
use cameleon_volume::{Error, Kind, Settings};

use crate::rig::{MIB, Rig, noise, read};

const KINDS: [HostKind; 3] = [HostKind::InPlace, HostKind::WithoutFallocate, HostKind::CopyOnWrite];

fn on(host: &FakeHost) -> Rig {
    let (pool, devices) = fake::pool_on_host(host, &[1024 * MIB], 1);
    Rig::format(&pool, devices, Settings::default(), Arc::default())
}

#[test]
fn it_fills_no_host_and_recovers_by_deleting() {
    for kind in KINDS {
        let host = FakeHost::new(48 * MIB, kind);
        let rig = on(&host);
        let (promised, written) = (rig.space().available_bytes, rig.fill("big"));
        assert!(promised < 48 * MIB && written.abs_diff(promised) < promised / 8, "{kind:?}: {written} of {promised}");
        assert!(written > 24 * MIB && host.available_bytes() > 0, "{kind:?}: {written}");
        let rig = rig.reopen();
        rig.rm("big");
        assert!(rig.fill("again") > written / 8 * 7, "{kind:?}");
        rig.reopen();
    }
}

#[test]
fn history_yields_before_the_host_fills() {
    for kind in KINDS {
        let rig = on(&FakeHost::new(48 * MIB, kind));
        rig.save("small", "first");
        let first = rig.revision();
        rig.rm("small");
        (0..30).for_each(|seed| _ = rig.save("cache", noise(seed, 4 * MIB as usize)));
        assert_eq!(read(&rig.reopen().at(first), "small").unwrap(), b"first", "{kind:?}");
    }
}

#[test]
fn when_another_program_fills_the_host_writes_are_refused_and_deletes_work() {
    for is_mounted in [true, false] {
        let host = FakeHost::new(200 * MIB, HostKind::InPlace);
        let rig = on(&host);
        (0..20).for_each(|seed| _ = rig.save(&seed.to_string(), noise(seed, MIB as usize)));
        let rig = if is_mounted {
            (host.fill(0), rig).1
        } else {
            let (devices, clock) = rig.shut();
            host.fill(0);
            Rig::open(devices, clock).unwrap()
        };
        rig.fill("rest");
        assert!(matches!(rig.write(rig.id("0"), 0, &noise(1, MIB as usize)), Err(Error::NoSpace)));
        let rig = rig.reopen();
        (0..20).for_each(|seed| rig.rm(&seed.to_string()));
        assert!(rig.fill("again") > 15 * MIB);
        rig.make("name", Kind::File).unwrap();
        rig.reopen();
    }
}

#[test]
fn a_volume_at_rest_holds_little_more_than_it_stores() {
    let host = FakeHost::new(2048 * MIB, HostKind::InPlace);
    let rig = on(&host);
    rig.save("f", noise(1, 20 * MIB as usize));
    rig.commit().and_then(|_| rig.upkeep()).unwrap();
    assert!(2048 * MIB - host.available_bytes() <= 72 * MIB, "{}", host.available_bytes());
}
