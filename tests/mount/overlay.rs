//! A mount as a layer of overlayfs.

use crate::harness::Site;

const OVERLAY: &str = r#"mount -t overlay layers top -o "redirect_dir=on,upperdir=$PWD/mnt/up,workdir=$PWD/mnt/work"#;

#[test]
fn an_upper_layer_keeps_copies_whiteouts_and_renamed_directories() {
    let site = Site::new();
    let mount = site.mount();
    let survey = "(cd top; find . -mindepth 1 -printf '%p %m\\n' | sort; cat f e/g moved; getfattr -d f)";
    let before = site.sh(&format!(
        r#"mkdir -p top mnt/up mnt/work low/d low/emptied; echo old | tee low/{{f,d/g,gone,name,emptied/x}} >&2
        setfattr -n user.low -v 1 low/f; {OVERLAY},lowerdir=$PWD/low"
        (cd top; echo new >> f; setfattr -n user.up -v 2 f; rm -r gone emptied; mkdir emptied; mv d e; mv name moved)
        {survey}; umount top"#
    ));
    let names = Vec::from_iter(before.lines().filter_map(|line| line.strip_prefix("./")?.split(' ').next()));
    assert_eq!(names, ["e", "e/g", "emptied", "f", "moved"]);
    assert!(before.contains("old\nnew\nold\nold") && before.contains("user.low") && before.contains("user.up"));
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh(&format!("{OVERLAY},lowerdir=$PWD/low\"; {survey}; umount top")), before);
}
