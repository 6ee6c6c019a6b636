//! The description as bytes. Anyone can forge its checksum, so decoding bounds and checks it all.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use integer_encoding::VarInt;

use super::{
    Departed, Description, DeviceRecord, ErrorCounts, FillState, MAX_DEPARTED, MAX_HINT_BYTES, MAX_PUBLIC_BYTES, Owner,
    Tier, VolumeRecord,
};
use crate::identity::check_format;
use crate::layout::{
    Geometry, MAX_DEVICES, MAX_LISTED_VOLUMES, MAX_NAME_BYTES, MAX_POOL_SEGMENTS, MAX_SEGMENT_BYTES, MIN_SEGMENT_BYTES,
    Ring,
};
use crate::{Address, DeviceNumber, Result, check_volume_name};

/// Leaves room for any number of updates that could really happen.
pub(super) const MAX_SEQUENCE: u64 = 1 << 63;

pub(super) fn encode(description: &Description) -> Vec<u8> {
    let mut out = Writer(Vec::new());
    out.number(description.version.into());
    out.number(0); // Required features.
    out.0.extend(description.pool);
    out.number(description.sequence);
    out.0.extend(description.salt);
    out.number(description.geometry.segment_bytes);
    out.number(description.fill as u64);
    out.number(description.next_device.into());
    out.list(description.devices.iter(), Writer::device);
    out.list(description.volumes.iter(), Writer::volume);
    out.list(description.departed.iter(), |out, gone| {
        out.number(gone.number.0.into());
        out.0.extend(gone.id);
        out.bytes(gone.hint.as_os_str().as_bytes());
    });
    out.0
}

/// `None` if the bytes are no description; an error if they are one of a newer format.
pub(super) fn decode(bytes: &[u8], path: &Path) -> Result<Option<Description>> {
    let mut input = Reader { rest: bytes, segments_left: MAX_POOL_SEGMENTS };
    let (Some(version), Some(features)) = (input.any_number(), input.any_number()) else {
        return Ok(None);
    };
    check_format(version, features, path)?;
    Ok(input.description(version as u32).filter(|found| input.rest.is_empty() && is_consistent(found)))
}

fn is_consistent(description: &Description) -> bool {
    let Description { devices, volumes, geometry, .. } = description;
    let rings: BTreeSet<_> = volumes.iter().map(|volume| volume.ring.0).collect();
    let has_volume = |owner: Owner| match owner.ring() {
        Some(ring) => rings.contains(&ring.0),
        None => owner == Owner::FREE,
    };
    geometry.segment_bytes.is_power_of_two()
        && geometry.segment_bytes >= MIN_SEGMENT_BYTES
        && rings.len() == volumes.len()
        && !devices.is_empty()
        && devices.is_sorted_by(|first, second| first.number < second.number)
        && devices.iter().all(|record| {
            record.number.0 < description.next_device
                && record.filled <= record.owners.len()
                && geometry.offset_of(record.owners.len()) < Address::OFFSET_LIMIT
                && record.owners.chunk_by(Owner::eq).all(|run| has_volume(run[0]))
        })
}

struct Writer(Vec<u8>);

impl Writer {
    fn number(&mut self, number: u64) {
        let mut buffer = [0; 10];
        let len = number.encode_var(&mut buffer);
        self.0.extend(&buffer[..len]);
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.extend(bytes);
    }

    fn list<T>(&mut self, items: impl ExactSizeIterator<Item = T>, write: impl Fn(&mut Self, T)) {
        self.number(items.len() as u64);
        items.for_each(|item| write(self, item));
    }

    fn device(&mut self, record: &DeviceRecord) {
        self.number(record.number.0.into());
        self.0.extend(record.id);
        self.bytes(record.hint.as_os_str().as_bytes());
        self.number((record.tier == Tier::Slow).into());
        self.number(record.leaving.into());
        self.number(record.seen);
        self.number(record.errors.reads);
        self.number(record.errors.writes);
        self.number(record.errors.bad_copies);
        self.number(record.filled as u64);
        let runs: Vec<_> = record.owners.chunk_by(Owner::eq).collect();
        self.list(runs.into_iter(), |out, run| {
            out.number(run[0].0.into());
            out.number(run.len() as u64);
        });
    }

    fn volume(&mut self, record: &VolumeRecord) {
        self.number(record.ring.0.into());
        self.0.extend(record.id);
        self.bytes(record.name.as_bytes());
        self.number(record.published.into());
        self.number(record.clear_text.into());
        self.bytes(&record.public);
        for devices in [&record.rooted, &record.stale] {
            self.list(devices.iter(), |out, device| out.number(device.0.into()));
        }
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    segments_left: u64,
}

impl<'a> Reader<'a> {
    fn any_number(&mut self) -> Option<u64> {
        let (number, len) = u64::decode_var(self.rest)?;
        self.rest = self.rest.get(len..)?;
        Some(number)
    }

    fn number(&mut self, most: u64) -> Option<u64> {
        self.any_number().filter(|&number| number <= most)
    }

    fn flag(&mut self) -> Option<bool> {
        Some(self.number(1)? == 1)
    }

    fn id(&mut self) -> Option<[u8; 16]> {
        self.rest.split_off(..16)?.try_into().ok()
    }

    fn bytes(&mut self, most: usize) -> Option<&'a [u8]> {
        let len = self.number(most as u64)? as usize;
        self.rest.split_off(..len)
    }

    fn hint(&mut self) -> Option<PathBuf> {
        Some(OsStr::from_bytes(self.bytes(MAX_HINT_BYTES)?).into())
    }

    fn device_number(&mut self) -> Option<DeviceNumber> {
        Some(DeviceNumber(self.any_number()?.try_into().ok()?))
    }

    fn list<T, C: FromIterator<T>>(&mut self, most: usize, read: impl Fn(&mut Self) -> Option<T>) -> Option<C> {
        (0..self.number(most as u64)?).map(|_| read(self)).collect()
    }

    fn description(&mut self, version: u32) -> Option<Description> {
        Some(Description {
            version,
            pool: self.id()?,
            sequence: self.number(MAX_SEQUENCE)?,
            salt: self.id()?,
            geometry: Geometry { segment_bytes: self.number(MAX_SEGMENT_BYTES)? },
            fill: [FillState::Unfilled, FillState::Filling, FillState::Filled][self.number(2)? as usize],
            next_device: self.device_number()?.0,
            devices: self.list(MAX_DEVICES, Self::device)?,
            volumes: self.list(MAX_LISTED_VOLUMES, Self::volume)?,
            departed: self.list(MAX_DEPARTED, |input| {
                Some(Departed { number: input.device_number()?, id: input.id()?, hint: input.hint()? })
            })?,
        })
    }

    fn device(&mut self) -> Option<DeviceRecord> {
        Some(DeviceRecord {
            number: self.device_number()?,
            id: self.id()?,
            hint: self.hint()?,
            tier: if self.flag()? { Tier::Slow } else { Tier::Fast },
            leaving: self.flag()?,
            seen: self.any_number()?,
            errors: ErrorCounts {
                reads: self.any_number()?,
                writes: self.any_number()?,
                bad_copies: self.any_number()?,
            },
            filled: self.number(MAX_POOL_SEGMENTS)? as usize,
            owners: self.owners()?,
        })
    }

    fn owners(&mut self) -> Option<Vec<Owner>> {
        let mut owners = Vec::new();
        for _ in 0..self.any_number()? {
            let owner = Owner(self.any_number()?.try_into().ok()?);
            let len = self.number(self.segments_left)?;
            self.segments_left -= len;
            owners.resize(owners.len() + len as usize, owner);
        }
        Some(owners)
    }

    fn volume(&mut self) -> Option<VolumeRecord> {
        Some(VolumeRecord {
            ring: Ring(self.number(MAX_LISTED_VOLUMES as u64 - 1)? as u8),
            id: self.id()?,
            name: String::from_utf8(self.bytes(MAX_NAME_BYTES)?.to_vec())
                .ok()
                .filter(|name| check_volume_name(name).is_ok())?,
            published: self.flag()?,
            clear_text: self.flag()?,
            public: self.bytes(MAX_PUBLIC_BYTES)?.to_vec(),
            rooted: self.list(MAX_DEVICES, Self::device_number)?,
            stale: self.list(MAX_DEVICES, Self::device_number)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;
    use crate::{Error, fake};

    fn sample() -> Description {
        let (pool, _devices) = fake::pool(&[8 << 20, 16 << 20], 1);
        for name in ["one", "two"] {
            let lease = pool.create_volume(name, b"public").unwrap();
            lease.grant(&[(DeviceNumber(0), 3), (DeviceNumber(1), 2)]).unwrap();
            lease.publish().unwrap();
        }
        let mut description = pool.state.view().description.clone();
        description.departed.push(Departed { number: DeviceNumber(7), id: [7; 16], hint: "/gone".into() });
        description
    }

    fn parse(bytes: &[u8]) -> Option<Description> {
        decode(bytes, Path::new("test")).ok().flatten()
    }

    #[test]
    fn round_trips_and_refuses_every_prefix() {
        let description = sample();
        let bytes = encode(&description);
        assert_eq!(parse(&bytes), Some(description));
        assert!((0..bytes.len()).all(|len| parse(&bytes[..len]).is_none()));
    }

    #[test]
    fn names_what_is_too_new() {
        let path = Path::new("test");
        assert!(matches!(decode(&[3, 0], path), Err(Error::NewerFormat { version: 3, .. })));
        assert!(matches!(decode(&[1, 8], path), Err(Error::UnknownFeature { feature: 3, .. })));
    }

    #[test]
    fn whatever_is_accepted_is_bounded_and_stable() {
        let valid = encode(&sample());
        let number = prop_oneof![0..300u64, any::<u64>(), (0..64u32).prop_map(|bit| 1 << bit)];
        let edits = prop::collection::vec((any::<Index>(), number), 1..4);
        proptest!(ProptestConfig::with_cases(4000), |(edits in edits)| {
            let mut bytes = valid.clone();
            for (place, number) in edits {
                let at = place.index(bytes.len());
                bytes.splice(at..=at, number.encode_var_vec());
            }
            if let Some(found) = parse(&bytes) {
                prop_assert!(found.total_segments() as u64 <= MAX_POOL_SEGMENTS);
                prop_assert_eq!(parse(&encode(&found)), Some(found));
            }
        });
    }
}
