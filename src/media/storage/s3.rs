//! Files' bytes in an S3-compatible bucket. The client library signs requests, renews a role's credentials, and tries
//! a request again after a fault that may pass.

use std::io;
use std::ops::Range;
use std::time::Duration;

use anyhow::Context;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{
    ClientOptions, GetOptions, MultipartUpload, ObjectStore, ObjectStoreExt, PutPayload,
    PutPayloadMut, RetryConfig,
};
use reqwest::Url;

use crate::config::BucketSettings;
use crate::domain::ids::MediaId;
use crate::outbound::{Chunks, STALL_TIMEOUT, TRANSFER_TIMEOUT};

/// A request can be repeated only from memory, so a larger file goes in parts. S3 takes no smaller ones.
const PART_BYTES: usize = 5 * 1024 * 1024;

const MAX_RETRIES: usize = 4;
const RETRY_FOR: Duration = Duration::from_secs(60);
const IDLE_CONNECTION_TIMEOUT: Duration = Duration::from_secs(4);

/// The variables by which AWS tells a process how to get its role's credentials.
const ROLE_VARIABLES: [&str; 8] = [
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_ROLE_ARN",
    "AWS_ROLE_SESSION_NAME",
    "AWS_ENDPOINT_URL_STS",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
    "AWS_METADATA_ENDPOINT",
];

pub(super) struct S3Bucket {
    store: AmazonS3,
    prefix: String,
}

/// What `check_bucket` has found out.
pub struct BucketReport {
    /// A deleted file stays in such a bucket as an old version.
    pub keeps_versions: bool,
}

impl S3Bucket {
    pub fn new(settings: &BucketSettings) -> anyhow::Result<Self> {
        let options = ClientOptions::new()
            .with_allow_http(true)
            .with_connect_timeout(STALL_TIMEOUT / 3)
            .with_timeout(TRANSFER_TIMEOUT)
            .with_pool_idle_timeout(IDLE_CONNECTION_TIMEOUT);
        let retries = RetryConfig {
            max_retries: MAX_RETRIES,
            retry_timeout: RETRY_FOR,
            ..RetryConfig::default()
        };
        let builder = AmazonS3Builder::new()
            .with_bucket_name(&settings.name)
            .with_region(&settings.region)
            .with_endpoint(endpoint_of(settings)?)
            .with_virtual_hosted_style_request(!settings.path_style)
            // Some compatible servers cannot delete several objects at once.
            .with_disable_bulk_delete(true)
            .with_client_options(options)
            .with_retry(retries);
        Ok(Self {
            store: with_credentials(builder, settings)?
                .build()
                .context("cannot use `[s3]`")?,
            prefix: settings.prefix.clone(),
        })
    }

    /// Returns the object's version, if the bucket keeps versions.
    pub async fn put(
        &self,
        id: &MediaId,
        size: u64,
        mut chunks: Chunks,
    ) -> io::Result<Option<String>> {
        let path = self.path_of(id)?;
        if size <= PART_BYTES as u64 {
            let whole = next_part(&mut chunks).await?;
            return Ok(self
                .store
                .put(&path, whole)
                .await
                .map_err(plain_error)?
                .version);
        }
        let mut upload = self.store.put_multipart(&path).await.map_err(plain_error)?;
        let uploaded = put_parts(&mut *upload, chunks).await;
        if uploaded.is_err() {
            // If this fails too, the parts stay until the bucket's own rules remove them.
            let _ = upload.abort().await;
        }
        uploaded
    }

    /// Streams a range that is not empty.
    pub async fn get(&self, id: &MediaId, range: Range<u64>) -> io::Result<Chunks> {
        let path = self.path_of(id)?;
        if range.start > 0 {
            match self.open(&path, Some(range.clone())).await {
                // Some compatible servers answer a range with 200, which the library refuses.
                Err(error) if error.to_string().contains("non-partial response") => {}
                opened => return opened,
            }
        }
        let whole = self.open(&path, None).await?;
        Ok(cut_out(whole, range))
    }

    async fn open(&self, path: &Path, range: Option<Range<u64>>) -> io::Result<Chunks> {
        let request = self
            .store
            .get_opts(path, GetOptions::new().with_range(range));
        let object = tokio::time::timeout(STALL_TIMEOUT, request)
            .await?
            .map_err(plain_error)?;
        Ok(object.into_stream().map_err(plain_error).boxed())
    }

    pub async fn delete(&self, id: &MediaId) -> io::Result<()> {
        let path = self.path_of(id)?;
        tokio::time::timeout(STALL_TIMEOUT, self.store.delete(&path))
            .await?
            .map_err(plain_error)
    }

    fn path_of(&self, id: &MediaId) -> io::Result<Path> {
        Path::parse(format!("{}{id}", self.prefix))
            .map_err(|_| io::Error::other("`s3.prefix` is not a valid path"))
    }
}

/// Checks a bucket's settings by writing, reading and deleting a small file.
pub async fn check_bucket(settings: &BucketSettings) -> anyhow::Result<BucketReport> {
    let bucket = S3Bucket::new(settings)?;
    let name = format!("probe-{}", rand::random::<u64>());
    let id = MediaId::from(name.as_str());
    let one_byte = stream::iter([Ok(".".into())]).boxed();
    let version = bucket.put(&id, 1, one_byte).await?;
    bucket.get(&id, 0..1).await?.try_next().await?;
    bucket.delete(&id).await?;
    Ok(BucketReport {
        keeps_versions: version.is_some_and(|version| !version.is_empty() && version != "null"),
    })
}

/// The library wants the bucket's name in the endpoint when it is not to be in the path.
fn endpoint_of(settings: &BucketSettings) -> anyhow::Result<String> {
    if settings.path_style {
        return Ok(settings.endpoint.clone());
    }
    let mut url = Url::parse(&settings.endpoint)?;
    let host = format!("{}.{}", settings.name, url.host_str().unwrap_or_default());
    url.set_host(Some(&host))
        .context("`s3.endpoint` and `s3.bucket` make no URL; try `path_style = true`")?;
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

fn with_credentials(
    mut builder: AmazonS3Builder,
    settings: &BucketSettings,
) -> anyhow::Result<AmazonS3Builder> {
    let Some(keys) = &settings.keys else {
        for name in ROLE_VARIABLES {
            if let Ok(value) = std::env::var(name) {
                builder =
                    builder.with_config(name.to_lowercase().parse::<AmazonS3ConfigKey>()?, value);
            }
        }
        return Ok(builder);
    };
    if let Some(token) = &keys.session_token {
        builder = builder.with_token(token.expose());
    }
    Ok(builder
        .with_access_key_id(keys.access_key_id.expose())
        .with_secret_access_key(keys.secret_access_key.expose()))
}

async fn put_parts(
    upload: &mut dyn MultipartUpload,
    mut chunks: Chunks,
) -> io::Result<Option<String>> {
    loop {
        let part = next_part(&mut chunks).await?;
        if part.content_length() == 0 {
            return Ok(upload.complete().await.map_err(plain_error)?.version);
        }
        upload.put_part(part).await.map_err(plain_error)?;
    }
}

/// Passes on a range of a whole object, and reads no further than its end.
fn cut_out(whole: Chunks, range: Range<u64>) -> Chunks {
    let next = move |(mut whole, position): (Chunks, u64)| async move {
        if position >= range.end {
            return Ok(None);
        }
        let Some(chunk) = whole.try_next().await? else {
            return Ok(None);
        };
        let length = chunk.len() as u64;
        let start = range.start.saturating_sub(position).min(length);
        let end = (range.end - position).min(length);
        let wanted = chunk.slice(start as usize..end as usize);
        Ok(Some((wanted, (whole, position + length))))
    };
    stream::try_unfold((whole, 0), next).boxed()
}

/// Gathers chunks until they make a part, or there are no more.
async fn next_part(chunks: &mut Chunks) -> io::Result<PutPayload> {
    let mut part = PutPayloadMut::new();
    while part.content_length() < PART_BYTES
        && let Some(chunk) = chunks.try_next().await?
    {
        part.push(chunk);
    }
    Ok(part.freeze())
}

/// Passes on only S3's code or the network's fault, since the rest of an answer may quote the signed request.
fn plain_error(error: object_store::Error) -> io::Error {
    let is_denied = matches!(error, object_store::Error::PermissionDenied { .. });
    let cause = anyhow::Error::new(error).root_cause().to_string();
    let Some(code) = error_code(&cause) else {
        let before_body = cause.split(['<', '{']).next().unwrap_or_default();
        return io::Error::other(format!("S3: {before_body}"));
    };
    let kind = match code {
        "NoSuchKey" => io::ErrorKind::NotFound,
        // Without the `ListBucket` permission, this is also what S3 says of a missing object.
        "AccessDenied" if is_denied => io::ErrorKind::PermissionDenied,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("S3 answered {code}"))
}

fn error_code(xml: &str) -> Option<&str> {
    let (_, rest) = xml.split_once("<Code>")?;
    let (code, _) = rest.split_once('<')?;
    Some(code)
}
