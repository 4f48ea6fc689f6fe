//! An S3-compatible bucket.

use std::io;
use std::ops::Range;
use std::time::Duration;

use anyhow::Context;
use reqwest::header::{CONTENT_LENGTH, RANGE};
use reqwest::{Body, Client, RequestBuilder, Response};
use rusty_s3::{Credentials, S3Action, UrlStyle};

use super::{Chunks, chunks_of};
use crate::config;
use crate::domain::ids::MediaId;
use crate::outbound::{self, STALL_TIMEOUT, TRANSFER_TIMEOUT};

/// A signed URL is used at once; this allows for clocks that differ.
const SIGNED_FOR: Duration = Duration::from_secs(15 * 60);

pub struct Bucket {
    bucket: rusty_s3::Bucket,
    credentials: Credentials,
    prefix: String,
    http: Client,
}

async fn answer(request: RequestBuilder) -> io::Result<Response> {
    let response = request
        .send()
        .await
        .map_err(|error| io::Error::other(format!("S3: {}", outbound::cause(error))))?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    // Only the code, since the rest may quote the signed request.
    let text = response.text().await.unwrap_or_default();
    let code = text
        .split_once("<Code>")
        .and_then(|(_, rest)| rest.split_once('<'));
    let code = code.unwrap_or_default().0;
    let kind = if code == "NoSuchKey" {
        io::ErrorKind::NotFound
    } else {
        io::ErrorKind::Other
    };
    Err(io::Error::new(
        kind,
        format!("S3 answered HTTP {} {code}", status.as_u16()),
    ))
}

impl Bucket {
    pub fn new(settings: &config::Bucket) -> anyhow::Result<Self> {
        let style = if settings.path_style {
            UrlStyle::Path
        } else {
            UrlStyle::VirtualHost
        };
        let endpoint = format!("{}/", settings.endpoint).parse()?;
        let bucket = rusty_s3::Bucket::new(
            endpoint,
            style,
            settings.name.clone(),
            settings.region.clone(),
        );
        let http = outbound::client_builder()
            .connect_timeout(STALL_TIMEOUT / 3)
            .timeout(TRANSFER_TIMEOUT);
        Ok(Self {
            bucket: bucket
                .context("`s3.endpoint` and `s3.bucket` make no URL; try `path_style = true`")?,
            credentials: Credentials::new(
                settings.access_key_id.expose(),
                settings.secret_access_key.expose(),
            ),
            prefix: settings.prefix.clone(),
            http: http.pool_idle_timeout(Duration::from_secs(4)).build()?,
        })
    }

    pub async fn put(&self, id: &MediaId, size: u64, bytes: Chunks) -> io::Result<()> {
        let key = format!("{}{id}", self.prefix);
        let url = self
            .bucket
            .put_object(Some(&self.credentials), &key)
            .sign(SIGNED_FOR);
        answer(
            self.http
                .put(url)
                .header(CONTENT_LENGTH, size)
                .body(Body::wrap_stream(bytes)),
        )
        .await
        .map(drop)
    }

    pub async fn delete(&self, id: &MediaId) -> io::Result<()> {
        let key = format!("{}{id}", self.prefix);
        let url = self
            .bucket
            .delete_object(Some(&self.credentials), &key)
            .sign(SIGNED_FOR);
        answer(self.http.delete(url).timeout(STALL_TIMEOUT))
            .await
            .map(drop)
    }

    pub async fn get(&self, id: &MediaId, range: Range<u64>) -> io::Result<Chunks> {
        let key = format!("{}{id}", self.prefix);
        let url = self
            .bucket
            .get_object(Some(&self.credentials), &key)
            .sign(SIGNED_FOR);
        let request = self
            .http
            .get(url)
            .header(RANGE, format!("bytes={}-{}", range.start, range.end - 1));
        Ok(chunks_of(
            tokio::time::timeout(STALL_TIMEOUT, answer(request)).await??,
        ))
    }
}
