//! Loading the settings file, with the other files that it names.

use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use super::{ClusterSettings, ProviderReader, Settings, SettingsFault, decode, parse};

/// Whether a command uses the secrets that the file takes from the environment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Secrets {
    Needed,
    /// A secret whose variable is not set is no error, and must not be used.
    NotNeeded,
    /// Only the secrets of `[s3]` are needed.
    OnlyStorage,
}

impl Settings {
    /// Reads the file, or gives the starter settings if there is none.
    ///
    /// The error lists every fault in the file, each with its line, and quotes no secret.
    pub fn load(
        file: Option<&Path>,
        secrets: Secrets,
        providers: &[ProviderReader],
    ) -> anyhow::Result<Self> {
        let Some(file) = file else {
            return Ok(Self::starter());
        };
        let bytes = std::fs::read(file)
            .with_context(|| format!("cannot read the settings file {}", file.display()))?;
        // Paths are relative to the file, so that every command finds the same places from anywhere.
        let folder = file.with_file_name("");
        let environment = |name: &str| match name.strip_prefix("file:") {
            Some(path) => read_secret_file(&folder.join(path)),
            None => std::env::var(name).ok(),
        };
        let text = decode::text(&bytes).map_err(|fault| invalid(file, &[fault]))?;
        let mut settings = parse::settings(&text, &environment, secrets, providers)
            .map_err(|faults| invalid(file, &faults))?;
        settings.file = Some(file.to_owned());
        settings.data_dir = folder.join(&settings.data_dir);
        if let Some(cluster) = &mut settings.cluster {
            load_ca_file(cluster, &folder)?;
        }
        Ok(settings)
    }
}

fn read_secret_file(path: &Path) -> Option<String> {
    let bytes = std::fs::read(path).ok()?;
    let text = decode::text(&bytes).ok()?;
    Some(text.trim().to_owned())
}

fn invalid(file: &Path, faults: &[SettingsFault]) -> anyhow::Error {
    let mut message = String::from("the settings are not valid:");
    for fault in faults {
        message += &format!(
            "\n  {}, line {}: {}",
            file.display(),
            fault.line,
            fault.text
        );
    }
    anyhow!(message)
}

fn load_ca_file(cluster: &mut ClusterSettings, folder: &Path) -> anyhow::Result<()> {
    let Some(ca_file) = &cluster.ca_file else {
        return Ok(());
    };
    let path = folder.join(ca_file);
    let pem = std::fs::read(&path)
        .with_context(|| format!("cannot read `cluster.ca_file`, {}", path.display()))?;
    let has_certificate = String::from_utf8_lossy(&pem).contains("BEGIN CERTIFICATE");
    ensure!(
        has_certificate,
        "`cluster.ca_file`, {}, holds no PEM certificate",
        path.display()
    );
    cluster.ca_certificates = Some(pem);
    Ok(())
}
