//! SIGHUP: taking up the settings file's accounts, numbers and secrets, with no socket dropped.

use std::sync::Arc;

use anyhow::{Context, ensure};
use tokio::signal::unix::Signal;
use tokio::sync::Mutex;

use super::setup;
use crate::config::{Secrets, Settings};
use crate::metrics::METRICS;
use crate::providers;
use crate::supervision::supervise;
use crate::transcripts::TranscriptionClient;
use crate::webhooks::WebhookEngine;
use crate::wiring::Relay;

/// All that can be refused comes before the first change.
async fn reload(relay: &Relay) -> anyhow::Result<()> {
    let running = &relay.settings;
    let file = running
        .file
        .as_deref()
        .context("the relay was started without --config")?;
    let mut new = Settings::load(Some(file), Secrets::Needed, &providers::settings_readers())?;
    ensure!(
        running.is_starter || !new.is_starter,
        "the file has no `[[accounts]]`"
    );
    // These two need a restart, so the numbers' new clients get the values that are in force.
    new.timeouts = running.timeouts;
    new.outbound = running.outbound.clone();
    let numbers = relay.prepare_numbers(&new)?;
    let transcription = TranscriptionClient::from_settings(&new)?;
    setup::apply(&new, &relay.accounts).await?;
    relay
        .transcriber
        .use_client(transcription, &numbers.accounts);
    relay.serve_numbers(numbers).await?;
    for setting in new.needs_restart_after(running) {
        tracing::warn!(setting, "a change needs a restart");
    }
    Ok(())
}

/// Reloads at each SIGHUP. A reload that panics is counted, and the next signal is still heard.
pub async fn on_each(hangup: Signal, relay: Arc<Relay>, webhooks: Arc<WebhookEngine>) {
    let hangup = Mutex::new(hangup);
    let listen = || async {
        while hangup.lock().await.recv().await.is_some() {
            reload_and_report(&relay, &webhooks).await;
        }
    };
    supervise("reload", listen).await;
}

async fn reload_and_report(relay: &Relay, webhooks: &WebhookEngine) {
    if let Err(error) = reload(relay).await {
        METRICS.failed_reloads.inc();
        let error = format!("{error:#}");
        tracing::error!(
            error,
            "the settings were not reloaded; the old ones stay in force"
        );
        return;
    }
    // Sends and webhooks may have waited for a number or an account that is back.
    let _ = relay.outbox.adopt().await;
    webhooks.follow_change().await;
    tracing::info!("the settings were reloaded");
}
