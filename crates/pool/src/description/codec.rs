//! The description as bytes. Anyone can forge its checksum, so decoding bounds and checks it all.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{
    Departed, Description, DeviceRecord, ErrorCounts, FillState, MAX_DEPARTED, MAX_HINT_BYTES, MAX_PUBLIC_BYTES, Owner,
    Tier, VolumeRecord, check_volume_name,
};
use crate::identity::check_format;
use crate::layout::{
    Geometry, Header, MAX_DEVICES, MAX_LISTED_VOLUMES, MAX_POOL_SEGMENTS, MAX_SEGMENT_BYTES, MIN_SEGMENT_BYTES, Ring,
};
use crate::varint::{Decoder, Encode};
use crate::{Address, DeviceNumber, Result};

/// Leaves room for any number of updates that could really happen.
pub(super) const MAX_SEQUENCE: u64 = 1 << 63;

pub(super) fn encode(description: &Description) -> Vec<u8> {
    let mut out = Vec::new();
    out.put(description.version.into());
    out.put(0); // Required features.
    out.extend(description.pool);
    out.put(description.sequence);
    out.extend(description.salt);
    out.put(description.geometry.segment_bytes);
    out.put(description.fill as u64);
    out.put(description.next_device.into());
    out.put_list(description.devices.iter(), |out, record| {
        put_device(out, record);
        if description.has_far_headers() {
            out.put_list(record.far_headers.iter(), |out, far| out.put(far.offset()));
        }
    });
    out.put_list(description.volumes.iter(), put_volume);
    out.put_list(description.departed.iter(), |out, gone| {
        out.put(gone.number.0.into());
        out.extend(gone.id);
        out.put_bytes(gone.hint.as_os_str().as_bytes());
    });
    out
}

/// `None` if the bytes are no description; an error if they are one of a newer format.
pub(super) fn decode(bytes: &[u8], path: &Path) -> Result<Option<Description>> {
    let mut input = Decoder::new(bytes);
    let (Some(version), Some(features)) = (input.number(), input.number()) else {
        return Ok(None);
    };
    check_format(version, features, path)?;
    Ok(description(&mut input, version as u32).filter(|found| input.is_empty() && is_consistent(found)))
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
                && record.far_headers.is_empty() != description.has_far_headers()
                && record.far_headers.is_sorted_by(|old, new| old < new)
                && record.far_headers.iter().all(|far| far.offset() >= geometry.offset_of(record.owners.len()))
                && record.owners.chunk_by(Owner::eq).all(|run| has_volume(run[0]))
        })
}

fn put_device(out: &mut Vec<u8>, record: &DeviceRecord) {
    out.put(record.number.0.into());
    out.extend(record.id);
    out.put_bytes(record.hint.as_os_str().as_bytes());
    out.put((record.tier == Tier::Slow).into());
    out.put(record.leaving.into());
    out.put(record.seen);
    out.put(record.errors.reads);
    out.put(record.errors.writes);
    out.put(record.errors.bad_copies);
    out.put(record.filled as u64);
    let runs: Vec<_> = record.owners.chunk_by(Owner::eq).collect();
    out.put_list(runs.into_iter(), |out, run| {
        out.put(run[0].0.into());
        out.put(run.len() as u64);
    });
}

fn put_volume(out: &mut Vec<u8>, record: &VolumeRecord) {
    out.put(record.ring.0.into());
    out.extend(record.id);
    out.put_bytes(record.name.as_bytes());
    out.put(record.published.into());
    out.put(record.clear_text.into());
    out.put_bytes(&record.public);
    for devices in [&record.rooted, &record.stale] {
        out.put_list(devices.iter(), |out, device| out.put(device.0.into()));
    }
}

fn description(input: &mut Decoder, version: u32) -> Option<Description> {
    let mut segments_left = MAX_POOL_SEGMENTS as usize;
    Some(Description {
        version,
        pool: input.array()?,
        sequence: input.at_most(MAX_SEQUENCE)?,
        salt: input.array()?,
        geometry: Geometry { segment_bytes: input.at_most(MAX_SEGMENT_BYTES)? },
        fill: *[FillState::Unfilled, FillState::Filling, FillState::Filled].get(input.number::<usize>()?)?,
        next_device: input.number()?,
        devices: input.list(MAX_DEVICES, |input| device(input, version, &mut segments_left))?,
        volumes: input.list(MAX_LISTED_VOLUMES, volume)?,
        departed: input.list(MAX_DEPARTED, |input| {
            Some(Departed { number: device_number(input)?, id: input.array()?, hint: hint(input)? })
        })?,
    })
}

fn device(input: &mut Decoder, version: u32, segments_left: &mut usize) -> Option<DeviceRecord> {
    Some(DeviceRecord {
        number: device_number(input)?,
        id: input.array()?,
        hint: hint(input)?,
        tier: if input.flag()? { Tier::Slow } else { Tier::Fast },
        leaving: input.flag()?,
        seen: input.number()?,
        errors: ErrorCounts { reads: input.number()?, writes: input.number()?, bad_copies: input.number()? },
        filled: input.number()?,
        owners: owners(input, segments_left)?,
        far_headers: if version < 2 { Vec::new() } else { input.list(2, |input| Header::far_at(input.number()?))? },
    })
}

fn owners(input: &mut Decoder, segments_left: &mut usize) -> Option<Vec<Owner>> {
    let mut owners = Vec::new();
    input.list::<_, ()>(usize::MAX, |input| {
        let (owner, len) = (Owner(input.number()?), input.at_most(*segments_left)?);
        *segments_left -= len;
        owners.resize(owners.len() + len, owner);
        Some(())
    })?;
    Some(owners)
}

fn volume(input: &mut Decoder) -> Option<VolumeRecord> {
    Some(VolumeRecord {
        ring: Ring(input.at_most(MAX_LISTED_VOLUMES as u8 - 1)?),
        id: input.array()?,
        name: str::from_utf8(input.bytes()?).ok().filter(|name| check_volume_name(name).is_ok())?.to_owned(),
        published: input.flag()?,
        clear_text: input.flag()?,
        public: input.bytes().filter(|public| public.len() <= MAX_PUBLIC_BYTES)?.to_vec(),
        rooted: input.list(MAX_DEVICES, device_number)?,
        stale: input.list(MAX_DEVICES, device_number)?,
    })
}

fn device_number(input: &mut Decoder) -> Option<DeviceNumber> {
    input.number().map(DeviceNumber)
}

fn hint(input: &mut Decoder) -> Option<PathBuf> {
    input.bytes().filter(|hint| hint.len() <= MAX_HINT_BYTES).map(|hint| OsStr::from_bytes(hint).into())
}

#[cfg(test)]
mod tests {
    use integer_encoding::VarInt;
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
