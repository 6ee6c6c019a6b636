//! A store in memory that fails as real ones do, for tests.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::store::{Remote, Store, Version};

/// What a fake store stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A directory.
    Folder,
    /// A bucket.
    Bucket,
    /// A bucket that keeps whatever is replaced or deleted.
    VersionedBucket,
}

/// A key and its new content, or `None` for a deletion.
pub type Event = (String, Option<Arc<Vec<u8>>>);

/// How a store misbehaves.
#[derive(Clone, Copy, Default)]
pub struct Faults {
    /// Every request fails.
    pub is_offline: bool,
    /// Requests overtake each other. Of a bucket's writes, some are lost, some lose their reply, and some arrive late.
    pub is_flaky: bool,
    /// Conditions on writes are ignored.
    pub ignores_conditions: bool,
    /// Old versions cannot be deleted.
    pub locks_versions: bool,
    /// Nothing can be deleted.
    pub refuses_deletions: bool,
}

/// See the module.
pub struct FakeStore {
    kind: Kind,
    state: Mutex<State>,
}

struct State {
    objects: BTreeMap<String, Arc<Vec<u8>>>,
    versions: Vec<(String, Arc<Vec<u8>>)>,
    events: Vec<Event>,
    /// Each with the version that it expects, if it is a swap.
    late: Vec<(Event, Option<Option<Version>>)>,
    faults: Faults,
    dice: StdRng,
    has_just_failed: bool,
    requests: u64,
}

impl FakeStore {
    /// The store that these events make.
    pub fn new(kind: Kind, seed: u64, events: &[Event]) -> Arc<Self> {
        let (objects, versions, late, faults) = Default::default();
        let dice = StdRng::seed_from_u64(seed);
        let mut state =
            State { objects, versions, events: Vec::new(), late, faults, dice, has_just_failed: false, requests: 0 };
        events.iter().for_each(|event| state.apply(kind, event.clone()));
        Arc::new(Self { kind, state: Mutex::new(state) })
    }

    /// From now on.
    pub fn set_faults(&self, faults: Faults) {
        self.state.lock().faults = faults;
    }

    /// All that has changed it, in order.
    pub fn events(&self) -> Vec<Event> {
        self.state.lock().events.clone()
    }

    /// How many requests it has had.
    pub fn requests(&self) -> u64 {
        self.state.lock().requests
    }

    /// Every object, and every version that is kept.
    pub fn remains(&self) -> Vec<(String, Arc<Vec<u8>>)> {
        let state = self.state.lock();
        state.objects.clone().into_iter().chain(state.versions.clone()).collect()
    }

    fn request(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state.lock();
        state.requests += 1;
        if state.faults.is_flaky {
            let delay = Duration::from_micros(state.dice.random_range(0..300));
            MutexGuard::unlocked(&mut state, || std::thread::sleep(delay));
        }
        if state.faults.is_offline {
            return Err(io::Error::other("the fake network is down"));
        }
        if state.dice.random_ratio(1, 8)
            && let Some((event, condition)) = state.late.pop()
        {
            state.apply_if(self.kind, event, condition);
        }
        Ok(state)
    }

    /// Returns whether the condition held.
    fn change(&self, event: Event, condition: Option<Option<Version>>) -> io::Result<bool> {
        let mut state = self.request()?;
        let may_fail = state.faults.is_flaky && self.kind != Kind::Folder && !state.has_just_failed;
        state.has_just_failed = may_fail && state.dice.random_ratio(1, 16);
        if !state.has_just_failed {
            return Ok(state.apply_if(self.kind, event, condition));
        }
        match state.dice.random_range(0..3) {
            0 => {}
            1 => _ = state.apply_if(self.kind, event, condition),
            _ => state.late.push((event, condition)),
        }
        Err(io::Error::other("the fake connection broke"))
    }
}

impl State {
    fn apply_if(&mut self, kind: Kind, event: Event, condition: Option<Option<Version>>) -> bool {
        let present = self.objects.get(&event.0).map(|bytes| version_of(bytes));
        let holds = self.faults.ignores_conditions || condition.is_none_or(|expected| expected == present);
        holds.then(|| self.apply(kind, event)).is_some()
    }

    fn apply(&mut self, kind: Kind, (key, content): Event) {
        let old = match &content {
            Some(bytes) => self.objects.insert(key.clone(), Arc::clone(bytes)),
            None => self.objects.remove(&key),
        };
        self.versions.extend(old.filter(|_| kind == Kind::VersionedBucket).map(|old| (key.clone(), old)));
        self.events.push((key, content));
    }
}

fn version_of(bytes: &[u8]) -> Version {
    Version(blake3::hash(bytes).to_string())
}

impl Store for FakeStore {
    fn fingerprint(&self) -> Vec<u8> {
        std::ptr::from_ref(self).addr().to_le_bytes().into()
    }

    fn lasting_name(&self) -> Vec<u8> {
        b"fake".into()
    }

    fn get(&self, key: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        let bytes = self.request()?.objects.get(key).cloned().ok_or(ErrorKind::NotFound)?;
        let [start, end] = [range.start, range.end].map(|offset| bytes.len().min(offset as usize));
        Ok(bytes[start..end].to_vec())
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        Ok(self.request()?.objects.get(key).ok_or(ErrorKind::NotFound)?.len() as u64)
    }

    fn put(&self, key: &str, bytes: Vec<u8>) -> io::Result<()> {
        self.change((key.to_owned(), Some(Arc::new(bytes))), None).map(drop)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let (state, prefix) = (self.request()?, if folder.is_empty() { String::new() } else { format!("{folder}/") });
        let beneath = state.objects.range(prefix.clone()..).map_while(|(key, _)| key.strip_prefix(&prefix));
        let mut names = Vec::from_iter(beneath.filter_map(|rest| rest.split('/').next()).map(str::to_owned));
        names.dedup();
        Ok(names)
    }

    fn delete(&self, keys: &[String]) -> io::Result<()> {
        let mut state = self.request()?;
        if state.faults.refuses_deletions {
            return Err(ErrorKind::PermissionDenied.into());
        }
        keys.iter().for_each(|key| state.apply(self.kind, (key.clone(), None)));
        Ok(())
    }

    fn destroy(&self, folder: &str, doomed: &(dyn Fn(&str) -> bool + Sync)) -> io::Result<Vec<String>> {
        let is_doomed =
            |key: &str| key.strip_prefix(folder).and_then(|rest| rest.strip_prefix('/')).is_some_and(doomed);
        let keys = Vec::from_iter(self.request()?.objects.keys().filter(|key| is_doomed(key)).cloned());
        self.delete(&keys)?;
        let mut state = self.request()?;
        if !state.faults.locks_versions {
            state.versions.retain(|(key, _)| !is_doomed(key));
        }
        Ok(state.versions.iter().filter(|(key, _)| is_doomed(key)).map(|(key, _)| format!("{key} is locked")).collect())
    }

    fn remote(&self) -> Option<&dyn Remote> {
        (self.kind != Kind::Folder).then_some(self)
    }
}

impl Remote for FakeStore {
    fn load(&self, key: &str) -> io::Result<Option<(Vec<u8>, Version)>> {
        Ok(self.request()?.objects.get(key).map(|bytes| (bytes.to_vec(), version_of(bytes))))
    }

    fn swap(&self, key: &str, bytes: Vec<u8>, expected: Option<&Version>) -> io::Result<Option<Version>> {
        let version = version_of(&bytes);
        Ok(self.change((key.to_owned(), Some(Arc::new(bytes))), Some(expected.cloned()))?.then_some(version))
    }
}
