//! Failed writes that the host's cache goes on serving.

use cameleon_pool::fake::{self, FailedWriteback, FakeDevice, Faults, Power};
use cameleon_pool::{Device, Lease, ROOT_SLOT_BYTES, Result};

use crate::{FIRST, MIB, fill, forks, go_on, new_volume, paint, read_run, roots};

fn failing(loses_later_writes: bool) -> Faults {
    Faults { fail_writeback: Some(FailedWriteback { spares_one_in: 0, loses_later_writes }), ..Faults::default() }
}

fn vault(devices: &[FakeDevice], writable: bool) -> Result<Lease> {
    fake::open(devices, 1, false)?.lease("vault", writable)
}

/// Leaves `byte` in the cache alone, behind the pool's back.
fn strand(device: &FakeDevice, offset: u64, byte: u8) {
    device.set_faults(failing(true));
    device.write_durably(offset, &[byte; 4096]).unwrap_err();
    device.set_faults(Faults::default());
}

#[test]
fn the_fake_serves_what_failed_until_its_cache_is_dropped() {
    for loses_later_writes in [false, true] {
        let device = FakeDevice::new(MIB);
        device.set_faults(failing(loses_later_writes));
        device.write(0, &[&[1; 8192]]).unwrap();
        device.flush().unwrap_err();
        device.set_faults(Faults::default());
        device.write(4096, &[&[2; 4096]]).unwrap();
        device.flush().unwrap();
        let shown = |device: &FakeDevice| [0, 1].map(|index| device.sector(index)[0]);
        let on_medium = [0, if loses_later_writes { 0 } else { 2 }];
        assert_eq!(
            [shown(&device), shown(&device.fork()), shown(&device.after_power_cut(1))],
            [[1, 2], [1, 2], on_medium]
        );
        device.drop_cache(&[0..4096, 4096..MIB]);
        assert_eq!(shown(&device), on_medium);
    }
}

#[test]
fn a_lease_drops_its_own_part_of_the_cache_and_opening_a_pool_only_the_headers() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    let [own, other] = ["vault", "other"].map(|name| new_volume(&pool, name).grant(&[(FIRST, 1)]).unwrap()[0]);
    let offsets = [192 * 4096, own.start.offset(), other.start.offset(), other.end().offset()];
    offsets.iter().for_each(|&offset| strand(&devices[0], offset, 9));
    let cached = || offsets.map(|offset| devices[0].sector(offset / 4096) == [9; 4096]);
    fake::open(&devices, 1, false).unwrap().status().unwrap();
    assert_eq!(cached(), [false, true, true, true]);
    let lease = vault(&devices, false).unwrap();
    assert_eq!(read_run(&lease, own)[0], 0);
    assert_eq!(cached(), [false, false, true, false]);
    strand(&devices[0], own.start.offset(), 9);
    lease.drop_cache();
    assert_eq!(read_run(&lease, own)[0], 0);
}

#[test]
fn a_lease_that_trusts_the_cache_keeps_only_its_own_part() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    let own = new_volume(&pool, "vault").grant(&[(FIRST, 1)]).unwrap()[0];
    [own.start, own.end()].iter().for_each(|at| strand(&devices[0], at.offset(), 9));
    let lease = vault(&devices, false).unwrap();
    lease.trust_cache();
    assert_eq!([read_run(&lease, own)[0], devices[0].sector(own.end().offset() / 4096)[0]], [9, 0]);
}

#[test]
fn what_a_killed_process_left_unwritten_is_not_recovered_if_writing_it_fails() {
    let (pool, devices) = fake::pool(&[4 * MIB], 1);
    let lease = new_volume(&pool, "vault");
    let run = lease.grant(&[(FIRST, 1)]).unwrap()[0];
    paint(&lease, &[run], 7);
    lease.write(&[(run.start, &[8; 4096])]);
    let devices = forks(&devices);
    devices[0].set_faults(failing(true));
    assert_eq!(read_run(&vault(&devices, false).unwrap(), run)[0], 7);
}

/// All that a later mount builds on: the roots, the grants and the size.
fn seen(devices: &[FakeDevice]) -> impl PartialEq + std::fmt::Debug + use<> {
    let lease = vault(devices, false).unwrap();
    (roots(&lease), lease.claim(&[]).unwrap(), lease.devices()[0].capacity_bytes, lease.format_version())
}

#[test]
fn after_a_failure_at_any_step_what_is_seen_is_on_the_medium() {
    type Act = fn(&[FakeDevice]) -> Result<()>;
    let acts: [(u32, Act); 4] = [
        (2, |devices| vault(devices, true)?.grant(&[(FIRST, 1)]).map(drop)),
        (2, |devices| {
            let lease = vault(devices, true)?;
            lease.write_root(&[], &mut || vec![2; ROOT_SLOT_BYTES]);
            lease.pool().require_whole()
        }),
        (2, |devices| fake::open(devices, 1, false)?.maintenance()?.grow(FIRST, Some(5 * MIB), &mut go_on).map(drop)),
        (1, |devices| fake::open(devices, 1, false)?.maintenance()?.upgrade(false).map(drop)),
    ];
    for (version, act) in acts {
        let (pool, original) = fake::pool_in_format(version, &[4 * MIB], 1);
        new_volume(&pool, "vault");
        fill(&pool);
        let mut failures = 0;
        for step in 0.. {
            let devices = forks(&original);
            let (power, device) = (Power::over(&devices), devices[0].clone());
            power.on_step(move |now| {
                if now == step {
                    device.set_faults(failing(true));
                }
            });
            failures += u32::from(act(&devices).is_err());
            power.clear_hook();
            if power.steps() <= step {
                break;
            }
            devices[0].set_faults(Faults::default());
            assert_eq!(seen(&devices), seen(&fake::after_power_cut(&devices, step)), "step {step}");
            act(&devices).unwrap();
            assert_eq!(seen(&devices), seen(&fake::after_power_cut(&devices, step)), "step {step}, run again");
        }
        assert!(failures > 2);
    }
}
