//! Destroys every key in a pool.

use std::sync::Arc;

use crate::description::{Description, absent_name};
use crate::identity::Identity;
use crate::member::Member;
use crate::probe::{self, Content};
use crate::{Device, DeviceNumber, Error, Host, Result, assembly, format, header, locks};

/// Stands in for an identity that is damaged in every slot. The keys may well be intact.
const UNKNOWN: Identity = Identity { pool: [0; 16], device: [0; 16], number: DeviceNumber(0) };

/// Returns the devices that were not at hand, and so still hold keys.
///
/// Every root on every device goes before any identity does, so after a crash either the pool
/// can be erased again or no key is left. That is why devices already erased are passed over.
pub(crate) fn erase(devices: Vec<Arc<dyn Device>>, host: &Host, degraded: bool) -> Result<Vec<String>> {
    format::check_distinct(&devices)?;
    let mut locks = Vec::new();
    let mut members: Vec<Arc<Member>> = Vec::new();
    let mut descriptions = Vec::new();
    let (mut nameless, mut erased) = (Vec::new(), Vec::new());
    for device in &devices {
        locks.push(locks::whole_device(&**device, host.patience)?);
        match probe::examine(&**device)? {
            Content::Erased(id) if id == UNKNOWN.device => nameless.push(device),
            Content::Erased(id) => erased.push(id),
            Content::Zeros if degraded => {}
            Content::DamagedMember => {
                nameless.push(device);
                members.push(Member::new(UNKNOWN, device.clone())?);
            }
            _ => {
                let member = Member::new(probe::identify(&**device, false)?, device.clone())?;
                let mut known = members.iter().filter(|other| other.identity != UNKNOWN);
                known.try_for_each(|other| assembly::check_pair(other, &member))?;
                descriptions.extend(probe::description(&**device, &member.identity)?);
                members.push(member);
            }
        }
    }
    let mut unerased = Vec::new();
    if let Some(description) = descriptions.iter().max_by_key(|found| found.sequence) {
        unerased = absent_members(description, &members, &erased, &nameless);
        if !unerased.is_empty() && !degraded {
            return Err(Error::Degraded(unerased));
        }
        let departed = description.departed.iter().filter(|gone| is_absent(&members, gone.id));
        unerased.extend(departed.map(|gone| absent_name(gone.number, &gone.hint)));
    }
    let members: Vec<_> = members.iter().map(|member| (member, probe::far_headers_to_erase(&*member.device))).collect();
    members.iter().try_for_each(|(member, far)| header::overwrite_roots(member, far, &*host.entropy))?;
    members.iter().try_for_each(|(member, far)| header::mark_erased(member, far))?;
    Ok(unerased)
}

fn is_absent(members: &[Arc<Member>], id: [u8; 16]) -> bool {
    members.iter().all(|member| member.identity.device != id)
}

/// A device whose identity was lost accounts for any one member.
fn absent_members(
    description: &Description,
    members: &[Arc<Member>],
    erased: &[[u8; 16]],
    nameless: &[&Arc<dyn Device>],
) -> Vec<String> {
    let absent =
        description.devices.iter().filter(|record| is_absent(members, record.id) && !erased.contains(&record.id));
    if absent.clone().count() <= nameless.len() {
        return Vec::new();
    }
    let elsewhere = absent.filter(|record| nameless.iter().all(|at| at.path() != record.hint));
    elsewhere.map(|record| absent_name(record.number, &record.hint)).collect()
}
