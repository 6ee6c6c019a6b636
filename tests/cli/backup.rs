//! Getting data out, judged by the standard tools: age, b3sum, sha256sum, zstd and tar.

use crate::harness::{PASSPHRASE, Site};
use crate::rot::Watched;

const TREE: &str = "
    mkdir -p mnt/d/empty; seq 100000 > mnt/d/text; head -c 300K /dev/urandom > mnt/noise
    ln mnt/noise mnt/d/link; ln -s d/text mnt/symlink; truncate -s 5M mnt/sparse
    chmod 640 mnt/noise; setfattr -n user.colour -v green mnt/d/text
    cameleon snapshot mnt first";

/// Fails unless two trees agree in content, modes, owners, times, hard links and extended attributes.
fn assert_same(site: &Site, original: &str, copy: &str) {
    assert_eq!(site.sh(&format!("rsync -naHXci --delete --omit-dir-times '{original}/' '{copy}/'")), "");
}

#[test]
fn a_sealed_stream_and_its_increment_make_an_equal_volume() {
    let site = Site::new();
    site.sh("cameleon volume create copy $CHEAP < pass; echo other > other");
    let (_source, _copy) = (site.mount(), site.mount_on("copy", "--passfile pass copy"));
    site.sh(TREE);
    site.sh("cameleon send mnt --to first --passfile pass > first.age");

    site.run("cameleon receive copy --passfile other < first.age").exits(12);
    site.run("setsid cameleon receive copy < first.age").exits(1).says("--passfile");
    site.run("head -c -1 first.age > cut; cameleon receive copy --passfile pass < cut").exits(1);
    site.run("cameleon receive copy < other").exits(1).says("stream");
    assert_eq!(site.sh("ls -A copy; ls copy/.cameleon/snapshots"), "");

    site.run("cameleon receive copy --passfile pass < first.age").exits(0).prints("first");
    assert_same(&site, "mnt", "copy");
    site.sh("mv mnt/noise mnt/moved; echo more >> mnt/d/text; cameleon snapshot mnt second");
    site.sh("cameleon send mnt --from first --to second --plain | tee increment | cameleon receive copy");
    site.sh("test $(stat -c %s increment) -lt 100000");
    assert_same(&site, "mnt", "copy");
    assert_same(&site, "mnt/.cameleon/snapshots/first", "copy/.cameleon/snapshots/first");
}

#[test]
fn the_age_tool_opens_a_stream() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(TREE);
    // age reads a passphrase only from a terminal.
    site.sh(&format!(
        "cameleon send mnt --to first < pass > stream.age
        echo '{PASSPHRASE}' | script -qec 'age --decrypt -o opened stream.age' /dev/null
        cameleon send mnt --to first --plain | cmp - opened"
    ));
    let refused = site.run("cameleon send mnt --to nothing --passfile pass").exits(1).says("snapshot");
    assert_eq!(refused.stdout, "");
}

#[test]
fn a_plain_stream_is_refused_where_a_sealed_one_was_expected() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir mnt/from mnt/to; cameleon snapshot mnt first; cameleon send mnt/from --to first --plain > plain");
    site.run("cameleon receive mnt/to --passfile pass < plain").exits(1).says("not encrypted");
}

#[test]
fn the_checksum_tools_accept_what_hash_prints() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(TREE);
    site.sh(r#"
        echo odd > $'mnt/back\\slash\nnewline'; echo changed > mnt/d/text
        files=(mnt/noise mnt/sparse mnt/symlink mnt/back* 'mnt/d/text?snap=first')
        cameleon hash "${files[@]}" | tee blake3 | b3sum -c
        b3sum "${files[@]}" | cmp - blake3
        cameleon hash --algorithm sha256 "${files[@]}" | sha256sum -c
        cameleon hash --algorithm sha1 "${files[@]}" | sha1sum -c"#);
    site.run("cameleon hash mnt/absent mnt/noise").exits(1).says("absent").prints("  mnt/noise\n");
    assert_eq!(site.json("cameleon hash mnt/noise --json")[0]["digest"], site.sh("b3sum --no-names mnt/noise"));
}

#[test]
fn zstd_reads_what_cat_writes() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(TREE);
    site.sh("
        touch mnt/nothing
        for file in d/text noise sparse nothing; do cameleon cat --zstd mnt/$file | zstd -d | cmp - mnt/$file; done
        cameleon cat mnt/noise | cmp - mnt/noise
        test $(cameleon cat --zstd mnt/d/text | wc -c) -lt 300000");
}

#[test]
fn dump_needs_no_fuse_and_writes_a_directory_or_tar() {
    let site = Site::new();
    let mount = site.mount();
    site.sh(TREE);
    site.sh("cp -a mnt first; rm -r mnt/d; cp -a mnt present");
    site.run("cameleon dump vol out < pass").exits(11);
    mount.unmount();
    site.run_apart("mount -t tmpfs none /dev; cameleon dump vol out < pass").exits(0);
    assert_same(&site, "present", "out");
    site.run("cameleon dump vol out < pass").exits(1).says("empty");
    site.sh("mkdir untarred; cameleon dump vol - --at first < pass | tar -xp --xattrs -C untarred");
    assert_same(&site, "first", "untarred");
}

#[test]
fn damage_is_named_by_check_scrub_and_dump_and_the_rest_is_saved() {
    let site = Site::new();
    let image = Watched::start(&site.join("disk1"));
    let mount = site.mount();
    site.sh("echo fine > mnt/small; head -c 4M /dev/urandom > mnt/victim");
    mount.unmount();
    image.rot_largest_write(100);

    site.run("cameleon check vol < pass").exits(13).prints("victim");
    assert_eq!(site.run("cameleon check vol --json < pass").exits(13).json()["damaged"][0], "victim");
    site.run("cameleon dump vol out < pass").exits(13).says("victim");
    assert_eq!(site.sh("cat out/small"), "fine");
    let _mount = site.mount();
    site.run("cat mnt/victim > /dev/null").exits(1).says("Input/output error");
    assert_eq!(site.run("cameleon scrub mnt --json").exits(13).json()["lost"], serde_json::json!(["victim"]));
    site.sh("rm mnt/victim; cameleon gc mnt --before now; cameleon scrub mnt");
}
