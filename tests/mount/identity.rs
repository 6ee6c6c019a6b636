//! What tells one file from another: inode numbers, file handles and birth times.

use std::time::SystemTime;

use crate::harness::Site;

/// `save PATH...` stores a handle for each path. `show PATH...` says what each leads to now.
const HANDLES: &str = r#"
import ctypes, errno, os, stat, sys
libc = ctypes.CDLL(None, use_errno=True)
root = os.open("mnt", os.O_RDONLY)
for path in sys.argv[2:]:
    store = path.replace("/", "_") + ".handle"
    if sys.argv[1] == "save":
        handle = ctypes.create_string_buffer((128).to_bytes(4, sys.byteorder), 136)
        assert libc.name_to_handle_at(root, path.encode(), handle, ctypes.byref(ctypes.c_int()), 0) == 0
        open(store, "wb").write(handle.raw)
    elif (fd := libc.open_by_handle_at(root, open(store, "rb").read(), os.O_RDONLY)) < 0:
        print(errno.errorcode[ctypes.get_errno()])
    elif stat.S_ISDIR(os.fstat(fd).st_mode):
        print(os.path.relpath(os.readlink(f"/proc/self/fd/{fd}")), *os.listdir(os.open("..", os.O_RDONLY, dir_fd=fd)))
    else:
        print(os.read(fd, 99).decode().strip())
"#;

fn site_with_handles() -> Site {
    let site = Site::new();
    std::fs::write(site.join("handles.py"), HANDLES).unwrap();
    site
}

#[test]
fn a_handle_finds_its_own_file_in_a_later_mount_or_is_stale() {
    let site = site_with_handles();
    let mount = site.mount();
    let paths = "a/b/c f gone .cameleon/snapshots/s/f .cameleon/snapshots/t/f 'f?snap=s'";
    site.sh(&format!(
        "mkdir -p mnt/a/b/c; echo one > mnt/f; touch mnt/gone; cameleon snapshot mnt s; cameleon snapshot mnt t
        python3 handles.py save {paths}
        mv mnt/a mnt/z; rm mnt/gone; echo two > mnt/f; cameleon snapshot mnt --delete t; cameleon snapshot mnt t"
    ));
    mount.unmount();
    let _mount = site.mount();
    let shown =
        site.sh(&format!("cat 'mnt/f?snap=t' mnt/.cameleon/snapshots/t/f >&2; python3 handles.py show {paths}"));
    assert_eq!(shown, "mnt/z/b/c c\ntwo\nESTALE\none\nESTALE\nESTALE");
}

#[test]
fn a_handle_is_stale_once_its_inode_number_is_given_out_again() {
    let site = site_with_handles();
    site.sh("cp --sparse=always disk1 before");
    let mount = site.mount();
    let number = site.sh("echo lost > mnt/f; python3 handles.py save f; stat -c %i mnt/f");
    mount.unmount();
    site.sh("cp --sparse=always before disk1");
    let _mount = site.mount();
    assert_eq!(site.sh("echo other > mnt/g; stat -c %i mnt/g"), number);
    assert_eq!(site.sh("python3 handles.py show f"), "ESTALE");
}

#[test]
fn past_inode_numbers_are_distinct_and_the_same_in_every_mount() {
    let site = Site::new();
    let mount = site.mount();
    let rev = site.sh("mkdir mnt/d; touch mnt/d/{f,g}; cameleon snapshot mnt s >&2; cameleon snapshot mnt t >&2
        cameleon rev mnt");
    let tops = ["d", "d?snap=s", "d?snap=t", ".cameleon/snapshots/s", ".cameleon/snapshots/t", ".cameleon/rev/#"];
    let numbers = |top: &str| site.sh(&format!("find 'mnt/{}' -printf '%i\\n'", top.replace('#', &rev)));
    let first = tops.map(numbers);
    let all = Vec::from_iter(first.iter().flat_map(|numbers| numbers.lines()));
    assert_eq!(std::collections::BTreeSet::from_iter(&all).len(), 21, "{all:?}");
    mount.unmount();
    let _mount = site.mount();
    for (top, before) in tops.into_iter().zip(first).rev() {
        assert_eq!(numbers(top), before, "{top}");
    }
}

#[test]
fn a_birth_time_is_given_and_never_changes() {
    let site = Site::new();
    let mount = site.mount();
    let start = SystemTime::now();
    site.sh("touch mnt/f");
    let file = mount.join("f").metadata().unwrap();
    assert!((start..=SystemTime::now()).contains(&file.created().unwrap()));
    site.sh("echo more >> mnt/f; touch -d 2001-01-01 mnt/f; cameleon snapshot mnt s; mv mnt/f mnt/g");
    mount.unmount();
    let mount = site.mount();
    for name in ["g", "f?snap=s"] {
        assert_eq!(mount.join(name).metadata().unwrap().created().unwrap(), file.created().unwrap());
    }
}
