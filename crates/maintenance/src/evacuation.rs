//! Moves volumes off a device, as far as one passphrase reaches, and drops the device once none needs it.

use std::sync::Arc;

use cameleon_pool::{DeviceNumber, Maintenance, Pool};
use cameleon_volume::{Options, Volume};

use crate::error::Error;
use crate::operator::{Operator, Secrets, Stage, open_hidden};

pub(crate) struct Evacuation {
    pool: Arc<Pool>,
    device: DeviceNumber,
    secrets: Secrets,
    volumes: Vec<(String, Volume)>,
}

impl Evacuation {
    /// Opens every volume that the operator's passphrase opens.
    pub fn prepare<O: Operator>(pool: &Arc<Pool>, device: DeviceNumber, operator: &mut O) -> Result<Self, O::Error> {
        let mut listed = pool.status().map_err(Error::from)?.volumes;
        let secrets = Secrets::ask(operator, &listed)?;
        // A mounted volume is in the way only if it has something on the device.
        listed.retain(|volume| !volume.in_use || volume.devices.contains(&device));
        let volumes = secrets.open_each(pool, &listed, |access| {
            let volume = access.open(true, Options::default())?;
            volume.rollback().into_iter().for_each(|rollback| operator.rolled_back(access.name, rollback));
            Ok(volume)
        })?;
        Ok(Self { pool: pool.clone(), device, secrets, volumes })
    }

    /// Refuses if some volume's data or copies would not fit on the other devices.
    pub fn check_room(&self, new_has_joined: bool) -> Result<(), Error> {
        self.volumes.iter().try_for_each(|(name, volume)| {
            volume.lease().refresh()?;
            let room = volume.check_evacuation(self.device);
            room.map_err(|cause| Error::DeviceNeeded { name: name.clone(), cause, new_has_joined })
        })
    }

    /// Returns whether the device was erased, or `None` for hidden volumes, since nothing shows
    /// whether more of them remain.
    pub fn run(self, maintenance: &Maintenance, operator: &mut impl Operator) -> Result<Option<bool>, Error> {
        maintenance.mark_leaving(self.device)?;
        for (name, volume) in self.volumes {
            volume.lease().refresh()?;
            let moved = volume.rebalance(&mut |done, total| operator.progress(Stage::Moving(&name), done, total));
            // Closing keeps what has been moved so far.
            moved.and(volume.close()).map_err(|cause| Error::Volume { name, cause: cause.into() })?;
            self.secrets.known.iter().for_each(|known| known.note(&volume));
        }
        if self.secrets.hidden {
            return Ok(None);
        }
        let _protected = open_hidden(&self.pool, &self.secrets.protect)?;
        Ok(Some(maintenance.finish_removal(self.device)?))
    }
}
