//! Filling, adding, growing and removing: cut at every step, and run again.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_pool::{
    AddOptions, Device, DeviceNumber, Error, FillState, HEADER_BYTES, Pool, Result, Run, SECTOR_BYTES,
};

use crate::sweep::at_every_cut;
use crate::{FAR_BYTES, FIRST, MIB, SECOND, assert_fails, fill, go_on, new_volume, paint, read_run};

/// A pool whose volume has painted one segment of the given device with sevens.
fn painted(count: usize, device: DeviceNumber) -> (Arc<Pool>, Vec<FakeDevice>, Run) {
    let (pool, devices) = fake::pool(&vec![4 * MIB; count], 1);
    let lease = new_volume(&pool, "vault");
    let runs = lease.grant(&[(device, 1)]).unwrap();
    paint(&lease, &runs, 7);
    (pool, devices, runs[0])
}

fn assert_intact(pool: &Arc<Pool>, run: Run) {
    let lease = pool.lease("vault", true).unwrap();
    assert_eq!(lease.claim(&[]).unwrap(), [run]);
    assert!(read_run(&lease, run).iter().all(|&byte| byte == 7));
    assert!(lease.read_root_slots().iter().any(|slot| slot.bytes == Some(vec![1; 4096])));
}

/// How many sectors between the headers have 512 equal bytes in a row.
fn plain_sectors(device: &FakeDevice) -> usize {
    let is_plain = |part: &[u8]| part.iter().all(|&byte| byte == part[0]);
    let sectors = HEADER_BYTES / SECTOR_BYTES..(device.size().unwrap() - FAR_BYTES) / SECTOR_BYTES;
    sectors.filter(|&index| device.sector(index).chunks(512).any(is_plain)).count()
}

fn add(pool: &Pool, device: &FakeDevice) -> Result<DeviceNumber> {
    pool.maintenance()?.add_device(Arc::new(device.clone()), AddOptions::default(), &mut go_on)
}

fn remove(pool: &Pool, device: DeviceNumber) -> Result<bool> {
    let maintenance = pool.maintenance()?;
    maintenance.mark_leaving(device)?;
    maintenance.finish_removal(device)
}

fn holds_root(device: &FakeDevice) -> bool {
    device.used_sectors().into_iter().any(|index| device.sector(index) == [1; 4096])
}

#[test]
fn a_fill_goes_on_after_any_cut_and_spares_what_is_used() {
    let (_, devices, run) = painted(1, FIRST);
    let act = |devices: &[FakeDevice]| fake::open(devices, 1, false)?.maintenance()?.fill(&mut go_on);
    at_every_cut(
        &devices,
        2,
        |devices, _| act(devices).is_ok(),
        |devices, &finished| {
            match act(devices) {
                Ok(()) => assert!(!finished),
                again => assert_fails!(again, Error::AlreadyFilled),
            }
            assert_eq!(plain_sectors(&devices[0]) as u64, run.len / SECTOR_BYTES);
            assert_intact(&fake::open(devices, 1, false).unwrap(), run);
        },
    );
}

#[test]
fn a_cancelled_fill_writes_each_segment_once() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    devices[0].record_history();
    let stopped = pool.maintenance().unwrap().fill(&mut |_, _| false);
    assert_fails!(stopped, Error::Cancelled);
    assert_eq!(pool.status().unwrap().fill, FillState::Filling);
    assert_fails!(pool.create_hidden(), Error::NotFilled);
    fill(&pool);
    let mut noise = devices[0].history();
    noise.retain(|(index, _)| (HEADER_BYTES..4 * MIB - FAR_BYTES).contains(&(index * SECTOR_BYTES)));
    assert_eq!(noise.len(), 432);
    assert_eq!(noise.iter().map(|(_, sector)| sector).collect::<BTreeSet<_>>().len(), 432);
}

#[test]
fn what_a_filled_pool_gets_back_becomes_noise() {
    let (pool, devices, skipped) = painted(1, FIRST);
    fill(&pool);
    let clear = new_volume(&pool, "clear");
    clear.declare_clear_text().unwrap();
    paint(&clear, &clear.grant(&[(FIRST, 2)]).unwrap(), 8);
    assert_eq!(plain_sectors(&devices[0]), 48);
    pool.lease("vault", true).unwrap().give_back(&[skipped]).unwrap();
    clear.destroy().unwrap();
    assert_eq!(plain_sectors(&devices[0].after_power_cut(1)), 0);
}

#[test]
fn a_segment_given_back_while_a_fill_passes_it_becomes_noise() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    let lease = new_volume(&pool, "vault");
    let runs = lease.grant(&[(FIRST, u64::MAX)]).unwrap();
    let other = fake::open(&devices, 2, false).unwrap();
    let stopped = other.maintenance().unwrap().fill(&mut |_, _| false);
    assert_fails!(stopped, Error::Cancelled);
    let (power, started) = (Power::over(&devices), AtomicBool::new(false));
    power.on_step(move |_| {
        if !started.swap(true, Ordering::Relaxed) {
            fill(&other);
        }
    });
    lease.give_back(&runs).unwrap();
    power.clear_hook();
    assert_eq!(plain_sectors(&devices[0]), 0);
}

#[test]
fn an_addition_can_be_run_again_after_any_cut() {
    for is_filled in [false, true] {
        let (pool, mut devices, run) = painted(2, FIRST);
        if is_filled {
            fill(&pool);
        }
        devices.push(FakeDevice::new(4 * MIB));
        let act = |devices: &[FakeDevice]| {
            let without_new = |_| fake::open(&devices[..2], 1, false);
            add(&*fake::open(devices, 1, false).or_else(without_new)?, &devices[2])
        };
        at_every_cut(
            &devices,
            2,
            |devices, _| act(devices).is_ok(),
            |devices, &finished| {
                assert!(finished || act(devices).unwrap() == DeviceNumber(2));
                assert_intact(&fake::open(devices, 1, false).unwrap(), run);
                assert_eq!(plain_sectors(&devices[2]) == 0, is_filled);
            },
        );
    }
}

#[test]
fn growth_can_be_run_again_after_any_cut() {
    let (pool, devices, run) = painted(2, FIRST);
    fill(&pool);
    let grow = |devices: &[FakeDevice], _: &Power| {
        fake::open(devices, 1, false)?.maintenance()?.grow(SECOND, Some(5 * MIB), &mut go_on)
    };
    at_every_cut(&devices, 3, grow, |devices, outcome| {
        let gained = grow(devices, &Power::default()).unwrap();
        assert!(gained == 0 || gained == MIB && outcome.is_err());
        let pool = fake::open(devices, 1, false).unwrap();
        assert_eq!(pool.status().unwrap().devices[1].capacity_bytes, 3 * MIB - FAR_BYTES);
        assert_eq!(plain_sectors(&devices[1]), 0);
        assert_intact(&pool, run);
    });
    let shrunk = pool.maintenance().unwrap().grow(FIRST, Some(MIB), &mut go_on);
    assert_fails!(shrunk, Error::CannotShrink { .. });
}

#[test]
fn a_removal_can_be_run_again_after_any_cut() {
    let (_, devices, run) = painted(3, SECOND);
    let act = |devices: &[FakeDevice]| remove(&*fake::open(devices, 1, false)?, FIRST);
    at_every_cut(
        &devices,
        3,
        |devices, _| act(devices).is_ok(),
        |devices, _| {
            match act(devices) {
                Ok(is_erased) => assert!(is_erased),
                gone => assert_fails!(gone, Error::NotAMember(_) | Error::Blank(_)),
            }
            assert!(!holds_root(&devices[0]));
            let pool = fake::open(&devices[1..], 1, false).unwrap();
            assert!(pool.status().unwrap().departed_unerased.is_empty());
            assert_intact(&pool, run);
        },
    );
}

#[test]
fn a_device_stays_while_it_has_segments_or_the_only_root() {
    let (pool, _devices, run) = painted(1, FIRST);
    assert_fails!(remove(&pool, FIRST), Error::LastDevice);
    add(&pool, &FakeDevice::new(4 * MIB)).unwrap();
    assert_fails!(remove(&pool, FIRST), Error::StillNeeded(names) if names == ["vault"]);
    let lease = pool.lease("vault", true).unwrap();
    assert!(lease.grant(&[(FIRST, 1)]).unwrap().is_empty());
    lease.give_back(&[run]).unwrap();
    assert_fails!(remove(&pool, FIRST), Error::StillNeeded(_));
    lease.write_root(&[], &mut || vec![1; 4096]);
    assert!(remove(&pool, FIRST).unwrap());
}

#[test]
fn a_device_stays_while_a_hidden_volume_locks_part_of_it() {
    let (pool, _devices) = fake::pool(&[4 * MIB, 4 * MIB], 1);
    fill(&pool);
    let hidden = pool.create_hidden().unwrap();
    let runs = hidden.grant(&[(FIRST, 1)]).unwrap();
    assert_fails!(remove(&pool, FIRST), Error::InUse(_));
    hidden.give_back(&runs).unwrap();
    assert!(remove(&pool, FIRST).unwrap());
}

#[test]
fn a_removed_device_does_not_stand_in_for_an_absent_one_in_an_erasure() {
    let (pool, devices, _) = painted(3, FIRST);
    assert!(remove(&pool, SECOND).unwrap());
    drop(pool);
    let erased = Pool::erase_on(fake::handles(&devices[..2]), &fake::host(&devices[..2], 1), false);
    assert_fails!(erased, Error::Degraded(_));
}

#[test]
fn a_device_that_left_with_its_keys_is_named_until_erased() {
    let (_, devices, _) = painted(2, FIRST);
    let pool = fake::open(&devices[..1], 1, true).unwrap();
    assert!(!remove(&pool, SECOND).unwrap());
    assert_eq!(pool.lease("vault", true).unwrap().destroy().unwrap().len(), 1);
    assert_fails!(fake::open(&devices, 1, false), Error::NotAMember(_));
    assert!(holds_root(&devices[1]));
    pool.maintenance().unwrap().erase_departed_device(Arc::new(devices[1].clone())).unwrap();
    assert!(!holds_root(&devices[1]));
    assert!(pool.status().unwrap().departed_unerased.is_empty());
}

#[test]
fn an_open_lease_takes_up_a_device_that_another_process_adds() {
    let (_, mut devices, _) = painted(1, FIRST);
    devices.push(FakeDevice::new(4 * MIB));
    let open = || Pool::open_on(fake::handles(&devices[..1]), fake::host(&devices, 1), Default::default());
    let (lease, other) = (open().unwrap().lease("vault", true).unwrap(), open().unwrap());
    let busy = other.maintenance().unwrap();
    assert_fails!(add(lease.pool(), &devices[1]), Error::InUse(_));
    drop(busy);
    add(&other, &devices[1]).unwrap();
    lease.write_root(&[], &mut || vec![1; 4096]);
    assert!(holds_root(&devices[1]));
    assert_eq!(lease.grant(&[(SECOND, 1)]).unwrap().len(), 1);
}
