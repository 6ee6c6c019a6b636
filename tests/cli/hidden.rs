//! Hidden volumes, which nothing may give away.

use std::os::unix::net::UnixDatagram;

use crate::harness::Site;

/// A filled pool with the listed volume `vol` and the hidden one `diary`, which holds `noise`.
fn site_with_diary() -> Site {
    let site = Site::with_pool(1, "48M");
    site.sh("echo 'dear diary' > secret");
    site.run("cameleon volume create --hidden diary < secret").exits(1).says("pool fill");
    site.sh("
        cameleon pool fill
        cameleon volume create vol $CHEAP < pass
        public() { cameleon pool status --json; cameleon volume list --json; }
        public > before
        cameleon volume create --hidden diary < secret
        server=$(cameleon mount --hidden diary mnt --json < secret | tr -d '\\n ' | sed -E 's/.*\"pid\":([0-9]+).*/\\1/')
        test \"$(tr '\\0' ' ' < /proc/$server/cmdline)\" = 'cameleon --server '
        head -c 10M /dev/urandom > noise; cp noise mnt/f
        test $(grep -c diary /proc/self/mountinfo) = 0
        cameleon unmount mnt
        public | cmp - before");
    site
}

#[test]
fn a_wrong_passphrase_reads_the_same_as_no_hidden_volume() {
    let (with, without) = (site_with_diary(), Site::empty());
    without.sh("cameleon pool create --size 48M --fill");
    let attempt = |site: &Site| site.run("cameleon mount --hidden diary mnt < pass").exits(12).stderr;
    assert_eq!(attempt(&with), attempt(&without));
    for site in [&with, &without] {
        site.run("cameleon mount diary mnt < pass").exits(1).says("--hidden");
    }
    with.run("cameleon mount --hidden --create diary mnt < pass").exits(2);
    with.sh("cameleon volume passwd --hidden diary --passfile secret --new-passfile pass");
    with.sh("cameleon check --hidden diary < pass; cameleon volume destroy --hidden diary --yes < pass");
    assert_eq!(attempt(&with), attempt(&without));
}

#[test]
fn protect_keeps_a_full_volume_and_a_second_fill_off_a_hidden_one() {
    let site = site_with_diary();
    site.run("cameleon mount vol mnt --protect pass < pass").exits(12).says("--protect");
    let mount = site.mount_with("--protect secret");
    site.run("cat /dev/urandom > mnt/flood").exits(1).says("No space");
    mount.unmount();
    site.run("cameleon pool fill").exits(1).says("already");
    site.sh("cameleon check --hidden diary < secret; cameleon dump --hidden diary out < secret; cmp noise out/f");
}

#[test]
fn a_listed_volume_logs_its_faults_and_a_hidden_one_never_does() {
    let site = Site::empty();
    site.loop_device("disk1", "48M");
    site.sh("cameleon pool create --fill; cameleon volume create vol $CHEAP < pass");
    site.sh("echo 'dear diary' > secret; cameleon volume create --hidden diary < secret");
    let log = UnixDatagram::bind(site.join("syslog")).unwrap();
    log.set_nonblocking(true).unwrap();
    let logged_by = |volume: &str| {
        site.sh(&format!(
            "cameleon mount {volume}
            trap 'blockdev --setrw disk1' EXIT; blockdev --setro disk1
            test -n \"$(dd if=/dev/urandom of=mnt/private bs=1M count=1 conv=fsync status=none 2>&1)\"
            cameleon unmount mnt || true"
        ));
        let mut line = [0; 4096];
        let next = || log.recv(&mut line).ok().map(|len| String::from_utf8_lossy(&line[..len]).into_owned());
        std::iter::from_fn(next).collect::<String>()
    };
    assert_eq!(logged_by("--hidden diary mnt < secret"), "");
    let text = logged_by("vol mnt < pass");
    assert!(text.contains("read-only") && !text.contains("private"), "{text}");
}

#[test]
fn a_hidden_volume_is_moved_before_its_device_leaves() {
    let mut site = site_with_diary();
    site.run("cameleon pool replace new --size 48M --old disk1 --protect secret < pass").exits(11);
    site.run("cameleon pool replace new --old disk1 --hidden --passfile secret").exits(0).prints("without --hidden");
    site.sh("cameleon pool replace new --old disk1 --protect secret < pass");
    site.use_pool(&["new"]);
    site.sh("cameleon check vol < pass; cameleon dump --hidden diary out < secret; cmp noise out/f");
}
