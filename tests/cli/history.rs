//! Revisions, snapshots, reverts, clones, wipes and transactions.

use serde_json::json;

use crate::harness::Site;

#[test]
fn the_main_job_works_from_nothing_and_after_a_remount() {
    let mut site = Site::empty();
    site.use_pool(&["disk1", "disk2"]);
    site.sh(r#"
        rmdir mnt
        cameleon mount --create --pool disk1,disk2 vol mnt < pass
        echo one > mnt/f; n=$(cameleon rev mnt)
        cameleon snapshot mnt monday
        echo two > mnt/f; test "$(cat "mnt/f?rev=$n")" = one
        cameleon clone mnt/f mnt/g
        cameleon revert mnt/f --to monday; test "$(cat mnt/f)" = one
        cameleon wipe mnt/f --yes
        for round in 1 2; do
            test "$(cat mnt/g)" = two
            for gone in f "f?rev=$n" 'f?snap=monday' .cameleon/snapshots/monday/f; do test ! -e "mnt/$gone"; done
            cameleon unmount mnt
            cameleon check vol < pass
            cameleon mount vol mnt < pass
        done
        cameleon unmount mnt"#);
    assert_eq!(site.sh("stat -c %s disk1"), (4_u64 << 30).to_string());
}

#[test]
fn a_source_tree_and_its_git_repository_outlive_remounts_and_rm() {
    let site = Site::with_volume(2, "256M", "");
    let checkout = env!("CARGO_MANIFEST_DIR");
    let verify = "
        git -C mnt/project fsck --strict --no-dangling; test -z \"$(git -C mnt/project status --porcelain)\"
        test -z \"$(rsync -naHXci --delete --omit-dir-times --exclude=.git source/ mnt/project/)\"";
    let mount = site.mount();
    site.sh(&format!(
        "mkdir source; cp -a '{checkout}'/{{cli,crates,packaging,tests,Cargo.*}} source; cp -a source mnt/project
        git() {{ command git -C mnt/project -c user.name=Test -c user.email=test@example.org \"$@\"; }}
        git init -q; git add -A; git commit -qm first
        git rm -rq crates; git commit -qm second; git gc -q; git revert --no-edit HEAD
        rsync -a source/ mnt/project/"
    ));
    site.sh(verify);
    let before = site.sh("cameleon rev mnt");
    mount.unmount();

    let mount = site.mount();
    site.sh(verify);
    site.sh(&format!("rm -rf mnt/project; cameleon revert mnt/project --to {before}"));
    site.sh(verify);
    mount.unmount();
    site.sh("cameleon check vol < pass");
    let _mount = site.mount();
    site.sh(verify);
}

#[test]
fn log_lists_save_points_newest_first_for_deleted_paths_too() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir mnt/d; for n in 1 2 3; do echo $n > mnt/d/f; done; rm -r mnt/d");
    let log = site.json("cameleon log mnt/d/f --json");
    let entries = log.as_array().unwrap();
    assert!(entries.len() >= 4 && entries.is_sorted_by(|newer, older| newer["rev"].as_u64() > older["rev"].as_u64()));
    assert_eq!(entries[0].as_object().unwrap().keys().collect::<Vec<_>>(), ["kind", "path", "rev", "time"]);
    assert_eq!(entries[0]["path"], "d/f");
    assert_eq!(site.json("cd mnt; cameleon log d/f -n 2 --json"), json!(entries[..2]));
    assert!(site.json("cameleon log mnt/d/f --all --json").as_array().unwrap().len() > entries.len());
    assert_eq!(site.sh("cameleon log mnt/d/f | wc -l"), (entries.len() + 1).to_string());
}

#[test]
fn the_undo_that_revert_prints_works() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(r#"
        f=$'mnt/it\'s \xff'
        echo one > "$f"; cameleon snapshot mnt first; echo two > "$f"
        undo=$(cameleon revert "$f" --to first | tail -n 1); test "$(cat "$f")" = one
        eval "$undo"; test "$(cat "$f")" = two
        rm "$f"
        undo=$(cameleon revert "$f" --to first | tail -n 1); test "$(cat "$f")" = one
        eval "$undo"; test ! -e "$f""#);
}

#[test]
fn every_kind_of_point_is_accepted_and_bad_ones_change_nothing() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(r#"
        export TZ=XYZ-5:30
        echo one > mnt/f; n=$(cameleon rev mnt); cameleon snapshot mnt first
        sleep 0.05; now=$(date +%s.%N); sleep 0.05; echo two > mnt/f
        for point in $n first "$(date -d @$now +%FT%T.%N)" "$(date -d @$now '+%F %T.%N')" "$(date -ud @$now +%FT%T.%NZ)"; do
            cameleon clone mnt/f mnt/copy --at "$point"; test "$(cat mnt/copy)" = one; rm mnt/copy
        done
        cameleon clone mnt/f mnt/copy --at '0s ago'; test "$(cat mnt/copy)" = two"#);
    let before = site.sh("cameleon rev mnt");
    site.run("cameleon revert mnt/f --to 999999").exits(1).says("future");
    site.run("cameleon revert mnt/f --to tuesday").exits(1).says("snapshot --list");
    site.run("cameleon revert mnt/f --to 2026-13-45T10:00").exits(2).says("as a time");
    site.run("cameleon clone mnt/f mnt/copy").exits(1).says("exists");
    site.run("cameleon clone mnt/f outside").exits(1).says("outside the mount");
    site.run("cameleon snapshot mnt 42").exits(1).says("name");
    site.run("cameleon snapshot mnt '10m ago'").exits(1).says("name");
    site.run("cameleon snapshot mnt first").exits(1).says("exists");
    site.run("cameleon rev .").exits(1).says("not in a Cameleonica mount");
    assert_eq!(site.sh("cameleon rev mnt"), before);
}

#[test]
fn snapshots_are_listed_with_what_they_hold_and_deleted() {
    let site = Site::with_volume(1, "256M", "--keep off");
    let _mount = site.mount();
    site.sh(
        "head -c 2M /dev/urandom > mnt/f; cameleon snapshot mnt big; rm mnt/f; cameleon snapshot mnt; cameleon gc mnt",
    );
    let list = site.json("cameleon snapshot mnt --list --json");
    assert_eq!((list.as_array().unwrap().len(), &list[0]["name"]), (2, &json!("big")));
    assert!(list[0]["freed_bytes"].as_u64().unwrap() >= 2 << 20, "{list}");
    site.run("cameleon snapshot mnt --list").exits(0).prints("MiB");
    site.sh("cameleon snapshot mnt --delete big; test ! -e mnt/.cameleon/snapshots/big");
    site.run("cameleon snapshot mnt big --list").exits(2);
}

#[test]
fn diff_lists_a_tree_and_patches_a_text_file() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(r"
        seq 20 > mnt/text; printf 'caf\xe9\rlast' >> mnt/text; printf 'a\0' > mnt/binary; touch mnt/gone
        cameleon snapshot mnt before
        sed -i 's/^7$/seven/; s/last/end/' mnt/text; printf 'b\0' > mnt/binary; rm mnt/gone; echo new > mnt/new
        cameleon snapshot mnt after");
    let tree = site.run("cameleon diff mnt --from before").exits(0);
    tree.prints("modified    text\n").prints("removed     gone\n").prints("added       new\n");
    site.run("cameleon diff mnt/text --from before --to after").exits(0).prints(" 6\n-7\n+seven\n 8\n");
    site.sh(r"
        cp 'mnt/text?snap=before' old
        cameleon diff mnt/text --from before | patch --binary old
        cmp old mnt/text");
    site.run("cameleon diff mnt/new --from before").exits(0).prints("--- /dev/null\n").prints("+new\n");
    assert_eq!(site.sh("cameleon diff mnt/binary --from before"), "modified    binary");
    assert_eq!(site.sh("cameleon diff mnt/text --from after"), "");
    assert_eq!(site.json("cameleon diff mnt/text --from before --json")[0]["change"], "modified");
}

#[test]
fn wipe_lists_and_asks_first() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir mnt/d; head -c 100K /dev/urandom > mnt/d/secret; cameleon clone mnt/d/secret mnt/twin");
    site.run("cameleon wipe mnt/d --dry-run").exits(0).prints("d/secret").prints("twin");
    site.run("cameleon wipe mnt/d").exits(1).says("d/secret").says("--yes");
    site.run("echo no | cameleon wipe mnt/d").exits(1).says("nothing was changed");
    site.sh("cmp mnt/d/secret mnt/twin; cp mnt/twin expected");
    assert_eq!(site.json("echo y | cameleon wipe mnt/d --json")["stays"], json!(["twin"]));
    site.sh("test ! -e mnt/d; cmp mnt/twin expected");
}

#[test]
fn put_and_transaction_are_one_revision_or_none() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir mnt/d; head -c 3M /dev/urandom > big; echo old > mnt/d/a");
    let put = site.json("cameleon put mnt/d/a --json < big");
    site.sh(&format!("cmp big mnt/d/a; grep -x old 'mnt/d/a?rev={}'", put["rev"].as_u64().unwrap() - 1));

    site.run("cameleon transaction mnt/d -- sh -c 'rm a; exit 3'").exits(1).says("3").says("nothing was committed");
    site.run("cameleon transaction mnt/d -- no-such-program").exits(1).says("cannot run no-such-program");
    site.run(r#"cameleon transaction mnt/d -- sh -c "rm a; touch '$PWD/mnt/d/other'""#).exits(14);
    site.sh("cmp big mnt/d/a");

    let commit = site.json("cameleon transaction mnt/d --json -- sh -c 'echo noise; rm a other; touch b c'");
    assert_eq!(site.sh("ls mnt/d"), "b\nc");
    assert_eq!(site.sh(&format!("ls 'mnt/d?rev={}'", commit["rev"].as_u64().unwrap() - 1)), "a\nother");
}
