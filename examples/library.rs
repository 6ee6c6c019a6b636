//! Keeps a versioned file in an encrypted image, with no mount and no FUSE.
//!
//! ```sh
//! echo 'a passphrase' | cargo run --example library -- new.img
//! ```

use std::error::Error;
use std::path::PathBuf;

use cameleon_crypto::{Access, KdfCost, Passphrase, Protection};
use cameleon_pool::{CreateOptions, Pool};
use cameleon_volume::{InodeId, Kind, NewInode, Options, Owner, Point, Settings, View};

fn main() -> Result<(), Box<dyn Error>> {
    let image = PathBuf::from(std::env::args_os().nth(1).ok_or("name a new image file")?);
    let passphrase = Passphrase::from_reader(std::io::stdin())?;
    let owner = Owner { uid: rustix::process::getuid().as_raw(), gid: rustix::process::getgid().as_raw() };

    let size = CreateOptions::default().with_size(64 << 20);
    let pool = Pool::create(&[image], size)?;
    let access = Access::listed(&pool, "vol", Some(&passphrase));
    let protection = Protection::Encrypted(KdfCost::default());
    let volume = access.create(protection, Settings::default(), owner, Options::default())?;

    let file = volume.create(InodeId::ROOT, b"notes", &NewInode::new(Kind::File, 0o644, owner))?;
    volume.write(file.id, 0, b"first draft")?;
    let first = Point::Revision(volume.commit()?);
    volume.write(file.id, 0, b"final words")?;

    println!("now: {}", notes(volume.present())?);
    println!("then: {}", notes(&volume.view(&first)?)?);
    volume.revert(b"notes", &first, &mut |_| {})?;
    println!("reverted: {}", notes(volume.present())?);
    Ok(volume.close()?)
}

fn notes(view: &View) -> Result<String, Box<dyn Error>> {
    let file = view.resolve(b"notes")?;
    Ok(String::from_utf8(view.read(file.id, 0, file.size.try_into()?)?)?)
}
