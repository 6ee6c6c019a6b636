//! Why a change to a pool was refused, or stopped.

/// Why a change to a pool was refused, or stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("no device is missing; name the one to replace with --old")]
    NothingToReplace,
    #[error("several devices are missing; name those at hand in --pool, or choose one with --old")]
    SeveralMissing,
    #[error("volume {name:?}: {cause}")]
    Volume { name: String, cause: cameleon_crypto::Error },
    /// `new_has_joined` says that a replacement is in the pool, and too small.
    #[error("volume {name:?} cannot do without the device: {cause}")]
    DeviceNeeded { name: String, cause: cameleon_volume::Error, new_has_joined: bool },
    #[error(transparent)]
    Access(#[from] cameleon_crypto::Error),
    #[error(transparent)]
    Pool(#[from] cameleon_pool::Error),
}
