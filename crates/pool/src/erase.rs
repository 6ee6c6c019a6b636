//! Destroys every key in a pool.

use std::sync::Arc;

use crate::description::absent_name;
use crate::description::ring::Slots;
use crate::member::Member;
use crate::{Device, Error, Host, Result, assembly, format, identity, locks};

/// Returns the devices that were not at hand, and so still hold keys.
///
/// Every root on every device goes before any identity does, so after a crash either the pool
/// can be erased again or no key is left. That is why devices already erased are passed over.
pub(crate) fn erase(
    devices: Vec<Arc<dyn Device>>,
    host: &Host,
    degraded: bool,
) -> Result<Vec<String>> {
    format::check_distinct(&devices)?;
    let mut locks = Vec::new();
    let mut members: Vec<Arc<Member>> = Vec::new();
    let mut descriptions = Vec::new();
    for device in &devices {
        locks.push(locks::whole_device(&**device, host.patience)?);
        let member = match identity::read(&**device) {
            Err(Error::Blank(_)) => continue,
            identity => Member::new(identity?, device.clone())?,
        };
        members.iter().try_for_each(|other| assembly::check_pair(other, &member))?;
        descriptions.extend(Slots::read(&**device, member.identity.pool)?.newest().cloned());
        members.push(member);
    }
    let mut unerased = Vec::new();
    if let Some(description) = descriptions.iter().max_by_key(|found| found.sequence) {
        let is_absent = |id| members.iter().all(|member| member.identity.device != id);
        for record in description.devices.iter().filter(|record| is_absent(record.id)) {
            let is_erased = devices.iter().any(|device| device.path() == record.hint);
            if !is_erased {
                unerased.push(absent_name(record.number, &record.hint));
            }
        }
        let blank_devices = devices.len() - members.len();
        if unerased.len() > blank_devices && !degraded {
            return Err(Error::Degraded(unerased));
        }
        let departed = description.departed.iter().filter(|gone| is_absent(gone.id));
        unerased.extend(departed.map(|gone| absent_name(gone.number, &gone.hint)));
    }
    members.iter().try_for_each(|member| format::overwrite_roots(member, &*host.entropy))?;
    members.iter().try_for_each(|member| format::disown(member))?;
    Ok(unerased)
}
