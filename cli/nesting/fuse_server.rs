//! What a FUSE filesystem rests on, judged by its server's command line.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Dev, major, minor};

/// The directories that the server was given. None, if it is another user's, or the kernel does not tell which it is.
pub fn paths(filesystem: Dev) -> Vec<PathBuf> {
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten().map(|entry| entry.path());
    processes.filter(|process| serves(process, filesystem)).flat_map(|process| directories_named(&process)).collect()
}

fn serves(process: &Path, filesystem: Dev) -> bool {
    let connection = format!("fuse_connection:\t{}", major(filesystem) << 20 | minor(filesystem));
    let descriptors = fs::read_dir(process.join("fd")).into_iter().flatten().flatten();
    descriptors
        .filter(|descriptor| fs::read_link(descriptor.path()).is_ok_and(|file| file == Path::new("/dev/fuse")))
        .filter_map(|descriptor| fs::read_to_string(process.join("fdinfo").join(descriptor.file_name())).ok())
        .any(|info| info.lines().any(|line| line == connection))
}

/// Also those among its options, such as `lowerdir=a:b`.
fn directories_named(process: &Path) -> Vec<PathBuf> {
    let [words, environment] = ["cmdline", "environ"].map(|name| fs::read(process.join(name)).unwrap_or_default());
    // A daemon leaves the directory in which it was started.
    let start = environment.split(|&byte| byte == 0).find_map(|variable| variable.strip_prefix(b"PWD="));
    let start = Path::new(OsStr::from_bytes(start.unwrap_or(b"/")));
    let words = words.split(|&byte| byte == 0).skip(1);
    let listed = words.clone().filter(|word| word.contains(&b'=')).flat_map(|word| {
        let values =
            word.split(|&byte| byte == b',').filter_map(|option| option.splitn(2, |&byte| byte == b'=').nth(1));
        values.flat_map(|value| value.split(|&byte| byte == b':'))
    });
    let paths = words.chain(listed).filter(|word| !word.is_empty()).map(|word| start.join(OsStr::from_bytes(word)));
    paths.filter(|path| path.is_dir()).collect()
}
