//! Randomness, injected so that a seed replays a test.

use parking_lot::Mutex;
use rand::rand_core::UnwrapErr;
use rand::rngs::{StdRng, SysRng};
use rand::{Rng, SeedableRng};

/// A source of keys, nonces and noise.
pub trait Entropy: Send + Sync {
    /// Overwrites `bytes` with random ones.
    fn fill(&self, bytes: &mut [u8]);
}

/// More than this at once is noise, which a generator makes several times faster than the system does.
const MAX_DIRECT_BYTES: usize = 4096;

/// Asks the system at every call. A virtual machine that is resumed twice would repeat whatever a generator
/// in this process had in store, and only the kernel learns of that.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct OsEntropy;

impl Entropy for OsEntropy {
    fn fill(&self, bytes: &mut [u8]) {
        // `getrandom` waits until it is seeded and then cannot fail, and nothing could be sealed without it.
        let mut system = UnwrapErr(SysRng);
        if bytes.len() <= MAX_DIRECT_BYTES {
            system.fill_bytes(bytes);
        } else {
            StdRng::from_rng(&mut system).fill_bytes(bytes);
        }
    }
}

/// The same bytes for the same seed. For tests only: its keys are no secret.
pub(crate) struct SeededEntropy(Mutex<StdRng>);

impl SeededEntropy {
    /// Starts the stream that `seed` names.
    pub fn new(seed: u64) -> Self {
        Self(Mutex::new(StdRng::seed_from_u64(seed)))
    }
}

impl Entropy for SeededEntropy {
    fn fill(&self, bytes: &mut [u8]) {
        self.0.lock().fill_bytes(bytes);
    }
}

pub(crate) fn random<const N: usize>(entropy: &dyn Entropy) -> [u8; N] {
    let mut bytes = [0; N];
    entropy.fill(&mut bytes);
    bytes
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    use super::*;

    /// A fork copies the process's memory, as a snapshot of a virtual machine does.
    #[allow(unsafe_code, reason = "only `pre_exec` runs code in a copy of this process")]
    fn drawn_by_a_copy<const N: usize>() -> Vec<u8> {
        let draw = || Ok(rustix::io::write(std::io::stdout(), &random::<N>(&OsEntropy)).map(drop)?);
        let mut command = Command::new("true");
        // SAFETY: the closure makes two system calls, and neither allocates nor locks.
        unsafe { command.pre_exec(draw) }.output().unwrap().stdout
    }

    #[test]
    fn two_copies_of_a_process_draw_different_bytes() {
        let _warmed_up = (random::<32>(&OsEntropy), std::io::stdout());
        assert_ne!(drawn_by_a_copy::<32>(), drawn_by_a_copy::<32>());
        assert_ne!(drawn_by_a_copy::<8192>(), drawn_by_a_copy::<8192>());
    }
}
