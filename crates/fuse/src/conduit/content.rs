//! Requests that read content: digests, files and streams.

use std::io::{self, Write};

use cameleon_conduit::wire::literal::PatchReport;
use cameleon_conduit::wire::{self, Digest, Done, Reply};
use cameleon_conduit::{Algorithm, ErrorCode, Escaped, Name, Point};
use cameleon_volume::{self as volume, InodeId, Kind, View};

use super::failure::Failure;
use super::job::{Job, Result};
use super::patch;
use super::pipe::Pipe;
use crate::refusal::Refusal;

/// The longest run of raw bytes in a reply.
const RUN_BYTES: usize = 256 << 10;

pub(super) fn hash(job: &Job, path: &Name, algorithm: Option<Algorithm>, at: Option<Point>) -> Result<Digest> {
    let algorithm = match algorithm.unwrap_or(Algorithm::Blake3) {
        Algorithm::Blake3 => volume::Algorithm::Blake3,
        Algorithm::Sha256 => volume::Algorithm::Sha256,
        Algorithm::Sha1 => volume::Algorithm::Sha1,
        _ => return Err(Failure::unsupported("digest")),
    };
    let (view, file) = find_file(job, path, at)?;
    let digest = view.digest(file, algorithm, &mut job.progress())?;
    Ok(Digest { digest: digest.iter().map(|byte| format!("{byte:02x}")).collect() })
}

pub(super) fn cat(job: &Job, path: &Name, zstd: bool, at: Option<Point>) -> Result<Done> {
    let (view, file) = find_file(job, path, at)?;
    // A writer must not tear the copy. A file in a transaction is in no revision, though.
    let frozen = job.volume().view(&volume::Point::Revision(view.revision()));
    let view = frozen.ok().filter(|frozen| frozen.attributes(file).is_ok()).unwrap_or(view);
    let mut output = Runs(job.pipe);
    if zstd {
        view.zstd_stream(file, &mut |bytes| output.write_all(bytes).is_ok())?;
        return Ok(Done {});
    }
    let (size, mut offset) = (view.attributes(file)?.size, 0);
    while let bytes @ [_, ..] = &view.read(file, offset, RUN_BYTES)?[..] {
        offset += bytes.len() as u64;
        job.pipe.progress(offset, size);
        output.write_all(bytes).map_err(|_| volume::Error::Cancelled)?;
    }
    Ok(Done {})
}

pub(super) fn patch(job: &Job, path: &Name, from: Point, to: Option<Point>) -> Result<PatchReport> {
    let path = job.path(path)?;
    job.services.coherence.write_back_under(&path);
    let views = [&job.view(Some(from))?, &job.view(to)?];
    // Half a patch would apply without complaint.
    for view in views {
        match view.first_gap(&path) {
            Ok(Some((gap, error))) => return Err(Failure::at(&gap)(error)),
            Ok(None) | Err(volume::Error::NotFound | volume::Error::NotADirectory) => {}
            Err(error) => return Err(Failure::at(&path)(error)),
        }
    }
    let mut send = |bytes: &[u8]| Runs(job.pipe).write_all(bytes).map_err(|_| volume::Error::Cancelled);
    patch::write(views, &path, &mut send).map_err(Failure::at(&path))
}

pub(super) fn send(job: &Job, path: &Name, to: &str, from: Option<&str>) -> Result<Done> {
    let (path, output) = (job.path(path)?, &mut Runs(job.pipe));
    cameleon_backup::send(job.volume(), &path, to, from, output, &mut job.progress())?;
    Ok(Done {})
}

fn find_file(job: &Job, path: &Name, at: Option<Point>) -> Result<(View, InodeId)> {
    let path = job.any_path(path)?;
    let (view, file) = match at {
        None | Some(Point::Now) => {
            job.services.coherence.write_back_under(&path);
            let found = job.services.tree.resolve(job.caller, &path);
            found.map_err(|Refusal(errno)| {
                if let Some(refusal) = refused_time(job, &path) {
                    return refusal;
                }
                let cause = io::Error::from_raw_os_error(errno.code());
                cameleon_conduit::Error::io(Escaped(&path), &cause).into()
            })??
        }
        at => {
            let view = job.view(at)?;
            let file = view.follow(&path).map_err(Failure::at(&path))?;
            (view, file.id)
        }
    };
    match view.attributes(file)?.kind {
        Kind::File => Ok((view, file)),
        Kind::Directory => Err(Failure::at(&path)(volume::Error::IsADirectory)),
        _ => {
            let message = format!("{}: not a regular file", Escaped(&path));
            Err(Failure::new(ErrorCode::Invalid, message))
        }
    }
}

/// Why the time in a name such as `notes?at=TIME` names no one revision. A lookup has only an errno to say so.
fn refused_time(job: &Job, path: &[u8]) -> Option<Failure> {
    let path = String::from_utf8_lossy(path);
    path.split('/').filter_map(|name| name.rsplit_once("?at=")).find_map(|(_, time)| match Point::parse_time(time) {
        Ok(point) => job.view(Some(point)).err(),
        Err(error) => (error.code == ErrorCode::Invalid)
            .then(|| Failure::new(error.code, format!("?at= is read in the zone of the mount's server: {error}"))),
    })
}

/// Writes bytes to a conduit, each run behind its line.
struct Runs<'a>(&'a Pipe);

impl Write for Runs<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let run = &bytes[..bytes.len().min(RUN_BYTES)];
        let is_read = self.0.send(&wire::line(&Reply::<Done>::Data(run.len() as u64)), run);
        if is_read { Ok(run.len()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
