//! What a pool does only for members that are kept as objects.

use std::path::PathBuf;

use crate::device::{Device, ObjectDevice, Uploads};
use crate::error::{Error, Result};
use crate::layout::Ring;
use crate::member::Member;
use crate::state::PoolView;

pub(crate) fn upload(member: &Member) -> Result<()> {
    member.device.as_objects().map_or(Ok(()), ObjectDevice::upload).map_err(Error::io("upload to", member.path()))
}

/// Comes before a ring's slots are overwritten in order to destroy their keys.
pub(crate) fn condemn_roots(view: &PoolView, ring: Ring) {
    for (member, record) in view.online_records() {
        if let Some(objects) = member.device.as_objects() {
            member.attempt(|_| record.headers().try_for_each(|header| objects.condemn_root(header.root_slot(ring))));
        }
    }
}

pub(crate) fn destroy_old_roots(member: &Member) -> Result<()> {
    let outcome = member.device.as_objects().map_or(Ok(()), ObjectDevice::destroy_old_roots);
    outcome.map_err(Error::io("destroy the old keys in", member.path()))
}

pub(crate) fn uploads(view: &PoolView) -> Vec<(PathBuf, Uploads)> {
    let of = |member: &Member| Some((member.path().to_owned(), member.device.as_objects()?.uploads()));
    view.members.iter().filter_map(|member| of(member)).collect()
}

/// Whoever keeps the store sees which bytes change, so noise would hide nothing.
pub(crate) fn refuse_to_fill(device: &dyn Device) -> Result<()> {
    device.as_objects().map_or(Ok(()), |_| Err(Error::CannotFill(device.path().to_owned())))
}
