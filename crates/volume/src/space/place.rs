//! Where one copy of something lies.

use cameleon_pool::{Address, DeviceNumber, Run};

use crate::Result;
use crate::codec::{Decoder, Encode};
use crate::settings::MAX_COPIES;

/// Offsets within a device stay below this, so that sums of them cannot reach another device.
pub(crate) const MAX_OFFSET: u64 = (1 << 47) - 1;

/// One copy: runs on one device, to be read in order. Nearly always a single run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub device: DeviceNumber,
    pub runs: Vec<Run>,
}

impl Place {
    pub fn len(&self) -> u64 {
        self.runs.iter().fold(0, |sum, run| sum.saturating_add(run.len))
    }

    pub fn encode_all(places: &[Self], out: &mut Vec<u8>) {
        out.put(places.len() as u64);
        for place in places {
            out.put(place.device.0.into());
            out.put(place.runs.len() as u64);
            for run in &place.runs {
                out.put(run.len);
                out.put(run.start.offset());
            }
        }
    }

    pub fn decode_all(input: &mut Decoder) -> Result<Vec<Self>> {
        let places = input.list(|input| {
            let device = DeviceNumber(input.number()?);
            let runs = input.list(|input| {
                let len = input.at_most(u32::MAX.into())?;
                Ok(Run { start: Address::new(device, input.at_most(MAX_OFFSET)?), len })
            })?;
            Ok(Self { device, runs })
        })?;
        input.require(places.len() <= MAX_COPIES.into())?;
        Ok(places)
    }
}

/// Every run of every copy.
pub(crate) fn runs_of(places: &[Place]) -> impl Iterator<Item = Run> {
    places.iter().flat_map(|place| place.runs.iter().copied())
}
