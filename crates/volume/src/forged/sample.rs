//! A small volume that has something in every table but the doomed one.

use std::sync::Arc;

use cameleon_pool::fake::{self, FakeDevice};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::forge::Forge;
use crate::testing::TestSealer;
use crate::{
    Algorithm, Allocation, InodeId, Kind, NewInode, Options, Owner, RenameMode, Result, Settings, SteppingClock,
    Volume, XattrMode,
};

pub fn go_on(_: u64, _: u64) -> bool {
    true
}

pub fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    StdRng::seed_from_u64(len as u64).fill_bytes(&mut bytes);
    bytes
}

pub fn new(kind: Kind) -> NewInode<'static> {
    NewInode::new(kind, 0o755, Owner::default())
}

fn options() -> Options {
    Options { clock: Arc::new(SteppingClock::default()), cache_bytes: 4 << 20, ..Options::default() }
}

pub fn open(device: &FakeDevice, writable: bool) -> Result<Volume> {
    let lease = fake::open(std::slice::from_ref(device), 2, false)?.lease("v", writable)?;
    Volume::open(lease, TestSealer::shared(), options())
}

fn fill(volume: &Volume) -> Result<()> {
    let top = InodeId::ROOT;
    let directory = volume.create(top, b"d", &new(Kind::Directory))?.id;
    let inner = volume.create(directory, b"e", &new(Kind::Directory))?.id;
    let save = |directory, name: &[u8], content: &[u8]| {
        let file = volume.create(directory, name, &new(Kind::File))?.id;
        volume.write(file, 0, content).and_then(|()| volume.commit()).map(|_| file)
    };
    let file = save(directory, b"noise", &noise(20_000))?;
    let text = save(inner, b"text", &b"a line of text\n".repeat(600))?;
    let tiny = save(top, b"tiny", b"inline")?;
    save(top, b"gone", &noise(300))?;
    volume.create(inner, b"symlink", &NewInode { target: b"text", ..new(Kind::Symlink) })?;
    volume.set_xattr(text, b"user.note", b"value", XattrMode::Any)?;
    volume.link(tiny, inner, b"link")?;
    volume.snapshot("s")?;
    volume.write(file, 9000, &noise(500))?;
    volume.clone_path(b"d/noise", b"clone", None, &mut |_| {}, &mut go_on)?;
    volume.rename(inner, b"text", directory, b"text", RenameMode::Replace)?;
    volume.unlink(top, b"gone")?;
    volume.allocate(text, 0, 30_000, Allocation::Reserve { keep_size: true })?;
    volume.present().digest(file, Algorithm::Sha1, &mut go_on)?;
    volume.upkeep()?;
    let unnamed = volume.create_unnamed(top, &new(Kind::File))?.id;
    volume.write(unnamed, 0, &noise(200))?;
    volume.checkpoint()
}

/// Its device, as a crash after a checkpoint leaves it.
pub fn device() -> FakeDevice {
    let (pool, devices) = fake::pool(&[8 << 20], 1);
    let (lease, sealer) = (pool.create_volume("v", &[]).unwrap(), TestSealer::shared());
    Volume::format(lease, sealer, Settings::default(), Owner::default(), options()).unwrap();
    // Tiny pages make even this catalog several levels deep.
    let device = Forge::new(&devices[0]).with_manifest(|manifest| manifest.page_bytes = 400);
    fill(&open(&device, true).unwrap()).unwrap();
    device.fork()
}
