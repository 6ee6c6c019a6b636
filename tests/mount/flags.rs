//! `chattr` and `lsattr`.

use crate::harness::Site;

/// Tries everything on a file and a directory with each flag, and prints what came of it.
const TRIALS: &str = r#"
import errno, fcntl, itertools, mmap, os, subprocess, sys
os.chdir(sys.argv[1])
APPEND = os.O_RDWR | os.O_APPEND
TRIALS = {
    "f": ["os.open(p, os.O_RDONLY)", "os.open(p, os.O_WRONLY)", "os.open(p, APPEND | os.O_TRUNC)",
          "os.open(p, os.O_TRUNC)", "os.write(os.open(p, APPEND), b'+')", "os.truncate(p, 1)", "os.unlink(p)",
          "os.pwritev(os.open(p, APPEND), [b'x'], 0, 0x20)", "os.rename(p, p + 'x')", "os.link(p, p + 'x')",
          "os.chmod(p, 0)", "os.chown(p, 5, 5)", "os.utime(p, (5, 5))", "os.utime(p)", "os.setxattr(p, 'user.a', b'')",
          "os.posix_fallocate(os.open(p, APPEND), 0, 9)"],
    "d": ["os.mkdir(p + '/new')", "os.unlink(p + '/old')", "os.rename(p + '/old', p + 'x')", "os.rename(p, p + 'x')",
          "os.write(os.open(p + '/old', os.O_WRONLY), b'x')"],
}
for number, (flag, (kind, trial)) in enumerate(itertools.product("iad", [(k, t) for k in TRIALS for t in TRIALS[k]])):
    p = f"{kind}{number}"
    if kind == "d":
        os.mkdir(p)
    with open(p if kind == "f" else p + "/old", "w") as file:
        file.write("old")
    subprocess.run(["chattr", "+" + flag, p], check=True)
    try:
        eval(trial)
        print(flag, trial, "works")
    except OSError as error:
        print(flag, trial, errno.errorcode[error.errno])
"#;

#[test]
fn each_flag_forbids_what_it_forbids_on_ext4() {
    let site = Site::new();
    let _mount = site.mount();
    std::fs::write(site.join("trials.py"), TRIALS).unwrap();
    site.sh("mkdir ext4; truncate -s 16M ext4.img; mkfs.ext4 -q ext4.img; mount -o loop ext4.img ext4
        python3 trials.py ext4 > wanted; grep -c EPERM wanted; python3 trials.py mnt | diff wanted -");
}

#[test]
fn flags_are_stored_and_only_root_protects_a_file() {
    let site = Site::new();
    let mount = site.mount_with("--allow-other");
    site.sh("chmod 755 mnt; cd mnt; mkdir d; touch i a own; chown 65534 own
        chattr +i i; chattr +ad a; chattr +d d; touch d/new; cameleon snapshot . s");
    site.run("chattr +c mnt/own").exits(1).says("not supported");
    site.run("chattr -p 5 mnt/own").exits(1).says("not supported");
    site.run("setpriv --reuid 65534 chattr +i mnt/own").exits(1).says("not permitted");
    site.sh("setpriv --reuid 65534 chattr +d mnt/own");
    mount.unmount();
    let _mount = site.mount();
    let listed = site.sh("cd mnt; lsattr -d i a own d/new 'i?snap=s' | tr -d -");
    assert_eq!(listed, "i i\nad a\nd own\nd d/new\ni i?snap=s");
    site.run("chattr -i 'mnt/i?snap=s'").exits(1).says("Read-only");
    site.sh("chattr -i mnt/i; rm mnt/i");
}

#[test]
fn a_mapping_keeps_what_it_wrote_before_a_flag_and_changes_nothing_after() {
    let site = Site::new();
    let mount = site.mount();
    site.sh(r#"
        echo 0123 > mnt/i; echo 0123 > mnt/a; chattr +a mnt/a
        python3 - <<'END'
import contextlib, mmap, os, subprocess, time
pages = mmap.mmap(os.open("mnt/i", os.O_RDWR), 0)
pages[0:1] = b"x"
subprocess.run(["chattr", "+i", "mnt/i"], check=True)
pages[1:2] = b"y"
with contextlib.suppress(PermissionError):
    pages.flush()
    raise SystemExit("msync passed")
while pages[:4] != b"x123":
    time.sleep(0.01)
appender = os.open("mnt/a", os.O_RDWR | os.O_APPEND)
with contextlib.suppress(OSError):
    mmap.mmap(appender, 0)
    raise SystemExit("an append-only file was mapped")
assert open("mnt/a").read() == "0123\n"
os.write(appender, b"4")
assert open("mnt/a").read() == "0123\n4"
END"#);
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh("cat mnt/i mnt/a"), "x123\n0123\n4");
}
