//! Requests that leave the relay, and the one guard on URLs that were given through the API.

pub mod address;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::LOCATION;
use reqwest::{Client, ClientBuilder, Response, Url};

use self::address::is_public;
use crate::config::OutboundSettings;

/// How long a whole file may take.
pub const TRANSFER_TIMEOUT: Duration = Duration::from_secs(15 * 60);

/// How long a file's next bytes may take.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(30);

pub const MAX_REDIRECTS: usize = 5;
const MAX_URL_BYTES: usize = 2000;

const PRIVATE: &str = "leads to a private address, which the settings do not allow \
                       (see `outbound.private_hosts`)";

/// A file's bytes, as a stream.
pub type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// Streams a response's body. Its errors do not hold the URL, which may have a secret in it.
pub fn chunks_of(response: Response) -> Chunks {
    response
        .bytes_stream()
        .map_err(|error| io::Error::other(cause(error)))
        .boxed()
}

/// The client follows no redirect by itself, so that each hop can be checked.
pub fn client_builder() -> ClientBuilder {
    Client::builder()
        .user_agent(concat!("replyline/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
}

/// Why a request failed, without its URL, which may hold a secret.
pub fn cause(error: reqwest::Error) -> String {
    anyhow::Error::new(error.without_url())
        .root_cause()
        .to_string()
}

/// Reads the body, and stops once it has `limit` bytes or more.
pub async fn read_up_to(mut response: Response, limit: usize) -> reqwest::Result<Vec<u8>> {
    let mut body = Vec::new();
    while body.len() < limit
        && let Some(chunk) = response.chunk().await?
    {
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

pub fn redirect_of(response: &Response) -> Option<Url> {
    if !response.status().is_redirection() {
        return None;
    }
    let location = response.headers().get(LOCATION)?;
    response.url().join(location.to_str().ok()?).ok()
}

/// Keeps callers' URLs away from private addresses. Each of its errors finishes the sentence "the URL ...".
pub struct Guard {
    policy: Arc<Policy>,
    /// Made when first needed: it loads the system's certificates.
    client: OnceLock<Result<Client, String>>,
}

struct Policy(OutboundSettings);

impl Policy {
    fn allows(&self, host: &str, address: IpAddr) -> bool {
        is_public(address)
            || self.0.allow_private_targets
            || self.0.private_hosts.iter().any(|own| own == host)
    }
}

/// The connection uses the very addresses that were checked, so a name cannot change in between.
struct Resolver(Arc<Policy>);

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let policy = self.0.clone();
        Box::pin(async move {
            let found: Vec<SocketAddr> =
                tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            let is_allowed = found
                .iter()
                .all(|address| policy.allows(name.as_str(), address.ip()));
            if !is_allowed {
                return Err(format!("it {PRIVATE}").into());
            }
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

impl Guard {
    pub fn new(settings: &OutboundSettings) -> Self {
        Self {
            policy: Arc::new(Policy(settings.clone())),
            client: OnceLock::new(),
        }
    }

    /// Checks all that can be known without DNS. A name is checked again whenever it is resolved.
    pub fn check(&self, url: &str) -> Result<Url, String> {
        let parsed = Url::parse(url.trim())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = parsed.ok_or("must start with https:// or http://, and name a host")?;
        if url.as_str().len() > MAX_URL_BYTES {
            return Err(format!("is longer than {MAX_URL_BYTES} characters"));
        }
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let is_local = host.trim_end_matches('.').rsplit('.').next() == Some("localhost");
        let address = host
            .parse()
            .ok()
            .or(is_local.then_some(IpAddr::from([127, 0, 0, 1])));
        if address.is_some_and(|address| !self.policy.allows(host, address)) {
            return Err(PRIVATE.into());
        }
        Ok(url)
    }

    /// Returns the client for URLs that have passed `check`. It uses no proxy, since a proxy would resolve the name.
    pub fn client(&self) -> Result<&Client, String> {
        let build = || {
            let builder = client_builder()
                .no_proxy()
                .dns_resolver(Resolver(self.policy.clone()));
            let builder = builder.connect_timeout(Duration::from_secs(10));
            builder
                .pool_idle_timeout(Duration::from_secs(4))
                .build()
                .map_err(cause)
        };
        self.client
            .get_or_init(build)
            .as_ref()
            .map_err(|cause| format!("cannot be called: {cause}"))
    }

    /// Follows redirects, checking each, and returns the first answer with status 200.
    pub async fn get(&self, url: &str) -> Result<Response, String> {
        let mut url = self.check(url)?;
        for _ in 0..=MAX_REDIRECTS {
            let request = self.client()?.get(url).timeout(TRANSFER_TIMEOUT).send();
            let response = (tokio::time::timeout(STALL_TIMEOUT, request).await)
                .map_err(|_| "did not answer in time")?
                .map_err(|error| format!("cannot be fetched: {}", cause(error)))?;
            url = match redirect_of(&response) {
                Some(next) => self
                    .check(next.as_str())
                    .map_err(|why| format!("redirects to one that {why}"))?,
                None if response.status() == 200 => return Ok(response),
                None => return Err(format!("gave HTTP {}", response.status().as_u16())),
            };
        }
        Err(format!("redirects more than {MAX_REDIRECTS} times"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_a_private_address_passes() {
        let guard = Guard::new(&OutboundSettings::default());
        let hosts = "127.0.0.1 2130706433 0x7f.1 0177.0.0.1 [::1] [::ffff:10.0.0.1] LOCALHOST. a.localhost \
                     a.example@10.0.0.1";
        for host in hosts.split_whitespace() {
            assert_eq!(
                guard.check(&format!("http://{host}/")).unwrap_err(),
                PRIVATE,
                "{host}"
            );
        }
        assert!(guard.check("file:///etc/hosts").is_err());
        assert!(guard.check("https://a.example/file").is_ok());
    }
}
