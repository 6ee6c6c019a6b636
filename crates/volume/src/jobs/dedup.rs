//! Finds equal data by keyed BLAKE3 and points the ranges, past ones too, at one copy of it.

use std::collections::{BTreeSet, HashMap};

use crate::catalog::keys::{Aspect, KeyParts, Table};
use crate::catalog::{ContentRange, Edit, Fact, INLINE_BYTES, Inode, Source};
use crate::changes::Changes;
use crate::observe::report;
use crate::space::Floor;
use crate::state::{State, scan, walk};
use crate::store::BLOCK_BYTES;
use crate::{Error, ExtentId, InodeId, Key, Progress, Result};

/// Data is compared in the pieces between multiples of this offset in its file.
const CHUNK_BYTES: u64 = BLOCK_BYTES as u64;
/// More chunks than this are split by their digest over several passes, which bounds the memory.
const CHUNKS_PER_PASS: u64 = 400_000;

struct Pass<'a> {
    state: &'a State,
    changes: &'a Changes,
    key: Key,
    /// This pass's number, and how many there are.
    turn: (u64, u64),
    first_copies: HashMap<[u8; 32], (ExtentId, u32)>,
    read_bytes: u64,
    shared_bytes: u64,
}

/// Returns how many bytes are newly shared. It sees only what has been committed.
pub fn dedup(state: &State, changes: &Changes, top: Inode, progress: Progress) -> Result<u64> {
    let (mut chunks, mut total_bytes) = (0, 0);
    scan::extents(state, |extent| {
        total_bytes += u64::from(extent.spans.held_bytes());
        chunks += u64::from(extent.spans.held_bytes()).div_ceil(CHUNK_BYTES);
        Ok(())
    })?;
    let (passes, key) = (chunks.div_ceil(CHUNKS_PER_PASS), state.store.fresh_key());
    let mut pass =
        Pass { state, changes, key, turn: (0, passes), first_copies: HashMap::new(), read_bytes: 0, shared_bytes: 0 };
    for turn in 0..passes {
        (pass.turn.0, pass.first_copies) = (turn, HashMap::new());
        let mut visit = |fact: Fact| {
            report(progress, pass.read_bytes.min(total_bytes * passes), total_bytes * passes)?;
            pass.share(&fact)
        };
        if top.id == InodeId::ROOT {
            let mut visit_range = |key: &[u8], value: &[u8]| match KeyParts(&key[1..]).subject()? {
                (_, Aspect::Range) => visit(Fact::decode(key, value)?),
                _ => Ok(()),
            };
            [Table::Live, Table::Past].into_iter().try_for_each(|table| scan::table(state, table, &mut visit_range))?;
        } else {
            let mut linked = BTreeSet::new();
            let mut is_first = |inode: Inode| inode.names == 1 || linked.insert(inode.id);
            walk(state, top, |inode| if is_first(inode) { scan::ranges(state, inode.id, &mut visit) } else { Ok(()) })?;
        }
    }
    Ok(pass.shared_bytes)
}

impl Pass<'_> {
    fn share(&mut self, fact: &Fact) -> Result<()> {
        let range = ContentRange::decode(&fact.key, &fact.body)?;
        let Source::Extent { id, start, len } = range.source else { return Ok(()) };
        let (Some(extent), mut data) = (self.state.extents.get(id)?, Vec::new()) else { return Ok(()) };
        match self.state.store.frames(&extent).read(start..start + len, &mut data) {
            Err(Error::Damaged(_)) => return Ok(()),
            outcome => outcome?,
        }
        self.read_bytes += u64::from(len);
        let (mut parts, mut moved_bytes, mut done): (Vec<ContentRange>, _, _) = (Vec::new(), 0, 0);
        while done < len {
            let offset = range.offset + u64::from(done);
            let chunk =
                &data[done as usize..][..(CHUNK_BYTES - offset % CHUNK_BYTES).min((len - done).into()) as usize];
            // Data with fewer copies, or in another tier, is no substitute.
            let class = crate::Policy { compression: None, ..extent.policy }.code();
            let (own, chunk_len) = ((id, start + done), chunk.len() as u32);
            let first = self.first_copy(class, chunk, own);
            moved_bytes += if first == own { 0 } else { u64::from(chunk_len) };
            match parts.last_mut().map(|part| &mut part.source) {
                Some(Source::Extent { id, start, len }) if (*id, *start + *len) == first => *len += chunk_len,
                _ => parts.push(ContentRange {
                    offset,
                    source: Source::Extent { id: first.0, start: first.1, len: chunk_len },
                }),
            }
            done += chunk_len;
        }
        if moved_bytes > 0 && self.changes.change(Floor::Deleting, |edit| repoint(edit, fact, &parts))? {
            self.shared_bytes += moved_bytes;
        }
        Ok(())
    }

    fn first_copy(&mut self, class: u64, chunk: &[u8], own: (ExtentId, u32)) -> (ExtentId, u32) {
        let digest = *blake3::Hasher::new_keyed(self.key.expose())
            .update(&class.to_le_bytes())
            .update(chunk)
            .finalize()
            .as_bytes();
        let is_mine = u64::from(u16::from_le_bytes([digest[0], digest[1]])) % self.turn.1 == self.turn.0;
        if is_mine && chunk.len() > INLINE_BYTES { *self.first_copies.entry(digest).or_insert(own) } else { own }
    }
}

/// Replaces a range by `parts`, with the same life, unless it or what they point at has gone meanwhile.
fn repoint(edit: &mut Edit, fact: &Fact, parts: &[ContentRange]) -> Result<bool> {
    if edit.stored_fact(&fact.key, fact.died)?.as_ref() != Some(fact) {
        return Ok(false);
    }
    for part in parts {
        if let Source::Extent { id, start, len } = part.source
            && edit.reader().shown(id)?.locate(start..start + len).is_none()
        {
            return Ok(false);
        }
    }
    edit.erase_fact(fact)?;
    for part in parts {
        part.extent().into_iter().try_for_each(|id| edit.mark_shared(id))?;
        edit.insert_fact(&Fact { key: part.key(fact.subject()?.0).to_vec(), body: part.body(), ..fact.clone() })?;
    }
    Ok(true)
}
