//! The thread of one open conduit: it reads a request, runs it, and answers.

use cameleon_conduit::wire::{self, DataHeader, Operation, Reply, Request};
use cameleon_conduit::{Error, ErrorCode, Point};
use cameleon_volume::InodeId;

use super::failure::Failure;
use super::input::Input;
use super::job::Job;
use super::pipe::Pipe;
use super::{Services, changes, points};
use crate::process::Caller;
use crate::refusal::without_panic;

/// Serves until the conduit is closed. An open transaction is then rolled back.
pub(super) fn serve(services: &Services, pipe: &Pipe, caller: Caller, directory: InodeId) {
    let mut input = Input::new(pipe);
    let mut transaction = None;
    while let Some(line) = input.line() {
        let request = line.as_deref().map_err(Clone::clone).and_then(Request::parse);
        let data_may_follow = match (&line, &request) {
            (Ok(_), Ok(request)) => takes_data(&request.operation),
            (Ok(line), Err(_)) => serde_json::from_slice::<DataHeader>(line).is_ok(),
            (Err(_), _) => true,
        };
        let outcome = request.map_err(Failure).and_then(|request| {
            let reports_progress = request.progress;
            let job = Job { services, pipe, caller, directory, reports_progress };
            run(&job, request.operation, &mut input, &mut transaction)
        });
        match outcome {
            Ok(line) if input.has_more() => pipe.answer(&line),
            Ok(line) => pipe.finish(&line, Ok(()), false),
            Err(Failure(error)) => {
                let (refusal, breaks) = (error.code.into(), data_may_follow || input.has_more());
                input.discard();
                pipe.finish(&wire::line(&Reply::<()>::Error(error)), Err(refusal), breaks);
            }
        }
    }
}

fn run<'a>(
    job: &Job<'a>,
    mut operation: Operation,
    input: &mut Input,
    transaction: &mut Option<changes::OpenTransaction<'a>>,
) -> Result<Vec<u8>, Failure> {
    if job.pipe.is_backed_up() {
        return Err(Failure::new(ErrorCode::Busy, "read the earlier replies before asking again"));
    }
    if job.pipe.is_read_only() && operation.is_a_change() {
        return Err(cameleon_volume::Error::ReadOnly.into());
    }
    operation.points().into_iter().try_for_each(|point| points::resolve(job.volume(), point))?;
    let named: Vec<Point> = operation.points().into_iter().map(|point| point.clone()).collect();
    let gives_data = matches!(
        operation,
        Operation::Log { .. }
            | Operation::Diff { .. }
            | Operation::Cat { .. }
            | Operation::Send { .. }
            | Operation::Patch { .. }
    );
    if gives_data || (job.reports_progress && !takes_data(&operation)) {
        job.pipe.release_write();
    }
    let work = || without_panic(job.volume(), || job.run(operation, input, transaction));
    let outcome = job.pipe.with_heartbeat(work);
    let outcome = outcome.map_err(|cause| Error::io("cannot start a thread", &cause))?.unwrap_or_else(|| {
        let message = "the server met an internal error and went read-only; mount it again";
        Err(Failure::new(ErrorCode::Failed, message))
    });
    outcome.map_err(|failure| {
        let mut suspects = named.into_iter().filter(|_| failure.0.code == ErrorCode::NoSuchPoint);
        suspects.find_map(|point| points::view_at(job.volume(), point).err()).map_or(failure.clone(), Failure)
    })
}

fn takes_data(operation: &Operation) -> bool {
    matches!(operation, Operation::Put { text: None, .. } | Operation::Receive { .. })
}
