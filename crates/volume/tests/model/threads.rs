//! Writers, readers, reverts, the cleaner and wipes race the background threads on a small device.
//!
//! Every block of a file says where it belongs and how to make it again, so any thread can tell a wrong byte.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use cameleon_volume::{
    AttributeChange, Error, InodeId, Kind, NewInode, Owner, Point, RenameMode, Result, View, Volume,
};

use crate::compare;
use crate::dice::Dice;
use crate::machine::Machine;
use crate::seeds;
use crate::setup::{MIB, Room, Setup};

const BLOCK_BYTES: usize = 3000;
const MAX_BLOCKS: u64 = 60;
/// Each writer makes so many changes. The other threads go on for as long.
const WRITES: u64 = 400;
/// No thread has finished a call for so long: they are deadlocked, however slow the machine is.
const STALL: Duration = Duration::from_secs(120);

type Role = fn(&Volume, &mut Dice) -> Result<()>;

fn block(index: u64, version: u64) -> Vec<u8> {
    let mut bytes = Dice::new(version ^ (index << 48)).data(BLOCK_BYTES as u64);
    bytes[..8].copy_from_slice(&version.to_le_bytes());
    bytes
}

fn blocks(indices: std::ops::Range<u64>, dice: &mut Dice) -> Vec<u8> {
    let version = dice.within(1..1 << 40);
    Vec::from_iter(indices.map(|index| block(index, version))).concat()
}

/// The version of each block, or zero for a hole.
fn versions(view: &View, file: InodeId) -> Result<Vec<u64>> {
    let bytes = view.read(file, 0, usize::MAX)?;
    let checked = (0..).zip(bytes.chunks(BLOCK_BYTES)).map(|(index, found)| {
        let version = u64::from_le_bytes(*found.first_chunk().unwrap());
        let wanted = if version == 0 { vec![0; BLOCK_BYTES] } else { block(index, version) };
        assert!(found == wanted, "block {index} of {file:?} in {view:?} is wrong");
        version
    });
    Ok(checked.collect())
}

fn make(volume: &Volume, directory: InodeId, name: &str, kind: Kind) -> Result<InodeId> {
    let new = NewInode::new(kind, 0o700, Owner::default());
    let found = volume.present().lookup(directory, name.as_bytes());
    Ok(found.or_else(|_| volume.create(directory, name.as_bytes(), &new))?.id)
}

fn any_name(dice: &mut Dice) -> &'static str {
    dice.pick(["a", "b", "c", "d", "e", "f"])
}

fn write(volume: &Volume, dice: &mut Dice) -> Result<()> {
    let (directory, name) = (make(volume, InodeId::ROOT, "work", Kind::Directory)?, any_name(dice));
    let (file, first) = (make(volume, directory, name, Kind::File)?, dice.below(MAX_BLOCKS));
    let (offset, end) = (first * BLOCK_BYTES as u64, dice.within(first..MAX_BLOCKS) + 1);
    let cut = AttributeChange { size: Some(offset), ..AttributeChange::default() };
    match dice.below(16) {
        0 => volume.unlink(directory, name.as_bytes()),
        1 => volume.rename(directory, name.as_bytes(), directory, any_name(dice).as_bytes(), RenameMode::Replace),
        2 => volume.set_attributes(file, &cut).map(drop),
        3 => volume.fsync(),
        _ => volume.write(file, offset, &blocks(first..end, dice)),
    }
}

/// The files of `pair` change only together, by a transaction or a revert.
fn transact(volume: &Volume, dice: &mut Dice) -> Result<()> {
    make(volume, InodeId::ROOT, "pair", Kind::Directory)?;
    let (transaction, content) = (volume.begin(b"pair", &mut |_, _| true)?, blocks(0..30, dice));
    for name in ["left", "right"] {
        volume.write(make(volume, transaction.root(), name, Kind::File)?, 0, &content)?;
    }
    transaction.commit(&mut |_| {}).map(drop)
}

fn any_point(volume: &Volume, dice: &mut Dice) -> Point {
    let newest = volume.revision().0;
    Point::Revision(cameleon_volume::Revision(newest - dice.below(newest.min(40))))
}

fn read_all(view: &View, is_frozen: bool) -> Result<()> {
    for directory in view.entries(InodeId::ROOT, None, usize::MAX)? {
        let mut seen = Vec::new();
        for file in view.entries(directory.inode, None, usize::MAX)? {
            view.read_ahead(file.inode, 0);
            seen.push(versions(view, file.inode)?);
        }
        if directory.name == b"pair" && !seen.is_empty() {
            assert!(seen.iter().all(|file| file.iter().all(|version| *version == file[0])), "a file shows a mix");
            assert!(!is_frozen || (seen.len() == 2 && seen[0] == seen[1]), "{view:?} shows a mix");
        }
    }
    Ok(())
}

fn read(volume: &Volume, dice: &mut Dice) -> Result<()> {
    if dice.one_in(2) {
        read_all(volume.present(), false)
    } else {
        read_all(&volume.view(&any_point(volume, dice))?, true)
    }
}

fn rewind(volume: &Volume, dice: &mut Dice) -> Result<()> {
    let (path, point) = (format!("work/{}", any_name(dice)), any_point(volume, dice));
    let (touched, progress) = (&mut |_: cameleon_volume::Touch| {}, &mut |_, _| true);
    match dice.below(8) {
        0 => volume.snapshot("s").map(drop),
        1 => volume.delete_snapshot("s"),
        2 => volume.clone_path(b"pair/left", path.as_bytes(), Some(&point), touched, progress).map(drop),
        3 => volume.wipe(&[path.as_bytes()], false, touched, progress).map(drop),
        _ => volume.revert(dice.pick(["", "work", "pair", &path]).as_bytes(), &point, touched).map(drop),
    }
}

fn clean(volume: &Volume, dice: &mut Dice) -> Result<()> {
    let progress = &mut |_, _| true;
    match dice.below(8) {
        0 => volume.dedup(b"", progress).map(drop),
        1 => volume.defrag(b"", progress).map(drop),
        2 => volume
            .scrub(progress)
            .map(|report| assert_eq!((report.repaired, report.lost_metadata, report.lost.len()), (0, 0, 0))),
        3 => volume.check(progress).map(|report| assert!(report.is_clean(), "{report:?}")),
        4 => volume.stats().map(drop),
        5 => volume.gc(Some(&any_point(volume, dice)), progress).map(drop),
        _ => volume.gc(None, progress).map(drop),
    }
}

/// What losing a race can bring.
fn is_fair(error: &Error) -> bool {
    use Error::{
        Conflict, Dropped, Exists, ExpiredRevision, NoSpace, NoSuchSnapshot, NotFound, SnapshotExists, Stale,
        TransactionAborted,
    };
    matches!(
        error,
        NotFound
            | Stale
            | Exists
            | NoSpace
            | Conflict
            | TransactionAborted
            | NoSuchSnapshot
            | SnapshotExists
            | ExpiredRevision { .. }
            | Dropped { .. }
    )
}

/// Returns how many calls succeeded.
fn race(volume: &Volume, seed: u64) -> u64 {
    const ROLES: [Role; 7] = [write, write, transact, read, read, rewind, clean];
    let (writes, (beat, beats)) = (std::sync::Arc::new(AtomicU64::new(0)), mpsc::channel());
    let threads = Vec::from_iter((0..).zip(ROLES).map(|(index, role)| {
        let (volume, writes, beat) = (volume.clone(), writes.clone(), beat.clone());
        std::thread::spawn(move || {
            let (mut dice, mut successes) = (Dice::new(seed << 8 | index), 0);
            while successes == 0 || writes.fetch_add((index < 2).into(), Ordering::Relaxed) < 2 * WRITES {
                match role(&volume, &mut dice) {
                    Ok(()) => successes += 1,
                    Err(error) if is_fair(&error) => {}
                    Err(error) => {
                        writes.store(2 * WRITES, Ordering::Relaxed);
                        panic!("role {index} got {error:?}");
                    }
                }
                beat.send(()).unwrap();
                std::thread::sleep(Duration::from_micros(dice.below(if index < 2 { 100 } else { 8000 })));
            }
            successes
        })
    }));
    drop(beat);
    let end = std::iter::repeat_with(|| beats.recv_timeout(STALL)).find_map(std::result::Result::err);
    assert_eq!(end, Some(RecvTimeoutError::Disconnected), "the threads are deadlocked");
    threads.into_iter().map(|thread| thread.join().unwrap()).sum()
}

#[test]
fn racing_threads_see_no_wrong_byte_and_leave_a_clean_volume() {
    seeds::each(4, "calls", |seed| {
        let mut setup = Setup::new(seed, Room::Tight, 1 + seed % 2);
        setup.sizes.fill([5, 5, 7, 7][seed as usize % 4] * MIB);
        let (machine, volume) = Machine::format(&setup, seed);
        volume.start_background();
        let calls = race(&volume, seed);
        assert_eq!(volume.halted(), None);
        volume.close().unwrap();
        let volume = machine.after_power_cut(seed).open(true).unwrap();
        read_all(volume.present(), true).unwrap();
        compare::assert_clean(&volume, false);
        calls
    });
}
