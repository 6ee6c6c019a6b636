//! Does as messages say, in states that a real mount cannot be brought into at will.

use std::sync::atomic::{AtomicBool, Ordering};

use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_volume::{Concern, Error, Keep, Settings};

use crate::rig::{MIB, Rig, go_on, noise, paths};

#[test]
fn room_that_another_thread_frees_during_the_search_for_it_is_found() {
    let rig = Rig::with(&[16 * MIB], Settings::default().with_keep(Keep::Off));
    let (data, is_over) = (noise(1, MIB as usize), AtomicBool::new(false));
    let refill = |round| {
        rig.save("old", data.repeat(5));
        rig.snapshot("kept").unwrap();
        rig.rm("old");
        rig.fill("new");
        rig.delete_snapshot("kept").unwrap();
        assert!(rig.append(rig.id("new"), &data).is_ok(), "round {round}");
        rig.rm("new");
    };
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                rig.checkpoint().unwrap();
                std::thread::yield_now();
            }
        });
        let outcome = scope.spawn(|| (0..40).for_each(refill)).join();
        is_over.store(true, Ordering::Relaxed);
        outcome
    });
    outcome.unwrap();
    rig.assert_clean();
}

#[test]
fn a_wipe_that_a_power_cut_stopped_is_finished_by_a_mount_with_every_device() {
    let rig = Rig::with(&[16 * MIB; 2], Settings::default());
    rig.save("kept", "kept");
    rig.save("secret", noise(1, 100_000));
    let (original, clock) = rig.shut();
    let mut has_been_unfinished = false;
    for step in 0.. {
        let rig = Rig::open(original.iter().map(FakeDevice::fork).collect(), clock.clone()).unwrap();
        let power = Power::over(&rig.devices);
        power.cut_at(power.steps() + step);
        if rig.wipe(&[b"secret"], false, &mut |_| {}, &mut go_on).is_ok() {
            return assert!(has_been_unfinished);
        }
        let devices = fake::after_power_cut(&rig.devices, step);
        let alone = Rig::open(devices[..1].to_vec(), clock.clone()).unwrap();
        if alone.concerns().contains(&Concern::WipeUnfinished) {
            has_been_unfinished = true;
            alone.shut();
            let whole = Rig::open(devices, clock.clone()).unwrap();
            assert_eq!((whole.concerns(), paths(whole.present())), (vec![], vec!["kept".into()]), "step {step}");
            assert!(matches!(whole.log(b"secret", true, 9), Err(Error::NotFound)));
            whole.scrub(&mut go_on).unwrap();
            whole.assert_clean();
        }
    }
}
