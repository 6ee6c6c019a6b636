//! Who is asking, and the facts about a process that a request does not carry.

use std::fs::{self, File};
use std::io::Read;

use rustix::process::Signal;

/// The thread behind a request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Caller {
    pub uid: u32,
    pub gid: u32,
    pub pid: u32,
}

impl From<&fuser::Request> for Caller {
    fn from(request: &fuser::Request) -> Self {
        let (uid, gid) = (request.uid().unwrap_or(u32::MAX), request.gid().unwrap_or(u32::MAX));
        Self { uid, gid, pid: request.pid() }
    }
}

/// The capabilities that matter here, by the kernel's numbers.
#[derive(Clone, Copy)]
pub(crate) enum Capability {
    /// `CAP_FOWNER`
    ActAsOwner = 3,
    /// `CAP_FSETID`
    KeepSetId = 4,
    /// `CAP_LINUX_IMMUTABLE`
    Protect = 9,
}

impl Caller {
    pub fn is_root(self) -> bool {
        self.uid == 0
    }

    pub fn is_in_group(self, gid: u32) -> bool {
        let is_listed = |groups: String| groups.split(' ').any(|group| group.parse() == Ok(gid));
        self.gid == gid || status_field(self.pid, "Groups:").is_some_and(is_listed)
    }

    /// What a process holds in another user namespace does not count.
    pub fn has(self, capability: Capability) -> bool {
        // An NFS server or an overlay acts under another user's id, and the kernel lists only its own rights.
        let is_itself = |ids: String| ids.rsplit('\t').next().is_some_and(|id| id.parse() == Ok(self.uid));
        let held = status_field(self.pid, "CapEff:").and_then(|set| u64::from_str_radix(&set, 16).ok());
        let users = |pid: u32| fs::read(format!("/proc/{pid}/uid_map")).ok();
        match held.filter(|_| status_field(self.pid, "Uid:").is_some_and(is_itself)) {
            Some(set) => set >> capability as u32 & 1 == 1 && users(self.pid) == users(std::process::id()),
            None => self.is_root(),
        }
    }

    pub fn umask(self) -> u16 {
        let umask = status_field(self.pid, "Umask:");
        umask.and_then(|umask| u16::from_str_radix(&umask, 8).ok()).unwrap_or(0o077)
    }

    /// Where it last ran. This waits while the caller is in `execve`, which may in turn wait for the server.
    pub fn core(self) -> Option<usize> {
        let mut line = [0; 1024];
        let len = File::open(format!("/proc/{0}/task/{0}/stat", self.pid)).ok()?.read(&mut line).ok()?;
        core_in(&line[..len])
    }

    /// Whether it only waits for our reply in order to die. The kernel marks any fatal signal so.
    pub fn is_dying(self) -> bool {
        lists_signal(self.pid, "SigPnd:", Signal::KILL)
    }
}

/// Whether this process was started with the signal ignored, as `nohup` does.
pub(crate) fn ignores(signal: Signal) -> bool {
    lists_signal(std::process::id(), "SigIgn:", signal)
}

/// The 39th field. The second is the program's name, which may hold any byte.
fn core_in(stat: &[u8]) -> Option<usize> {
    let after_name = stat.rsplit(|byte| *byte == b')').next()?;
    str::from_utf8(after_name).ok()?.split_ascii_whitespace().nth(36)?.parse().ok()
}

fn lists_signal(pid: u32, field: &str, signal: Signal) -> bool {
    let set = status_field(pid, field).and_then(|set| u128::from_str_radix(&set, 16).ok());
    set.is_some_and(|set| set >> (signal.as_raw() - 1) & 1 == 1)
}

fn status_field(pid: u32, field: &str) -> Option<String> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    status.lines().find_map(|line| line.strip_prefix(field)).map(|value| value.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_of_a_program_passes_for_its_core() {
        let fields: String = (3..=52).map(|field| format!(" {field}")).collect();
        assert_eq!(core_in(&[b"7 (a) 1 2 \xff\n) (b)", fields.as_bytes()].concat()), Some(39));
        assert_eq!(core_in(b"7 (cut short) S 1"), None);
    }
}
