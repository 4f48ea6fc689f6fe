//! What backing up, restoring and moving to PostgreSQL share: progress bars, and copying files.

use std::io;

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use crate::domain::files::Attachment;
use crate::media::Files;

/// On standard error, when that is a terminal.
pub fn bar(what: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:9} [{bar:36}] {percent:>3}% {eta}");
    let style = style
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ");
    ProgressBar::new(1).with_style(style).with_prefix(what)
}

/// Runs blocking work on the rows under a bar.
pub fn with_bar<T>(work: impl FnOnce(&dyn Fn(u64, u64)) -> T) -> T {
    let bar = bar("Database");
    let result = tokio::task::block_in_place(|| {
        work(&|done, total| {
            bar.set_length(total);
            bar.set_position(done);
        })
    });
    bar.abandon();
    result
}

async fn copy_file(
    from: &Files,
    to: &Files,
    (file, sha256): &(Attachment, String),
) -> anyhow::Result<()> {
    let bytes = from
        .read(&file.id, 0..file.byte_size)
        .await
        .map_err(|error| {
            // A bucket that the relay may not list denies access to a file that it does not have.
            if error.kind() == io::ErrorKind::PermissionDenied && from.is_in_bucket() {
                return io::Error::new(io::ErrorKind::NotFound, error);
            }
            error
        })?;
    let spooled = to.spool().await?.fill(bytes).await?;
    ensure!(
        hex::encode(spooled.sha256) == *sha256,
        io::Error::from(io::ErrorKind::InvalidData)
    );
    Ok(to.keep(&file.id, spooled).await?)
}

/// Checks each against its hash. Returns those that are missing or damaged at the source.
pub async fn copy_files(
    from: &Files,
    to: &Files,
    files: &[(Attachment, String)],
) -> anyhow::Result<Vec<Attachment>> {
    let bar = bar("Files");
    let mut lost = Vec::new();
    bar.set_length(files.iter().map(|(file, _)| file.byte_size).sum());
    for listed @ (file, _) in files {
        let is_lost = |error: &io::Error| {
            matches!(
                error.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::InvalidData
            )
        };
        match copy_file(from, to, listed).await {
            Err(error) if error.downcast_ref().is_some_and(is_lost) => lost.push(file.clone()),
            copied => copied.with_context(|| format!("cannot copy the file {}", file.id))?,
        }
        bar.inc(file.byte_size);
    }
    bar.finish();
    Ok(lost)
}
