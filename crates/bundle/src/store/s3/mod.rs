//! Objects under a prefix of a bucket.

mod account;
mod connector;
mod failure;
mod versions;

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::time::Duration;

use account::Account;
use connector::Connector;
use futures_util::{StreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{BackoffConfig, Error, ObjectStore, ObjectStoreExt, PutMode, RetryConfig, UpdateVersion};
use tokio::runtime::{self, Runtime};
use versions::Versions;

use super::{MAX_HEAD_BYTES, Remote, Store, Version};
use crate::parallel;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// A request may take this long with all its retries, and a second more for each of the bytes below.
const TIMEOUT: Duration = Duration::from_secs(20);
const SLOWEST_BYTES_PER_SECOND: u64 = 8 << 10;
const LISTING_BYTES: u64 = 512 << 10;
const KEYS_PER_DELETE: usize = 1000;
/// S3 takes keys of up to 1024 bytes.
const MAX_PREFIX_BYTES: usize = 900;

pub(crate) struct S3 {
    client: AmazonS3,
    connector: Connector,
    account: Account,
    bucket: String,
    /// Empty, or with a last slash.
    prefix: String,
    runtime: Runtime,
}

impl S3 {
    /// `place` is a bucket, or a bucket, a slash and a prefix. It makes no request.
    pub fn from_environment(place: &str) -> io::Result<Self> {
        let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
        let is_usable =
            Path::parse(prefix).is_ok_and(|path| path.as_ref() == prefix) && prefix.len() <= MAX_PREFIX_BYTES;
        if !account::is_plain(bucket) || !is_usable {
            return Err(io::Error::other(format!(
                "it must be s3://BUCKET/PREFIX, with a prefix of at most {MAX_PREFIX_BYTES} bytes, and no part empty, \
                 `.` or `..`"
            )));
        }
        // Without these, the builder would ask a cloud's metadata address for some.
        let account = Account::from_environment()?;
        // It fails only if the program has chosen a provider already.
        #[allow(deprecated, reason = "the other provider is a large C library, and the data is sealed already")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let backoff = BackoffConfig { init_backoff: FIRST_PAUSE, max_backoff: Duration::from_secs(3), base: 3.0 };
        let connector = Connector::new(&account.endpoint)?;
        let mut builder = AmazonS3Builder::new()
            .with_endpoint(&account.endpoint)
            .with_region(&account.region)
            .with_bucket_name(bucket)
            .with_access_key_id(&account.credential.key_id)
            .with_secret_access_key(&account.credential.secret_key)
            .with_http_connector(connector.clone())
            .with_retry(RetryConfig { backoff, max_retries: 6, retry_timeout: TIMEOUT / 2 });
        if let Some(token) = &account.credential.token {
            builder = builder.with_token(token);
        }
        let client = builder.build().map_err(|error| failure::of_request(&error))?;
        let runtime = runtime::Builder::new_multi_thread().worker_threads(2).thread_name("s3").enable_all().build()?;
        let prefix = if prefix.is_empty() { String::new() } else { format!("{prefix}/") };
        Ok(Self { client, connector, account, bucket: bucket.to_owned(), prefix, runtime })
    }

    fn path(&self, key: &str) -> io::Result<Path> {
        Path::parse(format!("{}{key}", self.prefix)).map_err(io::Error::other)
    }

    /// Waits for a request that moves about this many bytes.
    fn wait<T>(&self, bytes: u64, request: impl Future<Output = T>) -> io::Result<T> {
        let limit = TIMEOUT + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);
        self.runtime.block_on(async { tokio::time::timeout(limit, request).await }).map_err(|_| failure::timed_out())
    }

    fn run<T>(&self, bytes: u64, request: impl Future<Output = Result<T, Error>>) -> io::Result<T> {
        self.wait(bytes, request)?.map_err(|error| failure::of_request(&error))
    }

    fn destroy_versions(&self, folder: &str, doomed: &(dyn Fn(&str) -> bool + Sync)) -> io::Result<Vec<String>> {
        let versions = Versions { client: self.connector.client.clone(), account: &self.account, bucket: &self.bucket };
        let (prefix, mut found, mut sequel) = (format!("{}{folder}/", self.prefix), Vec::new(), Some(String::new()));
        while let Some(query) = sequel {
            let page = self.wait(LISTING_BYTES, versions.list(&prefix, &query))??;
            sequel = page.sequel().filter(|next| *next != query);
            let all = page.version.into_iter().chain(page.delete_marker);
            found.extend(all.filter(|version| version.key.strip_prefix(&prefix).is_some_and(doomed)));
        }
        let refusals = parallel::each(found, |version| match self.wait(0, versions.delete(&version))? {
            Err(error) if error.kind() == ErrorKind::Other => Err(error),
            Err(error) if error.kind() != ErrorKind::NotFound => Ok(Some(error)),
            _ => Ok(None),
        })?;
        let refusals = Vec::from_iter(refusals.into_iter().flatten());
        let refused = refusals.first().map(|cause| {
            format!("{} versions under {folder}/ could not be deleted, as under Object Lock: {cause}", refusals.len())
        });
        Ok(Vec::from_iter(refused))
    }
}

impl Store for S3 {
    fn fingerprint(&self) -> Vec<u8> {
        [self.account.endpoint.as_bytes(), b"/", &self.lasting_name()].concat()
    }

    fn lasting_name(&self) -> Vec<u8> {
        format!("{}/{}", self.bucket, self.prefix).into_bytes()
    }

    fn get(&self, key: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        Ok(self.run(range.end - range.start, self.client.get_range(&self.path(key)?, range))?.into())
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        Ok(self.run(0, self.client.head(&self.path(key)?))?.size)
    }

    fn put(&self, key: &str, bytes: Vec<u8>) -> io::Result<()> {
        self.run(bytes.len() as u64, self.client.put(&self.path(key)?, bytes.into())).map(drop)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let prefix = if folder.is_empty() { self.prefix.clone() } else { format!("{}{folder}/", self.prefix) };
        let (mut names, mut page_token) = (Vec::new(), None);
        loop {
            let options = PaginatedListOptions { delimiter: Some("/".into()), page_token, ..Default::default() };
            let page = self.run(LISTING_BYTES, self.client.list_paginated(Some(&prefix), options))?;
            let paths =
                page.result.objects.into_iter().map(|object| object.location).chain(page.result.common_prefixes);
            names.extend(paths.filter_map(|path| Some(path.as_ref().strip_prefix(&prefix)?.to_owned())));
            page_token = page.page_token;
            if page_token.is_none() || folder.is_empty() {
                return Ok(names);
            }
        }
    }

    fn delete(&self, keys: &[String]) -> io::Result<()> {
        keys.chunks(KEYS_PER_DELETE).try_for_each(|keys| {
            let paths = keys.iter().map(|key| self.path(key)).collect::<io::Result<Vec<_>>>()?;
            let deleted = self.client.delete_stream(stream::iter(paths).map(Ok).boxed());
            let outcomes: Vec<_> = self.wait(LISTING_BYTES, deleted.collect())?;
            let mut errors = outcomes.iter().filter_map(|outcome| Some(failure::of_request(outcome.as_ref().err()?)));
            errors.find(|error| error.kind() != ErrorKind::NotFound).map_or(Ok(()), Err)
        })
    }

    fn destroy(&self, folder: &str, doomed: &(dyn Fn(&str) -> bool + Sync)) -> io::Result<Vec<String>> {
        let unreached = match self.destroy_versions(folder, doomed) {
            // A server that cannot list versions keeps none.
            Err(error) if error.kind() == ErrorKind::Unsupported => Vec::new(),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                vec![format!(
                    "if the bucket keeps versions, those under {folder}/ stay, since they cannot be listed: {error}"
                )]
            }
            outcome => outcome?,
        };
        let left = self.list(folder)?.into_iter().filter(|name| doomed(name));
        self.delete(&Vec::from_iter(left.map(|name| format!("{folder}/{name}")))).map(|()| unreached)
    }

    fn remote(&self) -> Option<&dyn Remote> {
        Some(self)
    }
}

impl Remote for S3 {
    fn load(&self, key: &str) -> io::Result<Option<(Vec<u8>, Version)>> {
        let path = self.path(key)?;
        let load = async {
            let found = self.client.get(&path).await?;
            let tag = found.meta.e_tag.clone();
            // Anything longer is no head, and is refused as such.
            Ok((if found.meta.size > MAX_HEAD_BYTES { Vec::new() } else { found.bytes().await?.into() }, tag))
        };
        match self.run(0, load) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => found.and_then(|(bytes, tag)| Ok(Some((bytes, version(tag)?)))),
        }
    }

    fn swap(&self, key: &str, bytes: Vec<u8>, expected: Option<&Version>) -> io::Result<Option<Version>> {
        let update =
            |expected: &Version| PutMode::Update(UpdateVersion { e_tag: Some(expected.0.clone()), version: None });
        let (path, mode) = (self.path(key)?, expected.map_or(PutMode::Create, update));
        match self.wait(bytes.len() as u64, self.client.put_opts(&path, bytes.into(), mode.into()))? {
            Ok(put) => version(put.e_tag).map(Some),
            Err(Error::Precondition { .. } | Error::AlreadyExists { .. }) => Ok(None),
            Err(error) => Err(failure::of_request(&error)),
        }
    }
}

fn version(tag: Option<String>) -> io::Result<Version> {
    tag.map(Version).ok_or_else(|| io::Error::new(ErrorKind::Unsupported, "the server gives its objects no ETag"))
}
