//! The `cameleon` command on a real machine's devices: loop devices, failing disks and small hosts.

#![allow(clippy::unwrap_used, reason = "a failure in a helper fails its test")]

#[path = "../harness/mod.rs"]
pub mod harness;

mod caches;
mod claims;
mod full_host;
mod headers;
mod images;

use harness::Site;

/// Makes `vol` on the site's pool, which may be yet to be made, with a file `f` that says "kept".
fn create_vault(site: &Site, size: &str) {
    site.sh(&format!(
        "cameleon mount --create --size {size} $CHEAP vol mnt < pass; echo kept > mnt/f; cameleon unmount mnt"
    ));
}

#[track_caller]
fn assert_kept(site: &Site, options: &str) {
    let mount = site.mount_with(options);
    site.sh("grep -x kept mnt/f");
    mount.unmount();
}
