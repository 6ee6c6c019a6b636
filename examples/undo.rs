//! Snapshots, replaces, clones, reverts and wipes a file through the conduit of a mount.
//!
//! ```sh
//! cargo run --example undo -- ~/Vault
//! ```

use std::error::Error;
use std::fs;
use std::path::PathBuf;

use cameleon_conduit::{Mount, Point};

fn main() -> Result<(), Box<dyn Error>> {
    let parent = PathBuf::from(std::env::args_os().nth(1).ok_or("name a directory in a mount")?);
    let mut mount = Mount::reached_by(&parent)?;
    // A directory of its own, so that the wipe can reach nothing else that is there now.
    let directory = parent.join(format!("undo-example-{}", mount.revision()?));
    fs::create_dir(&directory)?;
    let (letter, copy) = (directory.join("letter"), directory.join("copy"));

    mount.put(&letter, &b"Dear Sir"[..])?;
    let snapshot = mount.snapshot(None)?;
    mount.put(&letter, &b"Hey you"[..])?;
    mount.clone_path(&letter, &copy, None)?;

    let reverted = mount.revert(&letter, &Point::Snapshot(snapshot.name.clone()))?;
    println!("letter: {}", fs::read_to_string(&letter)?);
    println!("copy: {}", fs::read_to_string(&copy)?);
    let replaced = directory.join(format!("letter?rev={}", reverted.undo));
    println!("before the revert: {}", fs::read_to_string(&replaced)?);

    mount.delete_snapshot(&snapshot.name)?;
    mount.wipe(&[&directory])?;
    println!("after the wipe: {}", if replaced.exists() { "still there" } else { "gone" });
    Ok(())
}
