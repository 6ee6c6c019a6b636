//! Sparse images on a host that runs out of room.

use std::sync::Arc;

use cameleon_pool::fake::{self, FakeDevice, FakeHost, HostKind};
use cameleon_pool::{AddOptions, Device, Error, Lease};

use crate::{FIRST, MIB, SECOND, assert_fails, fill, go_on, new_volume, paint};

const MARGIN_BYTES: u64 = 2 * MIB;

fn on_host(kind: HostKind, sizes: &[u64]) -> (FakeHost, Lease, Vec<FakeDevice>) {
    let host = FakeHost::new(40 * MIB, kind);
    let (pool, devices) = fake::pool_on_host(&host, sizes, 1);
    (host, new_volume(&pool, "vault"), devices)
}

fn ungranted(lease: &Lease) -> Vec<u64> {
    lease.devices().iter().map(|device| device.ungranted_bytes).collect()
}

#[test]
fn what_is_promised_is_granted_and_can_be_written_when_the_host_is_full() {
    let (host, lease, _devices) = on_host(HostKind::InPlace, &[1024 * MIB]);
    let promised = ungranted(&lease)[0];
    let runs = lease.grant(&[(FIRST, u64::MAX)]).unwrap();
    assert_eq!((runs.len() as u64 * lease.segment_bytes(), ungranted(&lease)[0]), (promised, 0));
    assert!(runs.len() >= 128, "the segments suit the host");
    assert!((MARGIN_BYTES..MARGIN_BYTES + lease.segment_bytes()).contains(&host.available_bytes()));
    host.fill(0);
    paint(&lease, &runs, 7);
    assert!(lease.write_root(&[], &mut || vec![2; 4096]).is_empty());
    assert_eq!(lease.devices()[0].writable_bytes, u64::MAX);
    lease.give_back(&runs).unwrap();
    assert_eq!(ungranted(&lease)[0], promised - MARGIN_BYTES);
}

#[test]
fn a_grant_measures_the_host_afresh() {
    let (host, lease, _devices) = on_host(HostKind::InPlace, &[1024 * MIB]);
    host.fill(MARGIN_BYTES + 3 * lease.segment_bytes());
    assert_eq!(lease.grant(&[(FIRST, 10)]).unwrap().len(), 3);
    host.empty();
    assert_eq!(ungranted(&lease), [0]);
    lease.refresh().unwrap();
    assert!(ungranted(&lease)[0] > 30 * MIB);
}

#[test]
fn images_share_a_host_and_a_small_one_leaves_its_share_to_the_others() {
    let (host, lease, _devices) = on_host(HostKind::InPlace, &[64 * MIB, 64 * MIB, 4 * MIB]);
    let [first, second, small] = ungranted(&lease)[..] else { unreachable!() };
    assert_eq!((first, small), (second, lease.devices()[2].capacity_bytes));
    assert!((MARGIN_BYTES..MARGIN_BYTES + MIB).contains(&(host.available_bytes() - first - second - small)));
    let runs = lease.grant(&[(FIRST, u64::MAX), (SECOND, u64::MAX)]).unwrap();
    assert_eq!(runs.iter().map(|run| run.len).sum::<u64>(), first + second);
}

#[test]
fn where_writing_takes_room_the_lease_says_how_much_is_left() {
    for kind in [HostKind::WithoutFallocate, HostKind::CopyOnWrite] {
        let (host, lease, _devices) = on_host(kind, &[1024 * MIB]);
        let runs = lease.grant(&[(FIRST, u64::MAX)]).unwrap();
        assert!(lease.grant(&[(FIRST, 1)]).unwrap().is_empty());
        paint(&lease, &runs[1..], 7);
        host.fill(MIB);
        lease.refresh().unwrap();
        assert_eq!(lease.devices()[0].writable_bytes, MIB - MARGIN_BYTES / 4);
    }
}

#[test]
fn holes_in_old_grants_are_backed_as_far_as_the_host_allows() {
    let (host, lease, devices) = on_host(HostKind::InPlace, &[1024 * MIB]);
    let runs = lease.grant(&[(FIRST, 64)]).unwrap();
    devices[0].discard(runs[0].start.offset()..runs[63].end().offset());
    drop(lease);
    host.fill(MARGIN_BYTES + 10 * runs[0].len);
    let lease = fake::open(&devices, 1, false).unwrap().lease("vault", true).unwrap();
    lease.claim(&[]).unwrap();
    assert_eq!((host.available_bytes(), ungranted(&lease)[0]), (MARGIN_BYTES, 0));
    assert!(lease.devices()[0].writable_bytes < MARGIN_BYTES);
    host.empty();
    lease.refresh().unwrap();
    assert_eq!(lease.devices()[0].writable_bytes, u64::MAX);
    host.fill(0);
    paint(&lease, &runs, 7);
}

#[test]
fn a_filled_pool_needs_no_more_of_its_host() {
    let (host, lease, _devices) = on_host(HostKind::InPlace, &[8 * MIB]);
    fill(lease.pool());
    host.fill(0);
    let runs = lease.grant(&[(FIRST, u64::MAX)]).unwrap();
    assert_eq!(runs.iter().map(|run| run.len).sum::<u64>(), lease.devices()[0].capacity_bytes);
    assert_eq!(lease.devices()[0].writable_bytes, u64::MAX);
    paint(&lease, &runs, 7);
}

#[test]
fn filling_adding_and_growing_refuse_before_they_write() {
    let (host, lease, _devices) = on_host(HostKind::InPlace, &[24 * MIB, 24 * MIB]);
    let before = host.available_bytes();
    assert_fails!(lease.pool().maintenance().unwrap().fill(&mut go_on), Error::HostFull { .. });
    assert_eq!(host.available_bytes(), before);

    let (host, lease, devices) = on_host(HostKind::InPlace, &[8 * MIB]);
    fill(lease.pool());
    let (before, maintenance, new) =
        (host.available_bytes(), lease.pool().maintenance().unwrap(), FakeDevice::new(32 * MIB));
    new.store_on(&host);
    assert_fails!(maintenance.add_device(Arc::new(new), AddOptions::default(), &mut go_on), Error::HostFull { .. });
    assert_fails!(maintenance.grow(FIRST, Some(39 * MIB), &mut go_on), Error::HostFull { .. });
    assert_eq!((host.available_bytes(), devices[0].size().unwrap()), (before, 8 * MIB));
    assert!(maintenance.grow(FIRST, Some(36 * MIB), &mut go_on).unwrap() > 0);
}
