//! Digests of content. Each is stored with the revision of the content that it is of.

use sha2::Digest;

use super::read_ahead::ReadAhead;
use crate::catalog::keys::{KeyParts, Note, Table};
use crate::catalog::{Edit, Inode};
use crate::changes::{Changes, Editor};
use crate::codec::{Decoder, Encode};
use crate::ids::At;
use crate::observe::report;
use crate::space::Floor;
use crate::state::{StateView, read, scan};
use crate::{InodeId, Progress, Result, Revision};

const CHUNK_BYTES: usize = 1 << 20;

/// A hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// BLAKE3.
    Blake3,
    /// SHA-256.
    Sha256,
    /// SHA-1.
    Sha1,
}

pub fn digest(
    view: &StateView,
    read_ahead: &ReadAhead,
    changes: &Changes,
    id: InodeId,
    algorithm: Algorithm,
    progress: Progress,
) -> Result<Vec<u8>> {
    let (view, key) = (view.frozen_for(id)?, Note::Digest.of(id).number(algorithm as u64));
    let inode = view.with(|reader| reader.inode(id))?.require_file()?;
    let decode = |value: &[u8]| {
        let mut input = Decoder::new(value, "digest");
        Ok((Revision(input.number()?), input.rest().to_vec()))
    };
    let stored = view.with(|reader| reader.record(&key, decode))?;
    if let Some((_, digest)) = stored.filter(|(revision, _)| *revision == inode.content_revision) {
        return Ok(digest);
    }
    let mut feed = |update: &mut dyn FnMut(&[u8])| {
        let mut chunk = Vec::new();
        (0..inode.size).step_by(CHUNK_BYTES).try_for_each(|offset| {
            report(progress, offset, inode.size)?;
            read_ahead.hint(view.at(), id, offset);
            chunk.clear();
            read::read(&view.state, view.at(), id, offset, CHUNK_BYTES, &mut chunk).map(|()| update(&chunk))
        })
    };
    let digest = match algorithm {
        Algorithm::Blake3 => {
            let mut hasher = blake3::Hasher::new();
            feed(&mut |bytes| _ = hasher.update(bytes))?;
            hasher.finalize().as_bytes().to_vec()
        }
        Algorithm::Sha256 => hash_with::<sha2::Sha256>(feed)?,
        Algorithm::Sha1 => hash_with::<sha1::Sha1>(feed)?,
    };

    // Storing it only saves time, so a volume that is full or read-only does without.
    let _ = changes.shared().change_if_room(Floor::Naming, |edit| {
        let now = edit.inode(id)?;
        let is_current = !now.is_private() && now.names > 0 && now.content_revision == inode.content_revision;
        is_current.then(|| store(edit, &now, algorithm, &digest)).transpose()
    });
    Ok(digest)
}

/// Stores the digest of an inode's present content.
pub(super) fn store(edit: &mut Edit, inode: &Inode, algorithm: Algorithm, digest: &[u8]) -> Result<()> {
    let mut value = Vec::new();
    value.put(inode.content_revision.0);
    value.extend_from_slice(digest);
    edit.put(&Note::Digest.of(inode.id).number(algorithm as u64), Some(&value)).map(drop)
}

/// Removes the digests of content that their files no longer have.
pub fn drop_outdated(editor: &Editor) -> Result<()> {
    scan::table(&editor.state, Table::Notes, |key, value| {
        let mut parts = KeyParts::after(&Table::Notes.key(), key);
        let id = parts.inode()?;
        if parts.number()? != Note::Digest as u64 {
            return Ok(());
        }
        let revision = Revision(Decoder::new(value, "digest").number()?);
        match editor.state.read(At::Now, |reader| reader.try_inode(id))? {
            Some(inode) if inode.content_revision == revision => Ok(()),
            _ => editor.step(None, |edit| edit.put(key, None).map(drop)),
        }
    })
}

fn hash_with<H: Digest>(feed: impl FnOnce(&mut dyn FnMut(&[u8])) -> Result<()>) -> Result<Vec<u8>> {
    let mut hasher = H::new();
    feed(&mut |bytes| hasher.update(bytes))?;
    Ok(hasher.finalize().to_vec())
}
