//! `replyline copy-to-postgres`: from one node on SQLite to a cluster.

use anyhow::{Context, ensure};

use super::transfer::{copy_files, with_bar};
use crate::backup::{self, Snapshot};
use crate::config::Settings;
use crate::db::{self, FolderLock};
use crate::media::Files;
use crate::wiring;

pub async fn run(settings: &Settings) -> anyhow::Result<()> {
    let cluster = settings
        .cluster
        .as_ref()
        .context("the settings need a `[cluster]` section, which says where to copy to")?;
    let folder = &settings.data_dir;
    ensure!(
        db::exists_in(folder),
        "there is no relay data in {}; name the folder with --data-dir",
        folder.display()
    );
    let _lock = FolderLock::acquire(folder)?;
    let rows = Snapshot::open(folder)?;
    let target = wiring::open_for_command(settings).await?;
    ensure!(!backup::has_data(&target).await?, backup::NOT_EMPTY);
    // The rows come last, so a run that was cut short can be repeated.
    if settings.bucket.is_none() {
        let files = rows.files()?;
        let lost = copy_files(
            &Files::in_folder(folder),
            &Files::open(settings, &target)?,
            &files,
        )
        .await?;
        for file in &lost {
            eprintln!("warning: the file {} is missing or damaged", file.id);
        }
        say!("{:>12}  files", files.len() - lost.len());
    }
    for (table, count) in with_bar(|progress| rows.copy_to(cluster, progress))? {
        say!("{count:>12}  {table}");
    }
    say!(
        "Copied. Start the nodes with these settings; {} is no longer used.",
        folder.display()
    );
    Ok(())
}
