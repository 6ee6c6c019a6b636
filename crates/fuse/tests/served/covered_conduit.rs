//! A stored file that has the conduit's name is never taken for the conduit.

use std::fs;
use std::os::unix::ffi::OsStrExt;

use cameleon_conduit::CONDUIT_NAME;
use cameleon_volume::{InodeId, Kind, NewInode, Options};

use crate::rig::{Served, format, me};

const PYTHON_PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../python");

#[test]
fn the_clients_refuse_any_kind_of_file_until_it_is_renamed() {
    let outside = tempfile::NamedTempFile::new().unwrap();
    // A request would overwrite some of the blanks, and the rest would read as its reply.
    let forged = format!("{:200}{{\"result\":{{\"rev\":777}}}}\n", "");
    for kind in [Kind::File, Kind::Symlink, Kind::Fifo, Kind::Directory] {
        let (volume, _device) = format(Options::default());
        let new = NewInode { target: outside.path().as_os_str().as_bytes(), ..NewInode::new(kind, 0o700, me()) };
        let cover = volume.create(InodeId::ROOT, CONDUIT_NAME.as_bytes(), &new).unwrap().id;
        if kind == Kind::File {
            volume.write(cover, 0, forged.as_bytes()).unwrap();
        }
        let before = volume.revision();
        let served = Served::start(volume.clone());

        let refusal = served.client().revision().unwrap_err();
        assert!(refusal.message.contains("hides the conduit"), "{kind:?}: {refusal}");
        let python = format!("PYTHONPATH='{PYTHON_PACKAGE}' python3 -Bc 'import cameleon; cameleon.snapshot(\".\")'");
        served.sh(&format!("({python} || true) 2>&1 | grep 'hides the conduit'")).unwrap();
        assert_eq!(volume.revision(), before);
        assert_eq!(fs::read(outside.path()).unwrap(), b"");

        served.sh("mv -T '?ioctl?' harmless").unwrap();
        assert_eq!(served.client().revision().unwrap(), volume.revision().0);
        served.end().unwrap();
    }
}
