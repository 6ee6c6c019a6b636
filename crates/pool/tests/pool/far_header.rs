//! The header at the far end: it opens the pool, is kept current, and leaves no keys behind.

use std::collections::HashSet;
use std::slice::from_ref;
use std::sync::Arc;

use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_pool::{AddOptions, Device, Error, Lease, OpenOptions, Pool, ROOT_SLOT_BYTES, Result};

use crate::sweep::at_every_cut;
use crate::{
    FAR_BYTES, FIRST, MIB, SECOND, assert_fails, fill, go_on, new_volume, roots, sectors_with_root, without_front,
};

fn with_vault(bytes: u64) -> FakeDevice {
    let (pool, mut devices) = fake::pool(&[bytes], 1);
    new_volume(&pool, "vault").grant(&[(FIRST, 2)]).unwrap();
    devices.remove(0)
}

fn open(device: &FakeDevice) -> Result<Arc<Pool>> {
    fake::open(from_ref(device), 1, false)
}

fn vault(device: &FakeDevice, writable: bool) -> Result<Lease> {
    open(device)?.lease("vault", writable)
}

fn write_root(lease: &Lease, root: u8) -> bool {
    lease.write_root(&[], &mut || vec![root; ROOT_SLOT_BYTES]).is_empty()
}

fn far_root(device: &FakeDevice) -> Option<u8> {
    roots(&vault(&without_front(device), false).unwrap()).into_iter().flatten().find(|&root| root != 0)
}

/// Whether the spare slots of all three headers of a small device are noise, none of them a copy.
fn spare_slots_are_noise(device: &FakeDevice) -> bool {
    let far = (device.size().unwrap() - FAR_BYTES) / 4096 + 1;
    let slots = [192, 448, far].into_iter().flat_map(|first| first + 32..first + 64).map(|index| device.sector(index));
    let slots: Vec<_> = slots.collect();
    slots.as_flattened().chunks(512).collect::<HashSet<_>>().len() == slots.len() * 8
}

#[test]
fn a_device_opens_without_its_front_and_a_writer_restores_it_through_any_cut() {
    let damaged = without_front(&with_vault(4 * MIB));
    let reader = vault(&damaged, false).unwrap();
    assert_eq!((roots(&reader)[2], reader.claim(&[]).unwrap().len()), (Some(1), 2));
    assert!(reader.pool().status().unwrap().devices[0].has_damaged_header);
    assert_eq!(damaged.counters().writes, 0);
    at_every_cut(
        &[damaged],
        3,
        |devices, _| vault(&devices[0], true).is_ok(),
        |devices, &finished| {
            let lease = vault(&devices[0], !finished).unwrap();
            assert!(
                !lease.pool().status().unwrap().devices[0].has_damaged_header && spare_slots_are_noise(&devices[0])
            );
            assert_eq!(roots(&lease)[2], Some(1));
            assert!(!finished || roots(&lease) == [Some(1); 3]);
        },
    );
}

#[test]
fn a_hidden_root_does_not_stand_out_in_a_restored_front() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    fill(&pool);
    let damaged = without_front(&devices[0]);
    open(&damaged).unwrap().create_hidden().unwrap();
    assert!(spare_slots_are_noise(&damaged));
}

#[test]
fn the_far_root_is_old_only_while_the_new_one_is_unfinished_and_costs_no_flush() {
    let act = |devices: &[FakeDevice], _: &Power| vault(&devices[0], true).is_ok_and(|lease| write_root(&lease, 2));
    at_every_cut(&[with_vault(4 * MIB)], 20, act, |devices, &finished| {
        assert!(!finished || far_root(&devices[0]) == Some(2))
    });
    let flushes = |version| {
        let (pool, devices) = fake::pool_in_format(version, &[4 * MIB], 1);
        let (lease, before) = (new_volume(&pool, "vault"), devices[0].counters().flushes);
        assert!(write_root(&lease, 2));
        devices[0].counters().flushes - before
    };
    assert_eq!(flushes(2), flushes(1));
}

#[test]
fn it_is_found_on_a_device_that_was_enlarged_and_stays_where_it_is() {
    // Within the last mebibytes, at a round size, and at the end of a sparse image's data.
    for (old_mib, new_mib, is_sparse) in [(1001, 1040, false), (1024, 50_000, false), (1001, 50_000, true)] {
        let device = with_vault(old_mib * MIB);
        device.resize(new_mib * MIB).unwrap();
        if !is_sparse {
            device.set_sector(new_mib * 256 - 1, &[9; 4096]);
        }
        assert!(write_root(&vault(&device, true).unwrap(), 2));
        assert_eq!(far_root(&device), Some(2));
    }
}

#[test]
fn growing_moves_it_through_any_cut_and_leaves_no_root_at_the_old_end() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    new_volume(&pool, "vault");
    fill(&pool);
    let hidden = pool.create_hidden().unwrap();
    let mut noise = vec![0; ROOT_SLOT_BYTES];
    hidden.write_root(&[], &mut || {
        pool.entropy().fill(&mut noise);
        noise.clone()
    });
    let grow = |device: &FakeDevice| open(device)?.maintenance()?.grow(FIRST, Some(6 * MIB), &mut go_on);
    let copies =
        |device: &FakeDevice| device.used_sectors().into_iter().filter(|&at| device.sector(at)[..] == noise).count();
    at_every_cut(
        &devices,
        2,
        |devices, _| grow(&devices[0]).is_ok(),
        |devices, _| {
            let device = &devices[0];
            assert_eq!(far_root(device), Some(1));
            assert!(write_root(&vault(device, true).unwrap(), 2));
            assert_eq!((sectors_with_root(device, 1).len(), far_root(device), copies(device)), (0, Some(2), 1));
            grow(device).unwrap();
            assert_eq!(sectors_with_root(device, 2), [192, 448, (6 * MIB - FAR_BYTES) / 4096 + 1]);
            assert!(spare_slots_are_noise(device) && copies(device) == 1);
        },
    );
}

#[test]
fn a_mounted_volume_follows_it_even_if_the_move_is_abandoned() {
    for step in 0.. {
        let device = with_vault(4 * MIB);
        let lease = vault(&device, true).unwrap();
        let power = Power::over(from_ref(&device));
        power.cut_at(step);
        let is_done = open(&device).unwrap().maintenance().unwrap().grow(FIRST, Some(6 * MIB), &mut go_on).is_ok();
        // Only the growing process has died.
        Power::over(from_ref(&device));
        assert!(write_root(&lease, 2));
        assert_eq!((sectors_with_root(&device, 1).len(), far_root(&device)), (0, Some(2)), "step {step}");
        if is_done {
            break;
        }
    }
}

#[test]
fn erasing_formatting_and_removing_destroy_it_wherever_it_is() {
    let enlarged = with_vault(4 * MIB);
    enlarged.resize(100 * MIB).unwrap();
    for device in [enlarged.fork(), without_front(&enlarged)] {
        let (erased, formatted, removed) = ([device.fork()], [device.fork()], device);
        let create = |force| Pool::create_on(fake::handles(&formatted), fake::host(&formatted, 2), force);
        assert_fails!(create(false), Error::AlreadyInPool(_));
        create(true).unwrap();
        assert_fails!(vault(&without_front(&formatted[0]), false), Error::NoSuchVolume(_));
        Pool::erase_on(fake::handles(&erased), &fake::host(&erased, 1), false).unwrap();
        assert_fails!(open(&without_front(&erased[0])), Error::Blank(_));

        let lease = vault(&removed, true).unwrap();
        let maintenance = lease.pool().maintenance().unwrap();
        assert_eq!(
            maintenance.add_device(Arc::new(FakeDevice::new(4 * MIB)), AddOptions::default(), &mut go_on).unwrap(),
            SECOND
        );
        lease.give_back(&lease.claim(&[]).unwrap()).unwrap();
        assert!(write_root(&lease, 1) && maintenance.finish_removal(FIRST).unwrap());
        assert!([&erased[0], &formatted[0], &removed].iter().all(|device| sectors_with_root(device, 1).is_empty()));
    }
}

#[test]
fn another_filesystem_is_never_written_over_and_what_is_left_can_be_salvaged() {
    let whole = with_vault(4 * MIB);
    for device in [without_front(&whole), whole] {
        let mut superblock = [0; 4096];
        superblock[1080..1082].copy_from_slice(&[0x53, 0xef]);
        device.set_sector(0, &superblock);
        let devices = [device.fork()];
        let open = |options: OpenOptions| {
            Pool::open_on(fake::handles(&devices), fake::host(&devices, 1), options.with_salvage(true))
        };
        assert_fails!(open(OpenOptions::default().with_degraded(true)), Error::Reformatted { .. });
        assert_fails!(
            Pool::erase_on(fake::handles(&devices), &fake::host(&devices, 1), true),
            Error::Reformatted { .. }
        );
        assert_eq!(roots(&open(OpenOptions::READ_ONLY).unwrap().lease("vault", false).unwrap())[2], Some(1));
        assert_eq!(devices[0].counters().writes, 0);
    }
}

#[test]
fn a_description_too_long_for_a_small_far_header_leaves_none_there() {
    let (pool, devices) = fake::pool(&[4 * MIB, 2048 * MIB], 1);
    let leases = ["vault", "other"].map(|name| new_volume(&pool, name));
    let mut runs = leases[0].grant(&[(SECOND, u64::MAX)]).unwrap();
    runs.retain(|run| (run.start.offset() / run.len).is_multiple_of(2));
    leases[0].give_back(&runs).unwrap();
    assert_eq!(devices[0].sector(1009), [0; 4096]);
    let damaged: Vec<_> = devices.iter().map(without_front).collect();
    assert_eq!(
        fake::open(&damaged, 1, false).unwrap().status().unwrap().devices[1].used_bytes,
        pool.status().unwrap().devices[1].used_bytes
    );
}
