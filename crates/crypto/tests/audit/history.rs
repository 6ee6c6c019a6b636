//! Seeded histories in which a secret file and a secret tree live among bystanders.
//!
//! Every secret name has the name mark, and is or once was a name of something at [`SECRET_PATHS`].
//! Bystanders have plain names, and get secret content only in ways that are noted in `lent`.

use std::collections::BTreeSet;

use cameleon_volume::{
    Algorithm, Allocation, Compression, InodeId, Keep, Kind, NewInode, Owner, Point, RenameMode, Settings, Transaction,
    View, XattrMode,
};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt, SeedableRng};

use crate::reader::Key;
use crate::rig::{MIB, Rig, go_on};
use crate::search::{CONTENT_MARK, NAME_MARK, Token, tokens_in};

const FILE: &str = "papers/hush-name-of-a-file";
const TREE: &str = "hush-name-of-a-tree";
pub const SECRET_PATHS: [&[u8]; 2] = [FILE.as_bytes(), TREE.as_bytes()];

/// The longest write that is kept in the catalog, and so is copied where others are shared.
const INLINE_BYTES: usize = 128;
const DEDUP_BYTES: usize = 64 << 10;

/// `len` bytes of tokens. With noise between them, they do not compress.
pub fn secret(random: &mut StdRng, len: usize, has_noise: bool) -> Vec<u8> {
    let mut bytes = vec![0; len.next_multiple_of(size_of::<Token>())];
    random.fill_bytes(&mut bytes);
    for token in bytes.chunks_mut(size_of::<Token>()).step_by(if has_noise { 16 } else { 1 }) {
        token.iter_mut().for_each(|byte| *byte = b"0123456789abcdef"[usize::from(*byte % 16)]);
        token[..CONTENT_MARK.len()].copy_from_slice(CONTENT_MARK);
    }
    bytes
}

pub struct History {
    pub rig: Rig,
    random: StdRng,
    /// All tokens. A compressor's literals can join into others.
    pub written: BTreeSet<Token>,
    /// The tokens that some bystander was given.
    pub lent: BTreeSet<Token>,
    /// The tokens that a bystander may hold in storage of its own, unrelated to the secret's.
    pub unshared: BTreeSet<Token>,
    /// Of all content that had one stored.
    pub digests: BTreeSet<Key>,
    hard_links: Vec<String>,
    bystanders: Vec<String>,
    open_transaction: Option<Transaction>,
    pub open_view: Option<View>,
    names: u32,
}

impl History {
    pub fn new(seed: u64, steps: usize) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let (devices, copies) = [(1, 1), (2, 2), (2, 1)][seed as usize % 3];
        let compressions = [Compression::Zstd, Compression::Snappy, Compression::Off];
        let settings = Settings::default()
            .with_copies(copies)
            .with_compression(compressions[seed as usize / 3 % 3])
            .with_keep(if seed % 5 == 4 { Keep::Off } else { Keep::Forever })
            .with_grain_bytes(*[1, 16, 16, 4096].choose(&mut random).unwrap())
            .with_acceptable_waste_bytes(*[0, 0, 200].choose(&mut random).unwrap());
        let rig = Rig::new(&vec![32 * MIB; devices], settings);
        let (lent, unshared, digests, hard_links, bystanders, open_transaction, names) = Default::default();
        let mut history = Self {
            rig,
            random,
            lent,
            unshared,
            digests,
            hard_links,
            bystanders,
            open_transaction,
            open_view: None,
            written: BTreeSet::new(),
            names,
        };
        history.begin();
        (0..steps).for_each(|_| history.step());
        history.rig.commit().unwrap();
        history
    }

    fn begin(&mut self) {
        for directory in ["papers", TREE] {
            self.rig.make(directory, Kind::Directory);
        }
        let (content, owner) = (self.tokens(5000, false), Owner { uid: 1000, gid: 100 });
        self.rig.save(FILE, &content);
        let node = NewInode { device: 0x0103, ..NewInode::new(Kind::CharDevice, 0o4711, owner) };
        self.rig.create(InodeId::ROOT, b"node", &node).unwrap();
        self.add_bystander();
    }

    fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}-{}", self.names)
    }

    fn secret_name_in(&mut self, directory: &str) -> String {
        self.name(&format!("{directory}/{NAME_MARK}"))
    }

    fn length(&mut self) -> usize {
        let most = *[INLINE_BYTES, 2000, 2000, 20_000, 20_000, 150_000].choose(&mut self.random).unwrap();
        self.random.random_range(1..=most)
    }

    fn tokens(&mut self, len: usize, has_noise: bool) -> Vec<u8> {
        let bytes = secret(&mut self.random, len, has_noise);
        self.written.extend(tokens_in(&bytes));
        bytes
    }

    fn secret(&mut self) -> Vec<u8> {
        let (len, has_noise) = (self.length(), self.random.random());
        let bytes = self.tokens(len, has_noise);
        if len <= INLINE_BYTES {
            self.unshared.extend(tokens_in(&bytes));
        }
        bytes
    }

    fn plain(&mut self) -> Vec<u8> {
        let mut bytes = vec![0; self.length().next_multiple_of(size_of::<Token>())];
        self.random.fill_bytes(&mut bytes);
        bytes
    }

    /// An offset within a file that cuts no token.
    fn offset(&mut self, file: InodeId) -> u64 {
        let size = self.rig.present().attributes(file).unwrap().size;
        self.random.random_range(0..=size / 16) * 16
    }

    /// The secret file, or a regular file in the tree.
    fn secret_file(&mut self) -> String {
        let entries = self.rig.present().entries(self.rig.id(TREE), None, usize::MAX).unwrap();
        let files = entries.iter().filter(|entry| entry.kind == Kind::File);
        let names: Vec<_> = files.map(|entry| str::from_utf8(&entry.name).unwrap()).collect();
        let chosen = names.choose(&mut self.random).filter(|_| self.random.random());
        chosen.map_or(FILE.to_owned(), |name| format!("{TREE}/{name}"))
    }

    /// A file that loses the path must keep no other name, or it would rightly stay.
    fn drop_hard_links(&mut self) {
        self.hard_links.drain(..).for_each(|path| self.rig.rm(&path));
    }

    fn digest(&mut self, path: &str) {
        let digest = self.rig.present().digest(self.rig.id(path), Algorithm::Blake3, &mut go_on);
        if tokens_in(&self.rig.cat(path)).next().is_some() {
            self.digests.insert(digest.unwrap().try_into().unwrap());
        }
    }

    fn note_loan(&mut self, path: String) {
        let (view, file) = (self.rig.present(), self.rig.id(&path));
        self.lent.extend(tokens_in(&self.rig.cat(&path)));
        for name in view.xattr_names(file).unwrap() {
            self.lent.extend(tokens_in(&view.xattr(file, &name).unwrap()));
        }
        self.digest(&path);
        self.bystanders.push(path);
    }

    fn add_bystander(&mut self) {
        let (path, content) = (self.name("papers/plain"), self.plain());
        self.rig.save(&path, &content);
        self.bystanders.push(path);
    }

    fn step(&mut self) {
        match self.random.random_range(0..20) {
            0..5 => self.change_content(),
            5..9 => self.change_names(),
            9..12 => self.lend(),
            12..15 => self.change_bystander(),
            15 => self.transact(),
            _ => self.keep_house(),
        }
    }

    fn change_content(&mut self) {
        let (path, content) = (self.secret_file(), self.secret());
        let (file, choice) = (self.rig.id(&path), self.random.random_range(0..8));
        let offset = self.offset(file);
        match choice {
            0 => _ = self.rig.save(&path, &content),
            1 | 2 => self.rig.write(file, offset, &content).unwrap(),
            3 => (0..2).for_each(|_| _ = self.rig.append(file, &content).unwrap()),
            4 => self.rig.allocate(file, offset, 4096, Allocation::Zero { keep_size: false }).unwrap(),
            5 => {
                self.unshared.extend(tokens_in(&content[..16]));
                self.rig.set_xattr(file, b"user.note", &content[..16], XattrMode::Any).unwrap();
            }
            6 => {
                let mut put = self.rig.begin_put(path.as_bytes(), Owner::default(), 0o600).unwrap();
                put.write(&content).unwrap();
                put.commit(&mut |_| {}).unwrap();
            }
            _ => self.digest(&path),
        }
    }

    fn change_names(&mut self) {
        let (path, content) = (self.secret_file(), self.secret());
        let (outside, inside) = (self.secret_name_in("papers"), self.secret_name_in(TREE));
        match self.random.random_range(0..9) {
            0 | 1 => {
                self.drop_hard_links();
                self.rig.save(&outside, &content);
                self.rig.mv(&outside, &path);
            }
            2 | 3 => _ = self.rig.save(&inside, &content),
            4 => {
                let (directory, name) = self.rig.place(&outside);
                self.rig.link(self.rig.id(&path), directory, name).unwrap();
                self.hard_links.push(outside);
            }
            5 if path != FILE => {
                self.drop_hard_links();
                if self.random.random() { self.rig.mv(&path, &inside) } else { self.rig.rm(&path) }
            }
            6 => {
                let link = NewInode::new(Kind::Symlink, 0o777, Owner::default());
                let (directory, name) = (self.rig.make(&inside, Kind::Directory), NAME_MARK.as_bytes());
                self.rig.create(directory, name, &NewInode { target: &content[..16], ..link }).unwrap();
            }
            // It must not be deleted later, or it would rightly go with the tree.
            7 => {
                let (escaped, content) = (self.name("papers/plain"), self.plain());
                self.rig.save(&inside, &content);
                self.rig.mv(&inside, &escaped);
            }
            _ => {
                self.drop_hard_links();
                let path = *SECRET_PATHS.choose(&mut self.random).unwrap();
                let had_path = self.rig.kept().filter(|view| view.resolve(path).is_ok());
                let revisions: Vec<_> = had_path.map(|view| view.revision()).collect();
                let point = Point::Revision(*revisions.choose(&mut self.random).unwrap());
                self.rig.revert(path, &point, &mut |_| {}).unwrap();
            }
        }
    }

    fn lend(&mut self) {
        let (source, target) = (self.secret_file(), self.name("papers/plain"));
        let file = self.rig.id(&source);
        match self.random.random_range(0..5) {
            0 | 1 => self.rig.copy(&source, &target),
            2 | 3 => {
                let (offset, len) = (self.offset(file), self.offset(file) / 32 * 16);
                let target = self.rig.make(&target, Kind::File);
                self.rig.copy_range(self.rig.present(), file, offset, target, 0, len).unwrap();
            }
            _ => {
                let content = self.tokens(DEDUP_BYTES + 9000, true);
                let twin = [&content[..DEDUP_BYTES], &self.plain()].concat();
                self.unshared.extend(tokens_in(&twin));
                self.rig.save(&source, &content);
                self.rig.save(&target, &twin);
                assert!(self.rig.dedup(b"", &mut go_on).unwrap() >= DEDUP_BYTES as u64);
            }
        }
        self.note_loan(target);
    }

    fn change_bystander(&mut self) {
        let (index, content) = (self.random.random_range(0..self.bystanders.len()), self.plain());
        let path = self.bystanders[index].clone();
        let offset = self.offset(self.rig.id(&path));
        match self.random.random_range(0..5) {
            0 => _ = self.rig.save(&path, &content),
            1 | 2 => self.rig.write(self.rig.id(&path), offset, &content).unwrap(),
            3 if index > 0 => self.rig.rm(&self.bystanders.remove(index)),
            _ => self.add_bystander(),
        }
    }

    /// Changes the secret file in private, then commits, rolls back, or leaves that open.
    fn transact(&mut self) {
        self.drop_hard_links();
        let (content, draft) = (self.secret(), self.name(NAME_MARK));
        let transaction = self.rig.begin(b"papers", &mut go_on).unwrap();
        let (top, (_, name)) = (transaction.root(), self.rig.place(FILE));
        if self.random.random() {
            let new = NewInode::new(Kind::File, 0o600, Owner::default());
            self.rig.create(top, draft.as_bytes(), &new).unwrap();
            self.rig.rename(top, draft.as_bytes(), top, name, RenameMode::Replace).unwrap();
        }
        self.rig.append(self.rig.present().lookup(top, name).unwrap().id, &content).unwrap();
        match self.random.random_range(0..4) {
            0 => drop(transaction),
            1 => self.open_transaction = Some(transaction),
            _ => _ = transaction.commit(&mut |_| {}).unwrap(),
        }
    }

    fn keep_house(&mut self) {
        let (name, choice) = (self.name("snapshot"), self.random.random_range(0..13));
        let rig = &self.rig;
        match choice {
            0..3 => _ = rig.commit().unwrap(),
            3 | 4 => rig.checkpoint().unwrap(),
            5 | 6 => _ = rig.snapshot(&name).unwrap(),
            7 => rig.snapshots().iter().take(1).for_each(|old| rig.delete_snapshot(&old.name).unwrap()),
            8 => rig.drop_history(),
            9 => _ = rig.defrag(b"", &mut go_on).unwrap(),
            10 => _ = rig.upkeep().unwrap(),
            11 => self.open_view = rig.kept().last(),
            _ => {
                rig.commit().unwrap();
                (self.rig, self.open_transaction, self.open_view) = (rig.remount(), None, None);
            }
        }
    }

    /// As `rm -r` would. History keeps what it removes.
    pub fn remove_secrets(&mut self) {
        self.rig.set_keep(Keep::Forever).unwrap();
        self.drop_hard_links();
        [FILE, TREE].into_iter().for_each(|path| self.rig.rm(path));
        self.rig.checkpoint().unwrap();
    }
}
