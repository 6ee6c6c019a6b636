//! Where a write lands.

use std::fs::{self, File};
use std::io::{IoSlice, Write};

use rustix::fs::{OFlags, fcntl_setfl};
use rustix::io::{ReadWriteFlags, pwritev2};

use crate::harness::Site;

const NO_APPEND: ReadWriteFlags = ReadWriteFlags::from_bits_retain(0x20);

fn write_at(file: &File, text: &str, offset: u64, flags: ReadWriteFlags) {
    assert_eq!(pwritev2(file, &[IoSlice::new(text.as_bytes())], offset, flags), Ok(text.len()));
}

#[test]
fn each_flag_of_the_call_and_of_the_descriptor_counts() {
    let site = Site::new();
    let mount = site.mount();
    let file = File::options().create(true).append(true).open(mount.join("f")).unwrap();
    write_at(&file, "0123", 9, ReadWriteFlags::empty());
    write_at(&file, "a", 1, NO_APPEND);
    write_at(&file, "b", 5, NO_APPEND);
    fcntl_setfl(&file, OFlags::empty()).unwrap();
    write_at(&file, "c", 0, ReadWriteFlags::empty());
    write_at(&file, "d", 0, ReadWriteFlags::APPEND);
    fcntl_setfl(&file, OFlags::APPEND).unwrap();
    write_at(&file, "e", 0, ReadWriteFlags::empty());
    drop(file);
    site.sh(r#"python3 -c 'import mmap, os; mmap.mmap(os.open("mnt/f", os.O_RDWR | os.O_APPEND), 0)[2] = ord("m")'"#);
    mount.unmount();
    assert_eq!(fs::read(site.mount().join("f")).unwrap(), b"cam3\0bde");
}

#[test]
fn they_count_also_after_a_revert_has_changed_the_size() {
    let site = Site::new();
    let mount = site.mount();
    for (then, now) in [("0123", "01234567"), ("01234567", "0123")] {
        site.sh(&format!("mkdir mnt/{then}; cd mnt/{then}; printf {then} | tee a b c; cameleon snapshot . s{then}; printf {now} | tee a b c"));
        let open = |name, appends| File::options().write(true).append(appends).open(mount.join(then).join(name));
        let [mut appending, plain, placed] = [open("a", true), open("b", false), open("c", true)].map(Result::unwrap);
        site.sh(&format!("cameleon revert mnt/{then} --to s{then}"));
        appending.write_all(b"+").unwrap();
        write_at(&plain, "+", 0, ReadWriteFlags::APPEND);
        write_at(&placed, "+", now.len() as u64, NO_APPEND);
    }
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh("grep -ah '' mnt/*/*"), "0123+\n0123+\n0123\0\0\0\0+\n01234567+\n01234567+\n0123+567");
}

#[test]
fn an_append_finds_the_end_when_the_server_cannot_reach_its_own_mount() {
    let site = Site::new();
    let _mount = site.mount();
    let script = "
        mkdir bound; mount --bind mnt bound; mount -t tmpfs cover mnt
        echo short > bound/f; cameleon snapshot bound s >&2; echo very much longer > bound/f
        exec 3>> bound/f; cameleon revert bound/f --to s >&2; echo one >&3; echo two >&3; exec 3>&-
        cameleon snapshot bound t >&2; cat 'bound/f?snap=t'; umount mnt";
    assert_eq!(site.sh(script), "short\none\ntwo");
}
