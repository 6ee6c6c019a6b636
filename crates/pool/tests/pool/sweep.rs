//! Seeds, and power cuts at every step.

use std::ops::Range;

use cameleon_pool::fake::{self, FakeDevice, Power};

/// `count` seeds: twenty times as many with `CAMELEON_LONG=1`, or just `CAMELEON_SEED`.
pub fn seeds(count: u64) -> Range<u64> {
    match std::env::var("CAMELEON_SEED") {
        Ok(seed) => seed.parse().map(|seed| seed..seed + 1).unwrap(),
        Err(_) if std::env::var_os("CAMELEON_LONG").is_some() => 0..count * 20,
        Err(_) => 0..count,
    }
}

/// Runs `act` on copies of the devices, with the power cut at each write and flush in turn and
/// then after the last. `verify` gets what survived, and what `act` returned.
pub fn at_every_cut<T>(
    devices: &[FakeDevice],
    seed_count: u64,
    act: impl Fn(&[FakeDevice], &Power) -> T,
    mut verify: impl FnMut(&[FakeDevice], &T),
) {
    for step in 0.. {
        let copies: Vec<_> = devices.iter().map(FakeDevice::fork).collect();
        let power = Power::over(&copies);
        power.cut_at(step);
        let outcome = act(&copies, &power);
        for seed in seeds(seed_count) {
            println!("cut at step {step}, CAMELEON_SEED={seed}");
            verify(&fake::after_power_cut(&copies, seed), &outcome);
        }
        if !power.is_cut() {
            assert!(step > 0, "nothing was written");
            return;
        }
    }
}
