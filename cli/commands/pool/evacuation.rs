//! Moves volumes off a device, as far as one passphrase reaches, and drops the device once none needs it.

use std::sync::Arc;

use cameleon_crypto::{Access, hidden_names};
use cameleon_pool::{DeviceNumber, Maintenance, Pool};
use cameleon_volume::{Options, Volume};

use crate::access::{self, Keys};
use crate::arguments::access::Open;
use crate::failure::{Failure, Result};
use crate::passphrase::Purpose;
use crate::terminal::progress::{Progress, Unit};

pub struct Evacuation {
    pool: Arc<Pool>,
    device: DeviceNumber,
    keys: Keys,
    /// Each with how messages name it.
    volumes: Vec<(String, Volume)>,
}

impl Evacuation {
    /// Opens every volume that the passphrase opens.
    pub fn prepare(pool: &Arc<Pool>, open: &Open, device: DeviceNumber) -> Result<Evacuation> {
        let listed = pool.status()?.volumes;
        let clear: Vec<_> = listed.iter().filter(|it| !it.encrypted).map(|it| it.name.clone()).collect();
        let is_locked = open.hidden || listed.iter().any(|volume| volume.encrypted);
        let keys = Keys::read(open, is_locked.then_some(Purpose::Unlock("the volumes to move")))?;
        let names = match &keys.passphrase {
            Some(passphrase) if keys.hidden => hidden_names(pool, passphrase)?,
            // A mounted volume is in the way only if it has something on the device.
            _ => (listed.into_iter())
                .filter(|volume| !volume.in_use || volume.devices.contains(&device))
                .map(|volume| volume.name)
                .collect(),
        };
        let (mut volumes, mut refusal) = (Vec::new(), None);
        for name in names {
            let mut access = keys.access(pool, &name);
            let is_clear = clear.contains(&name) && !keys.hidden;
            access.passphrase = access.passphrase.filter(|_| !is_clear);
            match access.open(true, Options::default()).map_err(Failure::from) {
                Ok(volume) => volumes.push((access::subject(&name), volume)),
                Err(failure) if failure.is_wrong_passphrase() => refusal = Some(failure),
                Err(failure) if failure.is_in_use() => {
                    return Err(failure.advise(
                        "Data cannot be moved off a device while its volume is mounted. Nothing was changed: \
                         `cameleon unmount` it, and run this again.",
                    ));
                }
                Err(failure) => return Err(failure.about(access::subject(&name))),
            }
        }
        match refusal {
            Some(refusal) if volumes.is_empty() => Err(refusal),
            _ => Ok(Evacuation { pool: pool.clone(), device, keys, volumes }),
        }
    }

    /// Refuses if some volume's data or copies would not fit on the other devices.
    pub fn check_room(&self) -> Result {
        self.volumes.iter().try_for_each(|(subject, volume)| {
            volume.lease().refresh()?;
            let room = volume.check_evacuation(self.device);
            room.map_err(|error| Failure::from(error).about(format!("{subject} cannot do without the device")))
        })
    }

    /// Returns whether the device was erased, or `None` for hidden volumes, since nothing shows
    /// whether more of them remain.
    pub fn run(self, maintenance: &Maintenance) -> Result<Option<bool>> {
        maintenance.mark_leaving(self.device)?;
        for (subject, volume) in self.volumes {
            volume.lease().refresh()?;
            let mut progress = Progress::stoppable(&format!("Moving {subject}"), Unit::Bytes);
            let moved = volume.rebalance(&mut |done, total| progress.update(done, total));
            // Closing keeps what has been moved so far.
            moved.and(volume.close()).map_err(|error| Failure::from(error).about(subject))?;
        }
        if self.keys.hidden {
            return Ok(None);
        }
        let _protected = open_protected(&self.pool, &self.keys)?;
        Ok(Some(maintenance.finish_removal(self.device)?))
    }
}

/// While these are open, a device that holds part of one cannot leave.
fn open_protected(pool: &Arc<Pool>, keys: &Keys) -> Result<Vec<Volume>> {
    let mut volumes = Vec::new();
    for passphrase in &keys.protect {
        for name in hidden_names(pool, passphrase)? {
            volumes.push(Access::hidden(pool, &name, passphrase).open(false, Options::default())?);
        }
    }
    Ok(volumes)
}
