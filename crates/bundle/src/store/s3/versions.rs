//! Lists and deletes the versions of objects, for which `object_store` has no calls. It signs and sends these too.

use std::io;

use http::Method;
use object_store::aws::AwsAuthorizer;
use object_store::client::{HttpClient, HttpRequestBody};
use serde::Deserialize;

use super::account::Account;
use super::failure;

const TRIES: u32 = 4;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct ObjectVersion {
    pub key: String,
    version_id: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct Page {
    #[serde(default)]
    pub version: Vec<ObjectVersion>,
    #[serde(default)]
    pub delete_marker: Vec<ObjectVersion>,
    is_truncated: bool,
    next_key_marker: Option<String>,
    next_version_id_marker: Option<String>,
}

impl Page {
    /// The query that goes on after it.
    pub fn sequel(&self) -> Option<String> {
        let key = encode(self.next_key_marker.as_deref().filter(|_| self.is_truncated)?);
        let version = self.next_version_id_marker.as_deref().filter(|id| !id.is_empty());
        Some(format!(
            "&key-marker={key}{}",
            version.map(|id| format!("&version-id-marker={}", encode(id))).unwrap_or_default()
        ))
    }
}

pub(super) struct Versions<'a> {
    pub client: HttpClient,
    pub account: &'a Account,
    pub bucket: &'a str,
}

impl Versions<'_> {
    pub async fn list(&self, prefix: &str, sequel: &str) -> io::Result<Page> {
        let body = self.send(Method::GET, &format!("?versions=&prefix={}{sequel}", encode(prefix))).await?;
        let unknown = |_| io::Error::other("the server's list of versions cannot be understood");
        quick_xml::de::from_str(&body).map_err(unknown)
    }

    pub async fn delete(&self, version: &ObjectVersion) -> io::Result<()> {
        let path = Vec::from_iter(version.key.split('/').map(encode)).join("/");
        // That is the id of an object which was put while versioning was off.
        let id = version.version_id.as_deref().filter(|id| !id.is_empty()).unwrap_or("null");
        self.send(Method::DELETE, &format!("/{path}?versionId={}", encode(id))).await.map(drop)
    }

    async fn send(&self, method: Method, target: &str) -> io::Result<String> {
        let mut tries = 0;
        loop {
            tries += 1;
            match self.send_once(method.clone(), target).await {
                Err(error) if error.kind() == io::ErrorKind::Other && tries < TRIES => {
                    tokio::time::sleep(super::FIRST_PAUSE * (1 << tries)).await;
                }
                outcome => return outcome,
            }
        }
    }

    async fn send_once(&self, method: Method, target: &str) -> io::Result<String> {
        let Account { endpoint, region, credential } = self.account;
        let request = http::Request::builder().method(method).uri(format!("{endpoint}/{}{target}", self.bucket));
        let mut request = request.body(HttpRequestBody::empty()).map_err(|error| failure::of_request(&error))?;
        let signed = AwsAuthorizer::new(credential, "s3", region).try_authorize(&mut request, None);
        signed.map_err(|error| failure::of_request(&error))?;
        let response = self.client.execute(request).await.map_err(|error| failure::of_request(&error))?;
        let status = response.status();
        let body = response.into_body().bytes().await.map_err(|error| failure::of_request(&error))?;
        let body = String::from_utf8_lossy(&body);
        if status.is_success() { Ok(body.into_owned()) } else { Err(failure::of_reply(status.as_u16(), &body)) }
    }
}

fn encode(text: &str) -> String {
    let encode = |byte: u8| match byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    text.bytes().map(encode).collect()
}
