//! Files' bytes in an S3-compatible bucket, reached by signed URLs.

use std::io;
use std::ops::Range;
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::header::{CONTENT_LENGTH, RANGE};
use reqwest::{Body, Client, RequestBuilder, Response};
use rusty_s3::{Credentials, S3Action, UrlStyle};

use crate::config;
use crate::domain::ids::MediaId;
use crate::outbound::{self, STALL_TIMEOUT, TRANSFER_TIMEOUT};
use crate::outbound::{Chunks, chunks_of};

/// A signed URL is used at once. It lasts this long to allow for clocks that differ.
const SIGNED_FOR: Duration = Duration::from_secs(15 * 60);

const IDLE_CONNECTION_TIMEOUT: Duration = Duration::from_secs(4);

pub(super) struct S3Bucket {
    bucket: rusty_s3::Bucket,
    credentials: Credentials,
    prefix: String,
    http: Client,
}

impl S3Bucket {
    pub fn new(settings: &config::BucketSettings) -> anyhow::Result<Self> {
        let style = if settings.path_style {
            UrlStyle::Path
        } else {
            UrlStyle::VirtualHost
        };
        let endpoint = format!("{}/", settings.endpoint).parse()?;
        let name = settings.name.clone();
        let region = settings.region.clone();
        let bucket = rusty_s3::Bucket::new(endpoint, style, name, region)
            .context("`s3.endpoint` and `s3.bucket` make no URL; try `path_style = true`")?;
        let credentials = Credentials::new(
            settings.access_key_id.expose(),
            settings.secret_access_key.expose(),
        );
        let http = outbound::client_builder()
            .connect_timeout(STALL_TIMEOUT / 3)
            .timeout(TRANSFER_TIMEOUT)
            .pool_idle_timeout(IDLE_CONNECTION_TIMEOUT)
            .build()?;
        Ok(Self {
            bucket,
            credentials,
            prefix: settings.prefix.clone(),
            http,
        })
    }

    pub async fn put(&self, id: &MediaId, size: u64, chunks: Chunks) -> io::Result<()> {
        let key = self.key_of(id);
        let action = self.bucket.put_object(Some(&self.credentials), &key);
        let request = self.http.put(action.sign(SIGNED_FOR));
        let body = Body::wrap_stream(chunks);
        send(request.header(CONTENT_LENGTH, size).body(body)).await?;
        Ok(())
    }

    /// Streams a range that is not empty.
    pub async fn get(&self, id: &MediaId, range: Range<u64>) -> io::Result<Chunks> {
        let key = self.key_of(id);
        let action = self.bucket.get_object(Some(&self.credentials), &key);
        let range = format!("bytes={}-{}", range.start, range.end - 1);
        let request = self.http.get(action.sign(SIGNED_FOR)).header(RANGE, range);
        let response = tokio::time::timeout(STALL_TIMEOUT, send(request)).await??;
        Ok(chunks_of(response))
    }

    pub async fn delete(&self, id: &MediaId) -> io::Result<()> {
        let key = self.key_of(id);
        let action = self.bucket.delete_object(Some(&self.credentials), &key);
        let request = self.http.delete(action.sign(SIGNED_FOR));
        send(request.timeout(STALL_TIMEOUT)).await?;
        Ok(())
    }

    fn key_of(&self, id: &MediaId) -> String {
        format!("{}{id}", self.prefix)
    }
}

/// Checks a bucket's settings by writing, reading and deleting a small file.
pub async fn check_bucket(settings: &config::BucketSettings) -> anyhow::Result<()> {
    let bucket = S3Bucket::new(settings)?;
    let name = format!("probe-{}", rand::random::<u64>());
    let id = MediaId::from(name.as_str());
    let one_byte = stream::iter([Ok(Bytes::from("."))]).boxed();
    bucket.put(&id, 1, one_byte).await?;
    bucket.get(&id, 0..1).await?.try_next().await?;
    bucket.delete(&id).await?;
    Ok(())
}

/// Sends a request, and turns any answer but a success into an error.
async fn send(request: RequestBuilder) -> io::Result<Response> {
    let response = request
        .send()
        .await
        .map_err(|error| io::Error::other(format!("S3: {}", outbound::cause(error))))?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }

    // Only the code is passed on, since the rest of the body may quote the signed request.
    let body = response.text().await.unwrap_or_default();
    let code = error_code(&body).unwrap_or_default();
    let kind = match code {
        "NoSuchKey" => io::ErrorKind::NotFound,
        _ => io::ErrorKind::Other,
    };
    let message = format!("S3 answered HTTP {} {code}", status.as_u16());
    Err(io::Error::new(kind, message))
}

fn error_code(xml: &str) -> Option<&str> {
    let (_, rest) = xml.split_once("<Code>")?;
    let (code, _) = rest.split_once('<')?;
    Some(code)
}
