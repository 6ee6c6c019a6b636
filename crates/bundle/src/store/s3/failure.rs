//! Says why a request failed. A server's reply may repeat the credentials, so of that only the code is used.

use std::error::Error;
use std::io::{self, ErrorKind};

const STATUS_MARK: &str = "non-2xx status code: ";

pub(super) fn of_request(error: &(dyn Error + 'static)) -> io::Error {
    // The crate keeps the type that holds the status and the reply to itself.
    let text = error.to_string();
    if let Some((_, rest)) = text.split_once(STATUS_MARK) {
        return of_reply(rest.get(..3).and_then(|status| status.parse().ok()).unwrap_or(0), rest);
    } else if text.contains("redirect without LOCATION") {
        return of_reply(301, "");
    } else if text.contains("<Error") {
        return of_reply(200, &text);
    } else if let Some(object_store::Error::NotFound { .. }) = error.downcast_ref() {
        return ErrorKind::NotFound.into();
    }
    let causes = || std::iter::successors(Some(error), |&error| error.source());
    let cause: String = causes().last().map(ToString::to_string).unwrap_or_default();
    let cause = String::from_iter(cause.chars().filter(|letter| !letter.is_control()).take(200));
    match causes().any(|cause| cause.is::<object_store::client::HttpError>()) {
        true => {
            io::Error::other(format!("the server cannot be reached ({cause}); check the network and AWS_ENDPOINT_URL"))
        }
        false => io::Error::other(format!("the request failed ({cause})")),
    }
}

pub(super) fn of_reply(status: u16, body: &str) -> io::Error {
    let code = body.split_once("<Code>").and_then(|(_, rest)| rest.split_once("</Code>")).map(|(code, _)| code);
    let code = code.filter(|code| code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let (kind, cause) = match (status, code.unwrap_or_default()) {
        (_, "NoSuchBucket") => (ErrorKind::Other, "there is no such bucket; check its name, or make it first"),
        (_, "RequestTimeTooSkewed") => (ErrorKind::Other, "the server finds this machine's clock wrong; set it"),
        (_, "ExpiredToken" | "InvalidToken") => {
            (ErrorKind::PermissionDenied, "the credentials have expired or are wrong; renew AWS_SESSION_TOKEN")
        }
        (_, "InvalidAccessKeyId" | "SignatureDoesNotMatch") | (401, _) => (
            ErrorKind::PermissionDenied,
            "the server refuses the credentials; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        ),
        (_, "AuthorizationHeaderMalformed") | (301, _) => {
            (ErrorKind::Other, "the bucket is elsewhere; check AWS_REGION")
        }
        (302..=308, _) => {
            (ErrorKind::Other, "the server redirects, which is not followed; check AWS_REGION and AWS_ENDPOINT_URL")
        }
        (403, _) => (ErrorKind::PermissionDenied, "access is denied; check the credentials, and what they may do"),
        (404, _) => (ErrorKind::NotFound, "there is no such object"),
        (416, _) => (ErrorKind::UnexpectedEof, "the object is too short"),
        (429, _) | (_, "SlowDown") => (ErrorKind::Other, "the server is throttling requests; try again later"),
        (405 | 501, _) => (ErrorKind::Unsupported, "the server does not offer this"),
        _ => (ErrorKind::Other, "the server has refused a request"),
    };
    io::Error::new(kind, format!("{cause} (HTTP {status}{})", code.map(|code| format!(" {code}")).unwrap_or_default()))
}

pub(super) fn timed_out() -> io::Error {
    io::Error::other("a request has timed out; check the network")
}
