//! Content and attributes of files.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use rustix::fs::{self as sys, AtFlags, CWD, FallocateFlags, Mode, OFlags, SeekFrom, XattrFlags};
use rustix::io::Errno;

use crate::harness::Site;

const MIB: u64 = 1 << 20;

#[test]
fn scattered_writes_and_truncations_are_read_back() {
    let site = Site::new();
    let mount = site.mount();
    let (file, mut random) = (File::create(mount.join("f")).unwrap(), StdRng::seed_from_u64(1));
    let mut model = Vec::new();
    for step in 0..300 {
        let offset = random.random_range(0..3 << 20);
        if step % 40 == 20 {
            file.set_len(offset as u64).unwrap();
            model.resize(offset, 0);
        }
        let mut bytes = vec![0; random.random_range(1..if step % 50 == 0 { 3 << 20 } else { 9000 })];
        random.fill_bytes(&mut bytes);
        file.write_all_at(&bytes, offset as u64).unwrap();
        model.resize(model.len().max(offset + bytes.len()), 0);
        model[offset..][..bytes.len()].copy_from_slice(&bytes);
    }
    drop(file);
    mount.unmount();
    let mount = site.mount();
    assert!(fs::read(mount.join("f")).unwrap() == model);
}

#[test]
fn every_kind_of_file_keeps_its_attributes() {
    let site = Site::new();
    let mount = site.mount();
    let script = r#"
        cd "$top"; mkdir d; echo text > d/f; ln d/f hard; ln -s d/f soft; mkfifo pipe
        mknod char c 259 70000; mknod block b 7 3
        python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("socket")'
        chown 12:34 d/f; chown -h 5:6 soft; chmod 6751 d/f; chmod 1770 d
        setfattr -n user.note -v kept d/f; setfattr -n user.empty d/f; setfacl -m u:77:r pipe
        setfacl -dm g:88:rx d; (umask 077; touch d/inherits plain)
        touch -h -d '2001-02-03 04:05:06.123456789' * d/*; touch -d '1960-01-01 00:00:00.5' d/f"#;
    let listing = r#"
        cd "$top"; stat -c '%N %A %u %g %t %T %y' * d/*; stat -c '%h %s' hard soft
        getfacl -n pipe d d/inherits plain; getfattr -d d/f"#;
    site.sh(&format!("top=mnt\n{script}"));
    site.sh(&format!("top=host; mkdir host\n{script}"));
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh(&format!("top=mnt\n{listing}")), site.sh(&format!("top=host\n{listing}")));
}

#[test]
fn holes_are_punched_found_and_kept() {
    let site = Site::new();
    let mount = site.mount();
    let file = File::create(mount.join("f")).unwrap();
    file.write_all_at(&vec![7; 3 * MIB as usize], 0).unwrap();
    let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    sys::fallocate(&file, punch, MIB, MIB).unwrap();
    sys::fallocate(&file, FallocateFlags::ZERO_RANGE, 1, 2).unwrap();
    sys::fallocate(&file, FallocateFlags::KEEP_SIZE, 3 * MIB, MIB).unwrap();
    assert_eq!(file.metadata().unwrap().len(), 3 * MIB);
    assert_eq!(sys::fallocate(&file, FallocateFlags::COLLAPSE_RANGE, 0, MIB), Err(Errno::OPNOTSUPP));
    assert_eq!(sys::fallocate(&file, FallocateFlags::empty(), 0, 1 << 40), Err(Errno::NOSPC));
    file.set_len(1 << 40).unwrap();
    drop(file);
    mount.unmount();

    let mount = site.mount();
    let (file, mut start) = (File::open(mount.join("f")).unwrap(), [1; 4]);
    file.read_exact_at(&mut start, 0).unwrap();
    assert_eq!(start, [7, 0, 0, 7]);
    assert_eq!(sys::seek(&file, SeekFrom::Hole(4096)), Ok(MIB));
    assert_eq!(sys::seek(&file, SeekFrom::Data(MIB)), Ok(2 * MIB));
    assert_eq!(sys::seek(&file, SeekFrom::Data(5 * MIB)), Err(Errno::NXIO));
    assert!(file.metadata().unwrap().blocks() * 512 <= 3 * MIB);
}

#[test]
fn a_file_without_a_name_lives_while_it_is_in_use() {
    let site = Site::new();
    let mount = site.mount();
    fs::write(mount.join("open"), "old").unwrap();
    fs::write(mount.join("pointed at"), "12345").unwrap();
    let open = File::options().read(true).append(true).open(mount.join("open")).unwrap();
    let pointer = sys::open(mount.join("pointed at"), OFlags::PATH, Mode::empty()).unwrap();
    fs::rename(mount.join("open"), mount.join("pointed at")).unwrap();
    fs::remove_file(mount.join("pointed at")).unwrap();
    site.sh("cameleon gc mnt --before now");

    (&open).write_all(b" and new").unwrap();
    sys::fadvise(&open, 0, None, sys::Advice::DontNeed).unwrap();
    assert_eq!(fs::read(format!("/proc/self/fd/{}", open.as_raw_fd())).unwrap(), b"old and new");
    assert_eq!(open.metadata().unwrap().nlink(), 0);
    assert_eq!(sys::fstat(&pointer).map(|found| (found.st_size, found.st_nlink)), Ok((5, 0)));
    drop((open, pointer));
    mount.unmount();
    site.sh("cameleon check --passfile pass vol");
}

#[test]
fn a_temporary_file_can_be_given_a_name() {
    let site = Site::new();
    let mount = site.mount();
    for name in [None, Some("kept")] {
        let flags = OFlags::TMPFILE | OFlags::WRONLY;
        let mut file = File::from(sys::open(mount.path(), flags, Mode::RWXU).unwrap());
        file.write_all(b"whole").unwrap();
        assert_eq!(file.metadata().unwrap().nlink(), 0);
        if let Some(name) = name {
            let own = format!("/proc/self/fd/{}", file.as_raw_fd());
            sys::linkat(CWD, own, CWD, mount.join(name), AtFlags::SYMLINK_FOLLOW).unwrap();
        }
    }
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh("ls -A mnt; cat mnt/kept"), "kept\nwhole");
}

#[test]
fn mapped_writes_are_stored_and_change_the_digest() {
    let site = Site::new();
    let mount = site.mount();
    site.sh(r#"
        head -c 100000 /dev/zero > mnt/f; cameleon hash --algorithm sha256 mnt/f
        python3 - <<'END'
import hashlib, mmap, subprocess
with open("mnt/f", "r+b") as file, mmap.mmap(file.fileno(), 0) as pages:
    pages[70000:70005] = b"hello"
    line = subprocess.check_output("cameleon hash --algorithm sha256 mnt/f", shell=True, text=True)
    assert line.startswith(hashlib.sha256(pages).hexdigest()), line
    pages[0:2] = b"hi"
END"#);
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh(r"tr -d '\0' < mnt/f"), "hihello");
}

#[test]
fn cp_shares_data_with_present_and_past_files() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("head -c 16M /dev/urandom > noise; cp noise mnt/f; cameleon snapshot mnt s; cameleon sync mnt");
    let used = || crate::client(&mount).stats().unwrap().used_bytes;
    let before = used();
    site.sh("cp mnt/f mnt/g; rm mnt/f; cp 'mnt/f?snap=s' mnt/h; cameleon sync mnt");
    assert!(used() < before + MIB, "{before} became {}", used());
    mount.unmount();
    let _mount = site.mount();
    site.sh("cmp noise mnt/g; cmp noise mnt/h");
}

#[test]
fn extended_attributes_follow_their_flags_and_limits() {
    let site = Site::new();
    let mount = site.mount();
    let file = File::create(mount.join("f")).unwrap();
    let set = |name, value: &[u8], flags| sys::fsetxattr(&file, name, value, flags);
    assert_eq!(set("user.a", b"1", XattrFlags::REPLACE), Err(Errno::NODATA));
    assert_eq!(set("user.a", &[5; 1 << 16], XattrFlags::CREATE), Ok(()));
    assert_eq!(set("user.a", b"2", XattrFlags::CREATE), Err(Errno::EXIST));
    assert_eq!(set("system.other", b"2", XattrFlags::empty()), Err(Errno::OPNOTSUPP));
    assert_eq!(sys::fgetxattr_query(&file, "user.a"), Ok(1 << 16));
    assert_eq!(sys::fgetxattr(&file, "user.a", &mut [0; 9]), Err(Errno::RANGE));
    assert_eq!(sys::fremovexattr(&file, "user.a"), Ok(()));
    assert_eq!(sys::fremovexattr(&file, "user.a"), Err(Errno::NODATA));
}

#[test]
fn locks_exclude_and_programs_run() {
    let site = Site::new();
    let _mount = site.mount();
    site.run("flock mnt/lock flock --nonblock --conflict-exit-code 7 mnt/lock true").exits(7);
    assert_eq!(site.sh("cp /bin/echo mnt/echo; mnt/echo runs"), "runs");
    let rows = "sqlite3 mnt/db 'pragma journal_mode=wal; create table t(a); insert into t values (4)'
                sqlite3 mnt/db 'select a from t'";
    assert_eq!(site.sh(rows), "wal\n4");
}

#[test]
fn each_close_is_a_save_point_with_the_whole_content() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("for n in $(seq 200); do echo $n > mnt/f; done");
    mount.unmount();
    let mount = site.mount();
    let log = crate::client(&mount).log(mount.join("f"), false, None).unwrap();
    let read = |rev| fs::read_to_string(mount.join(format!("f?rev={rev}"))).unwrap();
    let saved: Vec<_> = log.iter().rev().map(|entry| read(entry.rev)).collect();
    assert_eq!(saved, (1..=200).map(|number| format!("{number}\n")).collect::<Vec<_>>());
}
