//! Watching a relay report the panics that a test has asked for.

use super::{Relay, eventually};

const METRICS_TOKEN: &str = "metrics-token-0123456789";

impl Relay {
    /// Waits until each of these tasks has panicked once, and checks that the log names it.
    pub async fn until_panicked(&self, tasks: &[&str]) {
        self.add_settings(&format!("metrics_token = '{METRICS_TOKEN}'"));
        self.reload().await;
        for task in tasks {
            let count = format!("replyline_task_panics_total{{task=\"{task}\"}} 1\n");
            eventually(&count, async || {
                let metrics = self.get_as(METRICS_TOKEN, "/metrics").await.text;
                metrics.contains(&count).then_some(())
            })
            .await;
            eventually("the panic's line in the log", async || {
                let log = self.process.stderr();
                let is_report =
                    |line: &str| line.contains("a task panicked") && line.contains(task);
                log.lines().any(is_report).then_some(())
            })
            .await;
        }
    }
}
