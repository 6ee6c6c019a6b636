//! An HTTP client that follows no redirect, which would carry the session token to any host.

use std::io;
use std::time::Duration;

use object_store::ClientOptions;
use object_store::client::{HttpClient, HttpConnector};
use reqwest::redirect::Policy;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub(super) struct Connector {
    pub client: HttpClient,
}

impl Connector {
    pub fn new(endpoint: &str) -> io::Result<Self> {
        let builder = reqwest::Client::builder().redirect(Policy::none()).connect_timeout(CONNECT_TIMEOUT);
        let builder = builder.user_agent("cameleon").http1_only();
        // Plain text must work on a machine that has no certificates.
        let builder = if endpoint.starts_with("http:") { builder.tls_certs_only([]) } else { builder.https_only(true) };
        let client = builder.build().map_err(|error| io::Error::other(format!("cannot set up HTTP: {error:?}")))?;
        Ok(Self { client: HttpClient::new(client) })
    }
}

impl HttpConnector for Connector {
    fn connect(&self, _options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(self.client.clone())
    }
}
