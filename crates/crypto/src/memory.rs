//! Keeps keys out of swap and core dumps.

use std::io;
use std::ops::{Deref, DerefMut};

use memmap2::{Advice, MmapMut};
use rustix::process::{DumpableBehavior, Resource, Rlimit, set_dumpable_behavior, setrlimit};
use zeroize::Zeroize;

use crate::{Error, Result};

/// Keeps this process from dumping core, and other processes of its user from reading its memory.
///
/// Call it before any passphrase is read: the keys of extents lie all over the heap.
pub fn forbid_core_dumps() -> io::Result<()> {
    // The limit covers systems that let processes which are not dumpable dump for root.
    let maximum = rustix::process::getrlimit(Resource::Core).maximum;
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum })?;
    Ok(set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}

/// Bytes on pages of their own: locked in memory where the system allows, left out of core dumps,
/// and zeroed on drop.
pub(crate) struct LockedBytes(MmapMut);

impl LockedBytes {
    pub fn zeros(len: usize) -> Result<Self> {
        let pages = MmapMut::map_anon(len).map_err(|_| Error::OutOfMemory)?;
        // A container may forbid either, and the volume must still open there.
        let _ = pages.lock();
        let _ = pages.advise(Advice::DontDump);
        Ok(Self(pages))
    }
}

impl Deref for LockedBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for LockedBytes {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

impl Drop for LockedBytes {
    fn drop(&mut self) {
        self.0[..].zeroize();
    }
}

#[cfg(test)]
mod tests {
    use rustix::process::{dumpable_behavior, getrlimit};

    use super::*;

    fn flags_of_mapping(address: usize) -> Vec<String> {
        let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
        let holds_address = |line: &str| {
            let (start, end) = line.split(' ').next()?.split_once('-')?;
            let [start, end] = [start, end].map(|hex| usize::from_str_radix(hex, 16).ok());
            Some((start?..end?).contains(&address))
        };
        let mut entry = maps.lines().skip_while(|line| holds_address(line) != Some(true));
        let flags = entry.find_map(|line| line.strip_prefix("VmFlags:")).unwrap();
        flags.split_whitespace().map(str::to_owned).collect()
    }

    #[test]
    fn pages_are_locked_and_left_out_of_dumps() {
        let (locked, ordinary) = (LockedBytes::zeros(100).unwrap(), Box::new(0u8));
        let may_lock = getrlimit(Resource::Memlock).current != Some(0);
        for flag in ["dd"].into_iter().chain(may_lock.then_some("lo")).map(String::from) {
            assert!(flags_of_mapping(locked.as_ptr().addr()).contains(&flag));
            assert!(!flags_of_mapping((&raw const *ordinary).addr()).contains(&flag));
        }
    }

    #[test]
    fn the_process_stops_being_dumpable() {
        forbid_core_dumps().unwrap();
        assert_eq!(dumpable_behavior().unwrap(), DumpableBehavior::NotDumpable);
        assert_eq!(getrlimit(Resource::Core).current, Some(0));
    }
}
