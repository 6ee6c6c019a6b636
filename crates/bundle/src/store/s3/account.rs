//! Where a bucket is and who asks, from the environment alone. No other source of credentials is ever tried.

use std::io;

use object_store::aws::AwsCredential;
use reqwest::Url;

pub(super) struct Account {
    /// Without a last slash.
    pub endpoint: String,
    pub region: String,
    pub credential: AwsCredential,
}

impl Account {
    pub fn from_environment() -> io::Result<Self> {
        let (Some(key_id), Some(secret_key)) = (variable("AWS_ACCESS_KEY_ID")?, variable("AWS_SECRET_ACCESS_KEY")?)
        else {
            return Err(io::Error::other("there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"));
        };
        let region = variable("AWS_REGION")?.or(variable("AWS_DEFAULT_REGION")?).unwrap_or("us-east-1".into());
        if !is_plain(&region) {
            return Err(io::Error::other("AWS_REGION is not the name of a region, such as eu-west-1"));
        }
        let endpoint = variable("AWS_ENDPOINT_URL_S3")?.or(variable("AWS_ENDPOINT_URL")?);
        let endpoint = parse_endpoint(&endpoint.unwrap_or_else(|| format!("https://s3.{region}.amazonaws.com")))?;
        Ok(Self {
            endpoint,
            region,
            credential: AwsCredential { key_id, secret_key, token: variable("AWS_SESSION_TOKEN")? },
        })
    }
}

/// Whether a name can stand in a URL as it is.
pub(super) fn is_plain(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.len() <= 255
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// The message leaves the value out, since it may hold a password.
fn parse_endpoint(text: &str) -> io::Result<String> {
    let is_usable = |url: &Url| {
        let has_extras = !url.username().is_empty() || url.password().is_some() || url.query().is_some();
        let is_uri = url.as_str().len() <= 1024 && url.as_str().parse::<http::Uri>().is_ok();
        ["http", "https"].contains(&url.scheme()) && is_uri && !has_extras && url.fragment().is_none()
    };
    let url = Url::parse(text).ok().filter(is_usable);
    let advice = "AWS_ENDPOINT_URL must be like https://HOST or http://HOST:PORT, without a user or a query";
    url.map(|url| url.as_str().trim_end_matches('/').to_owned()).ok_or_else(|| io::Error::other(advice))
}

/// These go into headers, which take only some characters.
fn variable(name: &str) -> io::Result<Option<String>> {
    let Some(value) = std::env::var_os(name).filter(|value| !value.is_empty()) else { return Ok(None) };
    let value = value.into_string().ok().filter(|value| value.bytes().all(|byte| byte.is_ascii_graphic()));
    value
        .map(Some)
        .ok_or_else(|| io::Error::other(format!("{name} holds a space, a line break or another stray character")))
}
