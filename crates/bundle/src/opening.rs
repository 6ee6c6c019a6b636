//! Decides from which head a bundle goes on, and whether this process may write it.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cameleon_pool::{Error, Result};

use crate::backlog::Backlog;
use crate::bundle::Bundle;
use crate::cache::Cache;
use crate::heads::{self, Choice, Head, Holder, MAX_DEVICE_BYTES, Seat, Sides, Sweep};
use crate::local::{Lock, Memory, make_directories};
use crate::map::Map;
use crate::name::{Session, Stamp};
use crate::objects::Objects;
use crate::settings::Settings;
use crate::spool::{Spool, base};
use crate::store::{Remote, Store, Version};
use crate::upload::Uploader;
use crate::writer::Writer;

/// For a server that may be about to exit.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
/// What a directory's changes may take of memory before writers wait.
const MEMORY_SPOOL_BYTES: u64 = 48 << 20;
/// What sync clients and desktops put into an empty directory.
const CLUTTER: [&str; 4] = ["desktop.ini", "thumbs.db", "lost+found", "icon\r"];

/// What a bundle is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// One state of it, whatever a writer does meanwhile.
    Read,
    /// As its only writer.
    Write,
    /// The same, and if there is none yet, one of this size is made. With `force`, also among other data.
    #[allow(missing_docs, reason = "the variant documents them")]
    Create { size: Option<u64>, force: bool },
}

pub(crate) struct Opening<'a> {
    pub name: &'a Path,
    pub store: Arc<dyn Store>,
    pub settings: &'a Settings,
    pub purpose: Purpose,
    pub warn: &'a dyn Fn(String),
}

struct Found {
    head: Head,
    version: Option<Version>,
    /// All the heads in a directory.
    stamps: Vec<Stamp>,
}

impl Opening<'_> {
    pub fn open(&self) -> Result<Bundle> {
        let place_lock = self.lock(&self.store.fingerprint())?;
        let found = match self.store.remote() {
            Some(remote) => self.find_swapped(remote)?,
            None => self.find_listed()?,
        };
        let found = found.map_or_else(|| self.begin(), Ok)?;
        let memory = self.settings.machine().memory(&*self.store, found.head.bundle);
        // The same remote store may be reached by several routes.
        let locks = [place_lock, self.lock(memory.name.as_bytes())?];
        let cache = self.store.remote().map(|_| {
            // Without it, reading is only slower.
            let _ = make_directories(&memory.copies());
            Arc::new(Cache::new(memory.copies(), self.settings.cache_bytes))
        });
        let map = Arc::new(Map::new(Objects::new(Arc::clone(&self.store), cache.clone())));
        if self.purpose == Purpose::Read {
            let backlog = Arc::new(Backlog::new(self.spool_to_read(found.head, &memory)?, cache));
            return Bundle::new(self.name, map, backlog, None).map_err(|error| self.failed(error));
        }
        let (found, holder, spool) = self.take_place(found, &memory)?;
        let given_up = memory.other_spools(spool.directory()).map_err(|error| self.unreadable(error))?;
        let (backlog, Found { head, version, stamps }) = (Arc::new(Backlog::new(spool, cache)), found);
        let next_sequence = stamps.first().unwrap_or(&head.stamp()).sequence + 1;
        let grace = self.settings.grace(self.store.remote().is_some());
        let uploader = Uploader::new(Arc::clone(&map), memory, Seat { version }, grace, head, next_sequence);
        let flush_uploads = self.store.remote().is_none() || self.settings.waits_for_uploads;
        let locks = locks.into_iter().flatten().collect();
        let writer =
            Writer::new(uploader, holder, Arc::clone(&backlog), given_up, locks, flush_uploads, self.settings.patience);
        Bundle::new(self.name, map, backlog, Some(writer)).map_err(|error| self.failed(error))
    }

    fn lock(&self, subject: &[u8]) -> Result<Option<Lock>> {
        if self.purpose == Purpose::Read {
            return Ok(None);
        }
        let lock = self.settings.machine().lock(subject, LOCK_PATIENCE).map_err(|error| self.failed(error))?;
        let busy = "is being written by another process here, and a bundle has one writer at a time; unmount its \
                    volume, or only read, as with `cameleon mount --read-only`";
        lock.map(Some).ok_or_else(|| Error::OtherWriter(format!("{:?} {busy}", self.name)))
    }

    fn find_swapped(&self, remote: &dyn Remote) -> Result<Option<Found>> {
        let found = heads::load_swapped(remote).map_err(|error| self.failed(error))?;
        Ok(found.map(|(head, version)| Found { head, version: Some(version), stamps: Vec::new() }))
    }

    fn find_listed(&self) -> Result<Option<Found>> {
        let map = Map::new(Objects::new(Arc::clone(&self.store), None));
        let sides = Sides::survey(&map).map_err(|error| self.failed(error))?;
        if sides.stamps.is_empty() {
            return Ok(None);
        }
        let named = self.settings.side.as_deref().and_then(Stamp::parse).filter(|side| sides.stamps.contains(side));
        let is_tip = |side| sides.tips.iter().any(|tip| tip.stamp() == side);
        let mut head = match named {
            Some(side) if self.purpose == Purpose::Read || (self.settings.take_over && is_tip(side)) => {
                sides.load(side).map_err(|error| self.failed(error))?
            }
            Some(side) if !is_tip(side) => {
                (self.warn)(format!("CAMELEON_SIDE is ignored, since {:?} has gone on from {side}", self.name));
                self.choose(&sides)?
            }
            _ => self.choose(&sides)?,
        };
        if self.purpose != Purpose::Read && sides.stamps.iter().any(|stamp| !head.lineage.includes(*stamp)) {
            // The other sides become ancestors, so their objects are garbage.
            sides.stamps.iter().for_each(|stamp| head.lineage.add(*stamp));
            (head.short_sweep, head.long_sweep) = (Sweep::default(), Sweep::default());
            // Their grace period starts now.
            head.state.time = crate::upload::now();
        }
        Ok(Some(Found { head, version: None, stamps: sides.stamps }))
    }

    fn choose(&self, sides: &Sides) -> Result<Head> {
        let known = sides.tips.first().and_then(|tip| self.settings.machine().memory(&*self.store, tip.bundle).head());
        let is_own = |tip: &&Head| known.as_ref().is_some_and(|known| tip.lineage.includes(known.stamp()));
        let tip = sides.tips.iter().find(is_own).or(sides.tips.first());
        if let Some(tip) = tip.filter(|_| sides.tips.len() > 1) {
            let names = Vec::from_iter(sides.tips.iter().map(|tip| tip.stamp().to_string()));
            self.refuse_to_write(&names, &tip.stamp().to_string(), "was written on two machines apart")?;
        }
        let (obstacle, older) = match sides.choose(tip, known.as_ref()).map_err(|error| self.failed(error))? {
            Choice::Newest(head) => return Ok(head),
            Choice::Incomplete(obstacle, older) => (obstacle, older),
        };
        let as_it_is = tip.map(|tip| {
            format!(
                ". If that is lost for good, CAMELEON_SIDE={} reads the rest, and with --take-over goes on",
                tip.stamp()
            )
        });
        let trouble =
            format!("it has not fully arrived: {obstacle}; let the sync finish{}", as_it_is.unwrap_or_default());
        match older.filter(|_| self.purpose == Purpose::Read) {
            Some(head) => {
                (self.warn)(format!("reading an earlier state of {:?}, since {trouble}", self.name));
                Ok(head)
            }
            None => Err(self.failed(io::Error::other(trouble))),
        }
    }

    /// A reader is only told.
    fn refuse_to_write(&self, sides: &[String], read: &str, cause: &str) -> Result<()> {
        let message = format!(
            "{:?} {cause}, and has the sides {}. With CAMELEON_SIDE set to one, `cameleon mount --read-only` and \
             `cameleon dump` read that side. Save what you need; then `cameleon mount --take-over` goes on from it, \
             and gives up the rest",
            self.name,
            sides.join(" and ")
        );
        match self.purpose {
            Purpose::Read => (self.warn)(format!("{message}. Reading the side {read}")),
            _ => return Err(Error::WrittenApart(message)),
        }
        Ok(())
    }

    /// There is no head.
    fn begin(&self) -> Result<Found> {
        let mut names = self.store.list("").map_err(|error| self.failed(error))?;
        names.retain(|name| !name.starts_with('.') && !CLUTTER.contains(&&*name.to_lowercase()));
        let is_forced = matches!(self.purpose, Purpose::Create { force: true, .. });
        if !is_forced && names.iter().any(|name| !heads::is_own_name(name)) {
            let advice = "holds other data, and no bundle; check the name, or make the bundle in a place of its own";
            return Err(self.failed(io::Error::other(format!("it {advice}"))));
        } else if !is_forced && !names.is_empty() {
            return Err(self.failed(io::Error::other("its head is missing; if it is being synced, let that finish")));
        }
        let Purpose::Create { size, .. } = self.purpose else { return Err(Error::Blank(self.name.to_owned())) };
        let size = size.ok_or_else(|| Error::NotFound(self.name.to_owned()))?;
        if size > MAX_DEVICE_BYTES {
            return Err(Error::TooLarge(self.name.to_owned()));
        }
        if let Some(remote) = self.store.remote() {
            heads::test_swapping(&*self.store, remote).map_err(|error| self.failed(error))?;
        }
        Ok(Found { head: Head::blank(size), version: None, stamps: Vec::new() })
    }

    fn spool_to_read(&self, head: Head, memory: &Memory) -> Result<Spool> {
        let side = self.settings.side.as_deref();
        let stranded = if side == Some("store") { None } else { self.stranded(&head, memory)? };
        match stranded {
            Some(stranded) if side == Some("local") => Ok(stranded),
            Some(stranded) => self.refuse_stranded().map(|()| stranded),
            None => self.recover(head, memory),
        }
    }

    /// Refuses unless this process may be the next writer.
    fn take_place(&self, mut found: Found, memory: &Memory) -> Result<(Found, Holder, Spool)> {
        let Settings { take_over, side, .. } = self.settings;
        let machine = self.settings.machine().id().map_err(|error| self.failed(error))?;
        let (head, is_remote) = (&mut found.head, self.store.remote().is_some());
        let own = head.holder.filter(|holder| holder.machine == machine);
        if head.holder.is_some() && own.is_none() && !take_over {
            return Err(Error::OtherWriter(format!(
                "{:?} is being written by another machine; unmount it there, or only read, as with `cameleon mount \
                 --read-only`. If that machine has died, `cameleon mount --take-over` goes on from what it uploaded",
                self.name
            )));
        }
        if !(*take_over && side.as_deref() == Some("store")) && self.stranded(head, memory)?.is_some() {
            self.refuse_stranded()?;
        }
        if own.is_some() || (head.holder.is_some() && is_remote) {
            // That writer will put no other head, so what it stored for one is garbage, in whichever folder.
            head.lineage.add(Stamp { sequence: head.stamp().sequence + 1, ..head.stamp() });
            head.long_sweep.swept = 0;
        }
        head.lineage.prune(&found.stamps);
        // Also under another id: the state directory may have been lost, and the cache not.
        let resumed = head.holder.filter(|holder| is_remote && memory.spool(holder.spool).is_dir());
        if own.is_some() && is_remote && resumed.is_none() {
            if !take_over {
                return Err(Error::OtherWriter(format!(
                    "{:?} was not closed, and its local cache is missing from {:?}; bring that back, or set \
                     XDG_CACHE_HOME as it was. If it is lost, `cameleon mount --take-over` goes on from what was uploaded",
                    self.name, self.settings.cache_directory
                )));
            }
            (self.warn)(format!(
                "{:?} was not closed, and its local cache is gone, with all that was not uploaded; if it is one of \
                 several devices, run `cameleon scrub`",
                self.name
            ));
        }
        let holder = resumed.map_or_else(
            || Holder { machine, spool: Session::random(), next_epoch: 0 },
            |holder| Holder { machine, ..holder },
        );
        let spool = self.recover(Head { holder: Some(holder), ..head.clone() }, memory)?;
        Ok((found, holder, spool))
    }

    /// The changes that this machine had not uploaded when another took over, on the head that they belong to.
    fn stranded(&self, head: &Head, memory: &Memory) -> Result<Option<Spool>> {
        let (named, mut stranded) = (head.holder.map(|holder| memory.spool(holder.spool)), Vec::new());
        for directory in memory.other_spools(named.as_deref()).map_err(|error| self.unreadable(error))? {
            match base::load(&directory) {
                Some(base) => stranded.push(self.recover(base, memory)?),
                None if Spool::has_epochs(&directory).map_err(|error| self.unreadable(error))? => {
                    return Err(self.unreadable(io::Error::other(format!(
                        "{directory:?} has changes, but not the head that they belong to; CAMELEON_SIDE=store reads \
                         without them, and with --take-over gives them up"
                    ))));
                }
                None => {}
            }
        }
        Ok(stranded.into_iter().filter(Spool::has_changes).max_by_key(|spool| spool.base.stamp()))
    }

    fn refuse_stranded(&self) -> Result<()> {
        let cause = "was taken over while this machine had changes to upload";
        let refused = self.refuse_to_write(&["local".into(), "store".into()], "local", cause);
        refused.map_err(|error| Error::WrittenApart(format!("{error}; here that can only be the side store")))
    }

    fn recover(&self, head: Head, memory: &Memory) -> Result<Spool> {
        let next_epoch = head.holder.map_or(0, |holder| holder.next_epoch);
        let Some(holder) = head.holder.filter(|_| self.store.remote().is_some()) else {
            return Ok(Spool::new(head, None, MEMORY_SPOOL_BYTES, next_epoch));
        };
        let mut spool =
            Spool::new(head, Some(memory.spool(holder.spool)), self.settings.cache_bytes / 4 * 3, next_epoch);
        spool.recover().map(|()| spool).map_err(|error| self.unreadable(error))
    }

    fn unreadable(&self, error: io::Error) -> Error {
        self.failed(io::Error::other(format!("cannot read the local cache: {error}")))
    }

    fn failed(&self, error: io::Error) -> Error {
        Error::Io { action: "open", path: self.name.to_owned(), error }
    }
}
