//! Why a command failed, and the one place where causes become exit codes.

use std::fmt::{self, Display};
use std::io;
use std::process::ExitCode;

use crate::interrupt;

const FAILED: u8 = 1;
const USAGE: u8 = 2;
const IN_USE: u8 = 11;
const WRONG_PASSPHRASE: u8 = 12;
const DAMAGE_REMAINS: u8 = 13;
const WRITTEN_APART: u8 = 14;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub struct Failure {
    /// Empty if there is nothing to say, or nobody to say it to.
    message: String,
    ending: Ending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    Exit(u8),
    /// By the signal that stopped the work, so that a calling shell stops too.
    Interrupted,
}

impl Failure {
    pub fn failed(message: impl Display) -> Failure {
        Failure::new(FAILED, message)
    }

    pub fn usage(message: impl Display) -> Failure {
        Failure::new(USAGE, message)
    }

    pub fn in_use(message: impl Display) -> Failure {
        Failure::new(IN_USE, message)
    }

    /// The report has said what is wrong.
    pub fn reported() -> Failure {
        Failure::new(FAILED, "")
    }

    pub fn damage(message: impl Display) -> Failure {
        Failure::new(DAMAGE_REMAINS, message)
    }

    /// Another process has printed the cause.
    pub fn already_explained(code: u8) -> Failure {
        Failure::new(code, "")
    }

    /// A failed write to standard output.
    pub fn from_output(error: io::Error) -> Failure {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Failure::closed_pipe(),
            _ => Failure::failed(format!("cannot write the output: {error}")),
        }
    }

    /// Says first what the failure is about, unless the message does.
    pub fn about(self, subject: impl Display) -> Failure {
        let subject = subject.to_string();
        if self.message.is_empty() || self.message.contains(&subject) {
            return self;
        }
        Failure { message: format!("{subject}: {}", self.message), ..self }
    }

    /// Adds a line on what to do next.
    pub fn advise(self, advice: impl Display) -> Failure {
        Failure { message: format!("{}\n{advice}", self.message), ..self }
    }

    pub fn is_in_use(&self) -> bool {
        self.ending == Ending::Exit(IN_USE)
    }

    /// Not if another process has said so.
    pub fn is_wrong_passphrase(&self) -> bool {
        self.ending == Ending::Exit(WRONG_PASSPHRASE) && !self.message.is_empty()
    }

    pub fn is_damage(&self) -> bool {
        self.ending == Ending::Exit(DAMAGE_REMAINS)
    }

    /// Tells the user, and gives the status to exit with.
    pub fn conclude(self, tell: impl FnOnce(&str)) -> ExitCode {
        if !self.message.is_empty() {
            tell(&self.message);
        }
        match self.ending {
            Ending::Exit(code) => code.into(),
            Ending::Interrupted => {
                let _ = signal_hook::low_level::emulate_default_handler(interrupt::signal());
                FAILED.into()
            }
        }
    }

    fn new(code: u8, message: impl Display) -> Failure {
        Failure { message: message.to_string(), ending: Ending::Exit(code) }
    }

    /// Silent, and with the status that a shell shows for SIGPIPE.
    fn closed_pipe() -> Failure {
        Failure::new(128 + signal_hook::consts::SIGPIPE as u8, "")
    }

    fn interrupted() -> Failure {
        let message = "stopped before the end; it is safe to run the command again".into();
        Failure { message, ending: Ending::Interrupted }
    }
}

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(formatter)
    }
}

impl From<cameleon_pool::Error> for Failure {
    fn from(error: cameleon_pool::Error) -> Failure {
        match error {
            cameleon_pool::Error::Cancelled => Failure::interrupted(),
            cameleon_pool::Error::InUse(_) | cameleon_pool::Error::OtherWriter(_) => Failure::new(IN_USE, error),
            cameleon_pool::Error::WrittenApart(_) => Failure::new(WRITTEN_APART, error),
            _ => Failure::failed(error),
        }
    }
}

impl From<cameleon_volume::Error> for Failure {
    fn from(error: cameleon_volume::Error) -> Failure {
        use cameleon_volume::Error::*;
        match error {
            Pool(error) => error.into(),
            Cancelled => Failure::interrupted(),
            Damaged(_) | Malformed(_) | JournalDamaged(_) | NoRoot => Failure::damage(error),
            _ => Failure::failed(error),
        }
    }
}

impl From<cameleon_crypto::Error> for Failure {
    fn from(error: cameleon_crypto::Error) -> Failure {
        use cameleon_crypto::Error::*;
        match error {
            Pool(error) => error.into(),
            Volume(error) => error.into(),
            WrongPassphrase | NothingToProtect => Failure::new(WRONG_PASSPHRASE, error),
            ProtectedIsOpen => Failure::new(IN_USE, error),
            _ => Failure::failed(error),
        }
    }
}

impl From<cameleon_backup::Error> for Failure {
    fn from(error: cameleon_backup::Error) -> Failure {
        use cameleon_backup::Error::*;
        match error {
            Volume(error) => error.into(),
            Write(error) => Failure::from_output(error),
            WrongPassphrase | WrongIdentity => Failure::new(WRONG_PASSPHRASE, error),
            _ => Failure::failed(error),
        }
    }
}

impl From<cameleon_fuse::MountError> for Failure {
    fn from(error: cameleon_fuse::MountError) -> Failure {
        use cameleon_fuse::MountError::*;
        match error {
            Volume(error) => error.into(),
            UnknownOption(_) => Failure::usage(error),
            _ if error.is_in_use() => Failure::new(IN_USE, error),
            _ => Failure::failed(error),
        }
    }
}

impl From<cameleon_conduit::Error> for Failure {
    fn from(error: cameleon_conduit::Error) -> Failure {
        match error.code {
            cameleon_conduit::ErrorCode::BrokenPipe => Failure::closed_pipe(),
            code => Failure::new(code.exit_code(), error),
        }
    }
}
