//! Drives the real `cameleon` command against real mounts, and cleans up whatever happens.
//!
//! A [`Site`] is a scratch directory in which shell scripts run with `cameleon` on the `PATH`.
//! It holds the passphrase file `pass`, the mount point `mnt` and the images `disk1`, `disk2`…,
//! which `CAMELEON_POOL` names.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a failure here fails the test")]

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{Read, Seek};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// The command under test.
pub const BINARY: &str = env!("CARGO_BIN_EXE_cameleon");
/// What the file `pass` holds.
pub const PASSPHRASE: &str = "correct horse";
/// Makes unlocking take no time. Scripts have it as `$CHEAP`.
const CHEAP_KDF: &str = "--kdf-memory 64K --kdf-passes 1";

/// A new namespace has a copy of every mount, which would keep other tests' volumes open.
const DROP_OTHER_MOUNTS: &str = r#"
    findmnt -rno FSTYPE,TARGET | tac | while read -r type point; do
        if [[ $type = fuse.cameleon || $point = */cameleon-test-* ]]; then umount -cilq "$(printf %b "$point")"; fi
    done
    exec "$@""#;

/// How long anything may take before it counts as stuck.
const PATIENCE: Duration = Duration::from_secs(300);

/// A scratch directory. Dropping it ends every mount beneath it and frees its loop devices.
pub struct Site {
    root: TempDir,
    pool: Vec<String>,
}

impl Site {
    /// A site with no pool yet.
    pub fn empty() -> Site {
        let root = tempfile::Builder::new().prefix("cameleon-test-").tempdir().unwrap();
        fs::set_permissions(root.path(), fs::Permissions::from_mode(0o755)).unwrap();
        fs::write(root.path().join("pass"), format!("{PASSPHRASE}\n")).unwrap();
        fs::create_dir(root.path().join("mnt")).unwrap();
        Site { root, pool: vec!["disk1".into()] }
    }

    /// One 256 MiB image that holds the volume `vol`.
    pub fn new() -> Site {
        Site::with_volume(1, "256M", "")
    }

    /// That many images of that size, and no volume.
    pub fn with_pool(devices: usize, size: &str) -> Site {
        let mut site = Site::empty();
        site.pool = (1..=devices).map(|number| format!("disk{number}")).collect();
        site.sh(&format!("cameleon pool create --size {size}"));
        site
    }

    /// That many images of that size, and the volume `vol` made with `options`.
    pub fn with_volume(devices: usize, size: &str, options: &str) -> Site {
        let site = Site::with_pool(devices, size);
        site.sh(&format!("cameleon volume create --passfile pass vol $CHEAP {options}"));
        site
    }

    /// Changes what `CAMELEON_POOL` names.
    pub fn use_pool(&mut self, devices: &[&str]) {
        self.pool = devices.iter().map(|device| device.to_string()).collect();
    }

    /// The scratch directory.
    pub fn path(&self) -> &Path {
        self.root.path()
    }

    /// A path within the site.
    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path().join(path)
    }

    /// `program`, set up to run in the site.
    pub fn command(&self, program: &str) -> Command {
        let mut search = OsString::from(Path::new(BINARY).parent().unwrap());
        search.push(":");
        search.push(std::env::var_os("PATH").unwrap_or_default());
        search.push(":/usr/sbin:/sbin");
        let mut command = Command::new(program);
        command.current_dir(self.path()).stdin(Stdio::null()).env_remove("NO_COLOR");
        command.env("PATH", search).env("CAMELEON_POOL", self.pool.join(",")).env("CHEAP", CHEAP_KDF);
        // Keeps background servers out of the machine's own log.
        command.env("CAMELEON_SYSLOG", self.join("syslog"));
        // What a machine remembers stays in the site, and no test asks systemd's agents for a passphrase.
        command.env("XDG_STATE_HOME", self.join("state")).env_remove("INVOCATION_ID");
        command
    }

    /// Runs a bash script, which stops at its first failing command.
    pub fn run(&self, script: &str) -> Outcome {
        self.run_under(&[], script)
    }

    /// Runs a script that sees no other test's mounts or processes, and whose own end with it.
    pub fn run_apart(&self, script: &str) -> Outcome {
        let unshare = ["unshare", "--mount", "--pid", "--kill-child", "--mount-proc"];
        self.run_under(&[&unshare[..], &["bash", "-c", DROP_OTHER_MOUNTS, "-"]].concat(), script)
    }

    fn run_under(&self, wrapper: &[&str], script: &str) -> Outcome {
        // Files, not pipes: a process stuck in a mount would hold a pipe open for ever.
        let (stdout, stderr) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        let traced = format!("trap 'echo \"failed: $BASH_COMMAND\" >&2' ERR\n{script}");
        let status = (self.command("timeout").args(["-k", "5", &PATIENCE.as_secs().to_string()]))
            .args(wrapper)
            .args(["bash", "-euo", "pipefail", "-c", if script.contains('\n') { &traced } else { script }])
            .stdout(stdout.try_clone().unwrap())
            .stderr(stderr.try_clone().unwrap())
            .status()
            .unwrap();
        Outcome { script: script.into(), code: shell_code(status), stdout: text_of(stdout), stderr: text_of(stderr) }
    }

    /// Runs a script that must succeed, and returns its output without the last newline.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.run(script).exits(0).stdout.trim_end_matches('\n').to_owned()
    }

    /// Runs a script that must succeed and print one JSON document.
    #[track_caller]
    pub fn json(&self, script: &str) -> serde_json::Value {
        self.run(script).exits(0).json()
    }

    /// Mounts `vol` on `mnt`.
    #[track_caller]
    pub fn mount(&self) -> Mount<'_> {
        self.mount_with("")
    }

    /// Mounts `vol` on `mnt` with more options, such as `--read-only`.
    #[track_caller]
    pub fn mount_with(&self, options: &str) -> Mount<'_> {
        self.mount_on("mnt", &format!("--passfile pass {options} vol"))
    }

    /// Runs `cameleon mount --foreground ARGUMENTS DIRECTORY`, and waits until it is mounted.
    #[track_caller]
    pub fn mount_on(&self, directory: &str, arguments: &str) -> Mount<'_> {
        let path = self.join(directory);
        fs::create_dir_all(&path).unwrap();
        let log = self.join(format!("{directory}.log"));
        let server = (self.command("bash").arg("-c"))
            .arg(format!("exec cameleon mount --foreground {arguments} '{directory}'"))
            .stdout(Stdio::null())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut mount = Mount { site: self, path, log, server };
        wait_until("the mount appears", || {
            let ended = mount.server.try_wait().unwrap();
            assert!(ended.is_none(), "could not mount: {}", mount.log());
            mount_points().contains(&mount.path)
        });
        mount
    }

    /// Attaches a new blank image to a loop device, and links `name` to that device.
    #[track_caller]
    pub fn loop_device(&self, name: &str, size: &str) {
        self.sh(&format!("truncate -s {size} {name}.loop && ln -s \"$(losetup --find --show {name}.loop)\" {name}"));
    }
}

impl Default for Site {
    fn default() -> Site {
        Site::new()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        for mounted in mount_points().iter().rev().filter(|mounted| mounted.starts_with(self.path())) {
            detach(mounted);
        }
        self.run("for image in *.loop; do losetup -nO NAME -j \"$image\" | xargs -r losetup -d; done");
    }
}

/// How a script ended.
#[derive(Debug)]
pub struct Outcome {
    script: String,
    /// As a shell reports it: 128 plus the signal for a process that was killed.
    pub code: i32,
    /// Invalid UTF-8 is replaced.
    pub stdout: String,
    /// A script of several lines names here the command that failed.
    pub stderr: String,
}

impl Outcome {
    /// Asserts the exit code, and that nothing panicked.
    #[track_caller]
    pub fn exits(self, code: i32) -> Outcome {
        assert!(self.code == code && !self.stderr.contains("panicked"), "expected exit {code}\n{}", self.account());
        self
    }

    /// Asserts that standard error holds `words`.
    #[track_caller]
    pub fn says(self, words: &str) -> Outcome {
        assert!(self.stderr.contains(words), "expected {words:?} on standard error\n{}", self.account());
        self
    }

    /// Asserts that standard output holds `words`.
    #[track_caller]
    pub fn prints(self, words: &str) -> Outcome {
        assert!(self.stdout.contains(words), "expected {words:?} on standard output\n{}", self.account());
        self
    }

    /// Standard output, which must be one JSON document.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        let parsed = serde_json::from_str(&self.stdout);
        assert!(parsed.is_ok(), "expected one JSON document\n{}", self.account());
        parsed.unwrap()
    }

    fn account(&self) -> String {
        format!("{}\n-- exit {}\n-- stdout\n{}-- stderr\n{}", self.script, self.code, self.stdout, self.stderr)
    }
}

/// A mounted volume and its server. Dropping it kills the server and clears the mount point.
pub struct Mount<'site> {
    site: &'site Site,
    path: PathBuf,
    log: PathBuf,
    server: Child,
}

impl Mount<'_> {
    /// The mount point.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A path within the mount.
    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.path.join(path)
    }

    /// The server's process id.
    pub fn pid(&self) -> u32 {
        self.server.id()
    }

    /// What the server has written to standard error.
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// Unmounts with `cameleon unmount`, and asserts that the server ended well.
    #[track_caller]
    pub fn unmount(mut self) {
        // A child that another test has just forked holds this one's closed files until it execs.
        let attempt = || self.site.run(&format!("cameleon unmount '{}'", self.path.display()));
        let (start, mut outcome) = (Instant::now(), attempt());
        while outcome.code == 11 && mount_points().contains(&self.path) && start.elapsed() < Duration::from_secs(10) {
            outcome = attempt();
        }
        // Any namespace that was made on this machine meanwhile has a copy of the mount, for as long as it lasts.
        if !outcome.stderr.contains("in another mount namespace") {
            outcome.exits(0);
        }
        assert_eq!(self.wait(), 0, "the server failed: {}", self.log());
    }

    /// Sends the server a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.server), signal).unwrap();
    }

    /// Waits for the server to end, and returns its exit code.
    #[track_caller]
    pub fn wait(&mut self) -> i32 {
        wait_until("the server ends", || self.server.try_wait().unwrap().is_some());
        shell_code(self.server.wait().unwrap())
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("-- server log\n{}", self.log());
        }
        let _ = self.server.kill();
        if mount_points().contains(&self.path) {
            detach(&self.path);
        }
        let _ = self.server.wait();
    }
}

/// Polls until `condition` holds, and fails the test if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Whether `CAMELEON_LONG=1` asks for the long sweeps.
pub fn long_run() -> bool {
    std::env::var_os("CAMELEON_LONG").is_some_and(|value| value == "1")
}

/// Every mount point, found without touching any.
pub fn mount_points() -> Vec<PathBuf> {
    let table = fs::read("/proc/self/mounts").unwrap();
    let table = String::from_utf8_lossy(&table);
    table.lines().filter_map(|line| line.split(' ').nth(1)).map(|point| point.replace("\\040", " ").into()).collect()
}

/// Forcing aborts the FUSE connection, which frees whoever waits on it and ends the server.
fn detach(mount_point: &Path) {
    use rustix::mount::{UnmountFlags, unmount};
    if unmount(mount_point, UnmountFlags::FORCE | UnmountFlags::DETACH).is_err() {
        let _ = Command::new("fusermount3").arg("-uz").arg(mount_point).status();
    }
}

fn shell_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or_else(|| 128 + status.signal().unwrap())
}

fn text_of(mut file: File) -> String {
    let mut bytes = Vec::new();
    file.rewind().unwrap();
    file.read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}
