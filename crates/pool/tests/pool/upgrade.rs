//! From format 1 to format 2.

use std::sync::Arc;

use cameleon_pool::fake::{self, FakeDevice};
use cameleon_pool::{AddOptions, Device, Error, Pool, Result, Run};

use crate::sweep::at_every_cut;
use crate::{
    FIRST, MIB, SECOND, assert_fails, fill, go_on, new_volume, paint, read_run, roots, sectors_with_root, without_front,
};

/// A pool in format 1 whose volume has painted this many segments on each device.
fn old_pool(count: usize, segments: u64, is_resizable: bool) -> (Arc<Pool>, Vec<FakeDevice>, Vec<Run>) {
    let (pool, devices) = fake::pool_in_format(1, &vec![4 * MIB; count], 1);
    devices.iter().filter(|_| !is_resizable).for_each(FakeDevice::fix_size);
    let lease = new_volume(&pool, "vault");
    let runs = lease.grant(&[(FIRST, segments), (SECOND, segments)]).unwrap();
    paint(&lease, &runs, 7);
    (pool, devices, runs)
}

fn upgrade(devices: &[FakeDevice], hidden_are_open: bool) -> Result<bool> {
    fake::open(devices, 1, false)?.maintenance()?.upgrade(hidden_are_open)
}

fn assert_intact(devices: &[FakeDevice], runs: &[Run]) {
    let lease = fake::open(devices, 1, false).unwrap().lease("vault", false).unwrap();
    assert_eq!(lease.claim(&[]).unwrap(), runs);
    assert!(roots(&lease).contains(&Some(1)) && runs.iter().all(|&run| read_run(&lease, run) == [7; 64 << 10]));
}

#[test]
fn it_survives_a_cut_at_every_write_and_then_the_far_header_opens_the_pool() {
    // An image whose last segment is taken is lengthened, and a block device gives up free ones.
    for (segments, is_resizable) in [(u64::MAX, true), (2, false)] {
        let (_, devices, runs) = old_pool(2, segments, is_resizable);
        at_every_cut(
            &devices,
            2,
            |devices, _| upgrade(devices, false).is_ok(),
            |devices, &finished| {
                assert_intact(devices, &runs);
                let destroyed = crate::forks(devices);
                fake::open(&destroyed, 1, false).unwrap().lease("vault", true).unwrap().destroy().unwrap();
                assert!(destroyed.iter().all(|device| sectors_with_root(device, 1).is_empty()));
                assert!(finished || upgrade(devices, false).is_ok());
                assert!(
                    devices.iter().all(|device| sectors_with_root(device, 1).len() == 3 && device.sector(0)[8] == 2)
                );
                assert_intact(&devices.iter().map(without_front).collect::<Vec<_>>(), &runs);
            },
        );
    }
}

#[test]
fn a_pool_stays_in_format_1_until_then() {
    let (pool, mut devices, _) = old_pool(1, 2, true);
    devices.push(FakeDevice::new(4 * MIB));
    let (lease, maintenance) = (pool.lease("vault", true).unwrap(), pool.maintenance().unwrap());
    maintenance.add_device(Arc::new(devices[1].clone()), AddOptions::default(), &mut go_on).unwrap();
    maintenance.grow(FIRST, Some(6 * MIB), &mut go_on).unwrap();
    lease.write_root(&[], &mut || vec![2; 4096]);
    for device in &devices {
        assert_eq!((device.sector(0)[8], device.sector(1)[44], sectors_with_root(device, 2).len()), (1, 1, 2));
    }
    assert_fails!(maintenance.upgrade(false), Error::InUse(_));
    drop(lease);
    let reader = fake::open(&devices, 1, false).unwrap().lease("vault", false).unwrap();
    assert_eq!((maintenance.upgrade(false).unwrap(), maintenance.upgrade(false).unwrap()), (true, false));
    assert_eq!((reader.format_version(), reader.refresh().map(|()| reader.format_version()).unwrap()), (1, 2));
}

#[test]
fn a_block_device_whose_end_is_taken_is_refused_and_its_replacement_never_is() {
    let (pool, devices, runs) = old_pool(1, u64::MAX, false);
    let (before, new) = (devices[0].counters().writes, FakeDevice::new(4 * MIB));
    assert_fails!(upgrade(&devices, true), Error::EndInUse(_));
    assert_eq!(devices[0].counters().writes, before);
    new.fix_size();
    let (lease, maintenance) = (pool.lease("vault", true).unwrap(), pool.maintenance().unwrap());
    maintenance.add_device(Arc::new(new), AddOptions::default(), &mut go_on).unwrap();
    lease.grant(&[(SECOND, u64::MAX)]).unwrap();
    lease.give_back(&runs).unwrap();
    lease.write_root(&[], &mut || vec![1; 4096]);
    drop(lease);
    assert!(maintenance.finish_removal(FIRST).unwrap() && maintenance.upgrade(false).unwrap());
}

#[test]
fn the_free_space_of_a_filled_pool_is_touched_only_when_it_is_cleared() {
    let free_space = |device: &FakeDevice| (512..1024).map(|index| device.sector(index)).collect::<Vec<_>>();
    for is_resizable in [true, false] {
        let (pool, devices, _) = old_pool(1, 2, is_resizable);
        fill(&pool);
        let before = free_space(&devices[0]);
        if is_resizable {
            assert!(upgrade(&devices, false).unwrap() && devices[0].size().unwrap() == 5 * MIB);
        } else {
            assert_fails!(upgrade(&devices, false), Error::EndMayBeHidden(_));
            let protected = pool.lease_hidden(pool.spare_rings().unwrap()[0].0, false).unwrap();
            protected.claim(&[cameleon_pool::Address::new(FIRST, 4 * MIB - (64 << 10))]).unwrap();
            assert_fails!(upgrade(&devices, true), Error::EndInUse(_));
        }
        assert!(free_space(&devices[0]) == before);
        assert_eq!(upgrade(&devices, true).unwrap(), !is_resizable);
    }
}
