//! `replyline backup` and `restore`. A backup is a folder in one format for both backends: a SQLite
//! database, the files, and a manifest that is written last.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};

use super::transfer::{copy_files, with_bar};
use crate::backup::{self, Snapshot};
use crate::config::Settings;
use crate::db::{self, FolderLock};
use crate::domain::time::Timestamp;
use crate::media::{FileRecords, Files};
use crate::wiring;

const MANIFEST: &str = "backup.json";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Manifest {
    storage_format: i64,
    release: String,
    created_at: Timestamp,
    database_sha256: String,
}

/// Copies all of `from`, and returns its SHA-256.
fn pass_through(
    mut from: File,
    mut to: impl Write,
    progress: &dyn Fn(u64, u64),
) -> std::io::Result<String> {
    let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
    let mut buffer = vec![0; 1 << 20];
    let mut done = 0;
    let total = from.metadata()?.len();
    while let length @ 1.. = from.read(&mut buffer)? {
        hash.update(&buffer[..length]);
        to.write_all(&buffer[..length])?;
        done += length as u64;
        progress(done, total);
    }
    Ok(hex::encode(hash.finish()))
}

pub async fn back_up(settings: &Settings, dest: &Path) -> anyhow::Result<()> {
    let shown = dest.display();
    let is_free = !dest.exists()
        || dest
            .read_dir()
            .is_ok_and(|mut entries| entries.next().is_none());
    ensure!(
        is_free,
        "{shown} is there already; name a new or empty folder, so that no backup is overwritten"
    );
    let live = super::existing_store(settings).await?;
    ensure!(
        backup::has_data(&live).await?,
        "the store is empty, so there is nothing to back up"
    );
    let created_at = Timestamp::now();
    let snapshot = with_bar(|progress| Snapshot::take(settings, dest, progress))?;
    let files = snapshot.files()?;
    let lost = copy_files(
        &Files::open(settings, &live)?,
        &Files::in_folder(dest),
        &files,
    )
    .await?;
    let mut missing = 0;
    for file in &lost {
        // A file that the live database no longer has was deleted during the backup, which is no fault.
        if FileRecords::new(&live).has_file(file.id.clone()).await? {
            eprintln!(
                "warning: the file {} is missing or damaged, or may not be read",
                file.id
            );
            missing += 1;
        }
        snapshot.forget_file(&file.id)?;
    }
    let manifest = Manifest {
        storage_format: db::FORMAT,
        release: env!("CARGO_PKG_VERSION").into(),
        created_at,
        database_sha256: pass_through(File::open(snapshot.close()?)?, std::io::sink(), &|_, _| {})?,
    };
    let mut file = File::create(dest.join(MANIFEST))?;
    file.write_all(&serde_json::to_vec_pretty(&manifest)?)?;
    file.sync_all()?;
    File::open(dest)?.sync_all()?;
    say!(
        "Backed up the database and {} file(s) to {shown}.",
        files.len() - lost.len()
    );
    ensure!(
        missing == 0,
        "{missing} file(s) are missing or damaged where the relay keeps them; the backup has all the rest"
    );
    Ok(())
}

fn read_manifest(source: &Path) -> anyhow::Result<Manifest> {
    let shown = source.display();
    let bytes = fs::read(source.join(MANIFEST)).with_context(|| {
        format!("{shown} has no {MANIFEST}, so it is no backup, or one that was cut short")
    })?;
    let read: serde_json::Value = serde_json::from_slice(&bytes).unwrap_or_default();
    db::check_format(read["storageFormat"].as_i64())?;
    serde_json::from_slice(&bytes).with_context(|| format!("{MANIFEST} in {shown} is damaged"))
}

/// The rows come last, so a run that was cut short can be repeated.
pub async fn restore(settings: &Settings, source: &Path) -> anyhow::Result<()> {
    let manifest = read_manifest(source)?;
    let folder = &settings.data_dir;
    // The rows are prepared in the folder `work`, and moved into place last.
    let (files, work, _lock) = if settings.cluster.is_some() {
        let target = wiring::open_for_command(settings).await?;
        ensure!(!backup::has_data(&target).await?, backup::NOT_EMPTY);
        (Files::open(settings, &target)?, tempfile::tempdir()?, None)
    } else {
        let lock = FolderLock::acquire(folder)?;
        ensure!(
            !db::has_traces_in(folder),
            "{} already holds a relay's data; move that folder aside first",
            folder.display()
        );
        (
            Files::without_database(settings)?,
            tempfile::TempDir::with_prefix_in("restoring.", folder)?,
            Some(lock),
        )
    };
    let copy = File::create(db::database_file(work.path()))?;
    let original =
        File::open(db::database_file(source)).context("cannot read the backup's database")?;
    let hash = with_bar(|progress| pass_through(original, &copy, progress))
        .context("cannot copy the backup's database")?;
    ensure!(
        hash == manifest.database_sha256,
        "the backup's database is damaged, or a relay has run on it; nothing was restored"
    );
    copy.sync_all()?;
    drop(copy);

    let snapshot = Snapshot::open(work.path())?;
    snapshot.mark_as_rewound()?;
    let listed = snapshot.files()?;
    if let [first, others @ ..] = &copy_files(&Files::in_folder(source), &files, &listed).await?[..]
    {
        bail!(
            "the backup's file {} and {} more are missing or damaged; nothing was restored",
            first.id,
            others.len()
        );
    }
    match &settings.cluster {
        Some(cluster) => drop(with_bar(|progress| snapshot.copy_to(cluster, progress))?),
        None => {
            fs::rename(snapshot.close()?, db::database_file(folder))?;
            File::open(folder)?.sync_all()?;
        }
    }
    say!(
        "Restored the database and {} file(s), as they were at {}.",
        listed.len(),
        manifest.created_at
    );
    tracing::error!("the log was rewound to the backup; consumers are told of a gap");
    Ok(())
}
