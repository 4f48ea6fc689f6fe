//! `replyline copy-to-postgres`: from one node on SQLite to a cluster.

use anyhow::{Context, ensure};

use crate::config::Settings;
use crate::store::{self, FolderLock};

pub async fn run(settings: &Settings) -> anyhow::Result<()> {
    let cluster = (settings.cluster.as_ref())
        .context("the settings need a `[cluster]` section, which says where to copy to")?;
    let folder = &settings.data_dir;
    ensure!(
        store::exists_in(folder),
        "there is no relay data in {}; name the folder with --data-dir",
        folder.display()
    );
    let counts = store::copy_to_postgres(FolderLock::acquire(folder)?, cluster).await?;
    for (table, rows) in counts {
        say!("{rows:>12}  {table}");
    }
    say!(
        "Copied. Start the nodes with these settings; {} is no longer used.",
        folder.display()
    );
    Ok(())
}
