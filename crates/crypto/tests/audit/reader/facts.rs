//! From the live and past tables to every file at a revision.

use std::collections::BTreeMap;
use std::ops::Range;

use super::fields::{Fields, Time};
use super::{Pool, State};

/// All that a user can see of an inode.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct File {
    pub inode: u64,
    pub kind: u64,
    pub mode: u64,
    pub owner: [u64; 2],
    pub links: u64,
    pub size: u64,
    pub device: u64,
    pub content_revision: u64,
    /// Changed, modified, created and accessed.
    pub times: [Time; 4],
    pub xattrs: BTreeMap<Vec<u8>, Vec<u8>>,
    pub content: Vec<u8>,
}

/// By path. The top directory has the empty one.
pub type Tree = BTreeMap<String, File>;

pub(super) struct Fact<'a> {
    pub subject: &'a [u8],
    pub inode: u64,
    pub aspect: u64,
    /// What the aspect adds to the subject.
    pub detail: Fields<'a>,
    pub life: Range<u64>,
    pub is_pinned: bool,
    pub body: Fields<'a>,
}

/// The attributes that only the totals depend on.
pub(super) struct Standing {
    pub names: u64,
    pub transaction: u64,
}

impl<'a> Fact<'a> {
    fn new(subject: &'a [u8], life: Range<u64>, is_pinned: bool, body: Fields<'a>) -> Self {
        let mut detail = Fields(subject);
        let (inode, aspect) = (detail.number(), detail.number());
        Self { subject, inode, aspect, detail, life, is_pinned, body }
    }

    pub fn is_live(&self) -> bool {
        self.life.end == u64::MAX
    }

    pub fn attributes(&self) -> (File, Standing) {
        let mut body = self.body;
        let [flags, mode, uid, gid, names, subdirectories] = body.vars();
        let (kind, content_revision, size) = (flags % 8, body.near(self.life.start), body.var());
        body.near(if kind == 1 { 0 } else { size });
        let changed = body.time((0, 0));
        let modified = body.time(changed);
        let created = body.time(if kind == 1 { (0, 0) } else { changed });
        let times = [changed, modified, created, body.time(created)];
        let [_, device, _, transaction, _] = if flags & 32 != 0 { body.vars() } else { [0; 5] };
        body.end();
        let file = File {
            inode: self.inode,
            kind,
            mode,
            owner: [uid, gid],
            links: if kind == 1 { subdirectories + 2 } else { names },
            size,
            device,
            content_revision,
            times,
            ..File::default()
        };
        (file, Standing { names, transaction })
    }
}

impl State {
    pub(super) fn facts(&self) -> impl Iterator<Item = Fact<'_>> {
        let live = self.table(1).map(|(key, mut value)| {
            let born = value.var();
            Fact::new(key.0, born..u64::MAX, false, value)
        });
        live.chain(self.table(2).map(|(key, mut value)| {
            let (subject, died) = key.0.split_last_chunk().unwrap();
            let (died, head) = (u64::from_be_bytes(*died), value.var());
            Fact::new(subject, died - head / 2..died, head % 2 == 1, value)
        }))
    }
}

/// A state's facts by inode, with its extents opened.
pub struct Facts<'a> {
    state: &'a State,
    by_inode: BTreeMap<u64, Vec<Fact<'a>>>,
    held: BTreeMap<u64, Vec<u8>>,
}

impl<'a> Facts<'a> {
    pub fn new(pool: &Pool, state: &'a State) -> Self {
        let mut by_inode: BTreeMap<_, Vec<_>> = BTreeMap::new();
        state.facts().for_each(|fact| by_inode.entry(fact.inode).or_default().push(fact));
        let held = state.extents.iter().map(|(id, extent)| (*id, extent.held(pool).unwrap()));
        Self { state, by_inode, held: held.collect() }
    }

    pub fn tree(&self, revision: u64) -> Tree {
        let (mut tree, mut open) = (Tree::new(), vec![(String::new(), 1)]);
        while let Some((path, inode)) = open.pop() {
            let alive = |aspect| {
                let facts = self.by_inode[&inode].iter();
                facts.filter(move |fact| fact.aspect == aspect && fact.life.contains(&revision))
            };
            let (mut file, _) = alive(0).next().unwrap().attributes();
            file.xattrs = alive(2).map(|xattr| ({ xattr.detail }.name(), xattr.body.0.to_vec())).collect();
            file.content = vec![0; if file.kind == 1 { 0 } else { file.size as usize }];
            for range in alive(3) {
                let offset = ({ range.detail }.number() as usize).min(file.content.len());
                let (bytes, room) = (self.bytes_of(range.body), &mut file.content[offset..]);
                let len = bytes.len().min(room.len());
                room[..len].copy_from_slice(&bytes[..len]);
            }
            for entry in alive(4) {
                let name = String::from_utf8({ entry.detail }.name()).unwrap();
                let [_, child] = { entry.body }.vars();
                open.push((if inode == 1 { name } else { format!("{path}/{name}") }, child));
            }
            tree.insert(path, file);
        }
        tree
    }

    fn bytes_of(&self, mut range: Fields<'a>) -> &[u8] {
        match range.var() {
            0 => range.0,
            len => {
                let [start, id] = range.vars();
                &self.held[&id][self.state.extents[&id].position(start)..][..len as usize]
            }
        }
    }
}
