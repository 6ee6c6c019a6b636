//! Real mounts on bundles: in directories, and on a real S3 server.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[path = "../harness/mod.rs"]
pub mod harness;

mod directory;
#[cfg(feature = "s3")]
mod s3;

use harness::Site;

/// Runs a script with the functions of `prelude.sh`, in a network that has only loopback.
#[track_caller]
fn run(script: &str) {
    let site = Site::empty();
    std::fs::write(site.join("proxy.py"), include_str!("proxy.py")).unwrap();
    std::fs::write(site.join("script"), [include_str!("prelude.sh"), script].concat()).unwrap();
    site.run_apart("unshare --net bash -Eeuo pipefail script").exits(0);
}
