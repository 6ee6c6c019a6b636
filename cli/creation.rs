//! What `--create` does.

use std::path::PathBuf;
use std::slice;
use std::sync::Arc;

use cameleon_pool::{CreateOptions, Pool};
use cameleon_volume::{Options, Settings, Volume};

use crate::access::{self, INSPECTING, Keys};
use crate::arguments::access::Open;
use crate::arguments::creation::Creation;
use crate::failure::{Failure, Result};
use crate::hints;
use crate::passphrase::Purpose;

const IMAGE_BYTES: u64 = 4 << 30;

/// Makes the pool too, if none is given. Nothing is made until the passphrase is in hand.
pub fn create_volume(
    open: &Open,
    name: &str,
    Creation { size, force, cipher, cost, .. }: &Creation,
    pool: Option<Arc<Pool>>,
    options: Options,
) -> Result<Volume> {
    // It is not made, since that would put a backup on the wrong disk when the right one is unplugged.
    if let Some(cause) =
        open.devices.paths.iter().find_map(|path| hints::missing_directory(path).filter(|_| pool.is_none()))
    {
        return Err(Failure::failed(cause));
    }
    let protection = access::encryption(cost)?;
    let keys = Keys::read(open, Some(Purpose::Set(&access::subject(name))))?;
    let layout = CreateOptions::default().with_size(size.or(Some(IMAGE_BYTES))).with_force(*force);
    let pool = pool.map_or_else(|| Pool::create(&open.devices.paths, layout), Ok)?;
    keys.create(&pool, name, (protection, cipher.map(Into::into)), Settings::default(), options)
}

/// True in any doubt: a pool that has lost a device must never be taken for one that is yet to be made.
pub fn may_be_a_member(device: &PathBuf) -> bool {
    use cameleon_pool::Error::{Blank, NotFound, OtherData};
    let alone = Pool::open(slice::from_ref(device), INSPECTING);
    !matches!(alone, Err(Blank(_) | NotFound(_) | OtherData(_)))
}
