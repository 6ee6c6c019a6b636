//! Rings under power cuts and damage.

use std::collections::BTreeSet;

use cameleon_pool::fake::{self, FakeDevice, Faults, Power};
use cameleon_pool::{DeviceState, Error, Lease, Pool, ROOT_SLOT_BYTES, Result, RootSlot, SECTOR_BYTES};

use crate::sweep::at_every_cut;
use crate::{FIRST, MIB, SECOND, assert_fails, new_volume, sectors_with_root};

fn with_vault(count: usize) -> Vec<FakeDevice> {
    let (pool, devices) = fake::pool(&vec![4 * MIB; count], 1);
    new_volume(&pool, "vault");
    devices
}

fn vault(devices: &[FakeDevice]) -> Result<Lease> {
    fake::open(devices, 1, false)?.lease("vault", true)
}

/// A root here is one byte, repeated: a slot that mixes two is torn.
fn value(slot: &RootSlot) -> Option<u8> {
    let bytes = slot.bytes.as_ref()?;
    bytes.iter().all(|&byte| byte == bytes[0]).then_some(bytes[0])
}

fn values(lease: &Lease) -> BTreeSet<u8> {
    lease.read_root_slots().iter().filter_map(value).collect()
}

/// Writes a root as a volume does: sparing the newest slots in the first round.
fn write_root(lease: &Lease, root: u8) -> bool {
    let (slots, newest) = (lease.read_root_slots(), values(lease).last().copied());
    let current = slots.iter().filter(|slot| value(slot) == newest);
    let current: Vec<_> = current.map(|slot| (slot.device, slot.index)).collect();
    lease.write_root(&current, &mut || vec![root; ROOT_SLOT_BYTES]).is_empty()
}

/// Counts the pairs of cuts after which a root is lost, or an old one outlives its successor.
fn broken_roots(count: usize, sabotage: fn(&Power)) -> u32 {
    let attempt = |root| {
        move |devices: &[FakeDevice], power: &Power| {
            sabotage(power);
            vault(devices).is_ok_and(|lease| write_root(&lease, root))
        }
    };
    let found = |devices: &[FakeDevice]| values(&vault(devices).unwrap());
    let mut broken = 0;
    at_every_cut(&with_vault(count), 60 / count.pow(2) as u64, attempt(2), |devices, &finished| {
        let first = found(devices);
        broken += u32::from(first.is_empty() || finished && first != [2].into());
        at_every_cut(devices, 2, attempt(3), |devices, &finished| {
            let second = found(devices);
            broken += u32::from(second.last() < first.last() || finished && second != [3].into());
        });
    });
    broken
}

#[test]
fn a_root_never_steps_back_through_two_cuts_in_a_row() {
    for count in 1..=3 {
        assert_eq!(broken_roots(count, |_| ()), 0);
    }
}

#[test]
fn the_sweep_notices_any_one_flush_left_out() {
    assert!(broken_roots(1, |power| power.ignore_flush(1)) > 0);
    assert!(broken_roots(1, |power| power.ignore_flush(2)) > 0);
}

#[test]
fn a_grant_is_whole_or_absent_through_two_cuts_in_a_row() {
    let grant = |devices: &[FakeDevice], _: &Power| {
        vault(devices).and_then(|lease| lease.grant(&[(FIRST, 1), (SECOND, 1)])).is_ok()
    };
    let granted = |devices: &[FakeDevice]| {
        let lease = fake::open(devices, 1, false).unwrap().lease("vault", false).unwrap();
        lease.claim(&[]).unwrap().len()
    };
    at_every_cut(&with_vault(2), 4, grant, |devices, &finished| {
        let first = granted(devices);
        assert!(first == 2 || first == 0 && !finished);
        at_every_cut(devices, 2, grant, |devices, &finished| {
            let second = granted(devices);
            assert!(second == first + 2 || second == first && !finished);
        });
    });
}

#[test]
fn a_pool_is_made_or_can_be_made_again() {
    let create = |devices: &[FakeDevice]| Pool::create_on(fake::handles(devices), fake::host(devices, 1), false);
    let blank = [FakeDevice::new(4 * MIB), FakeDevice::new(4 * MIB)];
    let act = |devices: &[FakeDevice], _: &Power| create(devices).is_ok();
    at_every_cut(&blank, 4, act, |devices, &finished| {
        let opened = fake::open(devices, 1, false);
        assert!(opened.is_ok() || !finished);
        new_volume(&opened.or_else(|_| create(devices)).unwrap(), "vault");
        assert_fails!(create(devices), Error::AlreadyInPool(_));
    });
}

#[test]
fn a_volume_cut_short_in_the_making_leaves_nothing() {
    let create = |devices: &[FakeDevice], _: &Power| -> Result<()> {
        let lease = fake::open(devices, 1, false)?.create_volume("new", &[])?;
        lease.grant(&[(FIRST, 2)])?;
        write_root(&lease, 2);
        lease.publish()
    };
    at_every_cut(&with_vault(2), 3, create, |devices, outcome| {
        let pool = vault(devices).unwrap().pool().clone();
        match pool.lease("new", false) {
            Ok(lease) => assert_eq!(values(&lease), [2].into()),
            Err(_) => {
                assert!(outcome.is_err());
                assert_eq!(pool.status().unwrap().devices[0].used_bytes, 0);
                new_volume(&pool, "new");
            }
        }
    });
}

fn holds_root(devices: &[FakeDevice], root: u8) -> bool {
    devices.iter().any(|device| !sectors_with_root(device, root).is_empty())
}

#[test]
fn a_destruction_cut_short_is_finished_or_has_not_begun() {
    let destroy = |devices: &[FakeDevice], _: &Power| vault(devices).and_then(Lease::destroy);
    at_every_cut(&with_vault(2), 3, destroy, |devices, outcome| {
        assert!(outcome.is_err() || !holds_root(devices, 1));
        match vault(devices) {
            Ok(lease) => assert!(lease.read_root_slots().iter().all(|slot| value(slot) == Some(1))),
            other => {
                assert_fails!(other, Error::NoSuchVolume(_));
                assert!(!holds_root(devices, 1));
            }
        }
    });
}

#[test]
fn an_erasure_cut_short_can_be_run_again() {
    let erase = |devices: &[FakeDevice]| Pool::erase_on(fake::handles(devices), &fake::host(devices, 1), false);
    let devices = with_vault(2);
    assert!(holds_root(&devices, 1));
    let act = |devices: &[FakeDevice], _: &Power| erase(devices).is_ok();
    at_every_cut(&devices, 3, act, |devices, &finished| {
        assert!(finished || erase(devices).unwrap().is_empty());
        assert!(!holds_root(devices, 1));
        assert_fails!(vault(devices), Error::Blank(_));
    });
}

#[test]
fn any_one_bad_sector_of_the_header_costs_nothing_and_is_mended() {
    let original = with_vault(1).remove(0);
    let status = fake::open(&[original.fork()], 1, false).unwrap().status().unwrap();
    for index in original.used_sectors() {
        let (rotten, unreadable) = (original.fork(), original.fork());
        rotten.rot(index * SECTOR_BYTES + 9);
        unreadable.set_faults(Faults { unreadable_sectors: vec![index], ..Faults::default() });
        for device in [rotten, unreadable] {
            let devices = [device];
            let mut found = fake::open(&devices, 1, false).unwrap().status().unwrap();
            assert_eq!(std::mem::take(&mut found.devices[0].has_damaged_header), [0, 256, 944].contains(&index));
            assert_eq!(found, status);
            assert_eq!(values(&vault(&devices).unwrap()), [1].into());
            assert_eq!(fake::open(&devices, 1, false).unwrap().status().unwrap(), status);
            assert_eq!(devices[0].sector(1), devices[0].sector(1009));
            for index in [0, 1] {
                assert_eq!(devices[0].sector(index), devices[0].sector(index + 256));
            }
        }
    }
}

#[test]
fn a_device_that_was_away_is_stale_until_caught_up() {
    let devices = with_vault(2);
    let lease = fake::open(&devices[1..], 1, true).unwrap().lease("vault", true).unwrap();
    let runs = lease.grant(&[(FIRST, 1), (SECOND, 1)]).unwrap();
    assert!(write_root(&lease, 2));
    drop(lease);
    let lease = vault(&devices).unwrap();
    let stale_for = || lease.pool().status().unwrap().devices[0].stale_for.clone();
    assert_eq!(lease.claim(&[]).unwrap(), runs);
    assert_eq!(stale_for(), ["vault"]);
    lease.mark_synced().unwrap();
    assert!(stale_for().is_empty());
}

#[test]
fn halves_that_were_each_written_alone_are_refused() {
    let devices = with_vault(2);
    for half in devices.chunks(1) {
        assert!(write_root(&fake::open(half, 1, true).unwrap().lease("vault", true).unwrap(), 2));
    }
    assert_fails!(vault(&devices), Error::Diverged(..));
    assert_fails!(fake::open(&devices, 1, true), Error::Diverged(..));
}

#[test]
fn a_cut_and_then_an_absence_are_not_taken_for_divergence() {
    let grant = |devices: &[FakeDevice], _: &Power| vault(devices).and_then(|lease| lease.grant(&[(FIRST, 5)])).is_ok();
    at_every_cut(&with_vault(2), 3, grant, |devices, _| {
        let lease = fake::open(&devices[1..], 1, true).unwrap().lease("vault", true).unwrap();
        let runs = lease.grant(&[(SECOND, 1)]).unwrap();
        drop(lease);
        assert!(vault(devices).unwrap().claim(&[]).unwrap().contains(&runs[0]));
    });
}

#[test]
fn a_device_that_fails_is_reported_once_and_never_flushed_again() {
    let devices = with_vault(2);
    let lease = vault(&devices).unwrap();
    devices[0].set_faults(Faults { fail_flushes: true, ..Faults::default() });
    let faults = lease.flush();
    assert_eq!(faults.iter().map(|fault| fault.device).collect::<Vec<_>>(), [FIRST]);
    devices[0].set_faults(Faults::default());
    let before = devices[0].counters();
    assert!(write_root(&lease, 2));
    assert_eq!(devices[0].counters(), before);
    assert_eq!(lease.devices()[0].state, DeviceState::Failed);
    drop(lease);
    let status = fake::open(&devices, 1, false).unwrap().status().unwrap();
    assert_eq!((status.devices[0].errors.writes, status.devices[0].stale_for.len()), (1, 1));
}
