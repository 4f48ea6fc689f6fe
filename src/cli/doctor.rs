//! `replyline doctor`: tries all that the settings name, and says how to fix what fails.

use std::time::Duration;

use futures_util::{StreamExt, stream};

use crate::config::{BucketSettings, Settings};
use crate::db;
use crate::log::Redis;
use crate::media;
use crate::numbers::Numbers;
use crate::outbound;
use crate::providers::checkup::{ExpectedHook, Finding};
use crate::providers::http_client;
use crate::transcripts::TranscriptionClient;
use crate::wiring;

const NUMBERS_AT_ONCE: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
struct DoctorReport {
    faults: usize,
    warnings: usize,
}

impl DoctorReport {
    fn add(&mut self, subject: &str, findings: impl IntoIterator<Item = Finding>) {
        // Providers' words must not drive the terminal.
        let plain = |text: String| text.replace(char::is_control, " ");
        say!("{subject}");
        for finding in findings {
            let (mark, what, fix, count) = match finding {
                Finding::Good(what) => {
                    say!("  ok       {}", plain(what));
                    continue;
                }
                Finding::Warning(what, fix) => ("warning", what, fix, &mut self.warnings),
                Finding::Fault(what, fix) => ("FAULT  ", what, fix, &mut self.faults),
            };
            *count += 1;
            say!("  {mark}  {}\n           Fix: {}", plain(what), plain(fix));
        }
    }
}

fn outcome(result: anyhow::Result<()>, good: &str, fix: &str) -> Finding {
    match result {
        Ok(()) => Finding::Good(good.into()),
        Err(error) => Finding::Fault(format!("{error:#}"), fix.into()),
    }
}

async fn check_store(settings: &Settings) -> Finding {
    let fix = match settings.cluster {
        Some(_) => {
            "Check `cluster.postgres_url`, that the server runs, and that its user owns the database."
        }
        None if db::exists_in(&settings.data_dir) => {
            "Run as the user who owns `data_dir`, and check that its disk has room."
        }
        None => {
            let what = format!("there is no data in {} yet", settings.data_dir.display());
            return Finding::Warning(
                what,
                "`replyline serve` makes it. If the relay has run before, check `data_dir`.".into(),
            );
        }
    };
    let tried = async { Ok(wiring::open_for_command(settings).await?.check().await?) };
    outcome(tried.await, "it answers reads and takes writes", fix)
}

async fn check_bucket(bucket: &BucketSettings) -> Vec<Finding> {
    let fix = "Check `[s3]`, and that its key may put, get and delete objects under the prefix.";
    let report = match media::check_bucket(bucket).await {
        Ok(report) => report,
        Err(error) => return vec![Finding::Fault(format!("{error:#}"), fix.into())],
    };
    let mut findings = vec![Finding::Good("a file was written, read and deleted".into())];
    if report.keeps_versions {
        findings.push(Finding::Warning(
            "the bucket keeps versions, so erased and expired files stay in it".into(),
            "Add a lifecycle rule that expires noncurrent versions, or use a bucket without versioning.".into(),
        ));
    }
    findings
}

async fn check_transcription(client: &TranscriptionClient) -> Finding {
    let fix = "Check `[transcription]`, that the server runs, and that it takes Ogg Opus.";
    match client.check().await {
        Ok(()) => Finding::Good("a second of silence was transcribed".into()),
        Err(fault) => Finding::Fault(fault.cause().into(), fix.into()),
    }
}

async fn check_public_url(url: &str) -> anyhow::Result<Finding> {
    let what = match http_client(TIMEOUT)?
        .get(format!("{url}/healthz"))
        .send()
        .await
    {
        Ok(answer)
            if answer.status().is_success() && answer.headers().contains_key("x-request-id") =>
        {
            return Ok(Finding::Good(format!("{url} leads to a relay")));
        }
        Ok(answer) => format!(
            "{url}/healthz answers HTTP {}, and not as a relay does",
            answer.status().as_u16()
        ),
        Err(error) => format!(
            "{url} cannot be reached from here: {}",
            outbound::cause(error)
        ),
    };
    Ok(Finding::Warning(
        what,
        "Start the relay, and check `public_url`, its DNS record, its certificate and the proxy."
            .into(),
    ))
}

pub async fn run(settings: &Settings) -> anyhow::Result<()> {
    let numbers = Numbers::for_checking(settings)?;
    let mut report = DoctorReport::default();
    let public_url = settings.public_url.as_deref();
    let mut findings = vec![Finding::Good("they are valid".into())];
    match public_url {
        Some(url) => findings.push(check_public_url(url).await?),
        None if numbers
            .all()
            .all(|number| number.provider.hook_path().is_none()) => {}
        None => findings.push(Finding::Warning(
            "`public_url` is not set, so links to files name the address that the relay listens on"
                .into(),
            "Set it to the https:// address at which providers reach the relay.".into(),
        )),
    }
    report.add("Settings", findings);
    report.add("Store", [check_store(settings).await]);
    if let Some(cluster) = &settings.cluster {
        let tried = async {
            let (redis, _) = Redis::new(cluster)?;
            redis.check().await
        };
        let fix = "Check `cluster.redis_url`, that the server runs, and that its user may publish and subscribe.";
        report.add("Redis", [outcome(tried.await, "it carries a message", fix)]);
    }
    if let Some(bucket) = &settings.bucket {
        report.add("Bucket", check_bucket(bucket).await);
    }
    if let Some(client) = TranscriptionClient::from_settings(settings)? {
        report.add("Transcription", [check_transcription(&client).await]);
    }
    let in_order = settings
        .numbers
        .iter()
        .filter_map(|number| numbers.get(&number.account, &number.id));
    let checks = in_order.map(async |number| {
        let hook = ExpectedHook {
            public_url,
            path: number.provider.hook_path().unwrap_or_default(),
        };
        let findings = number.provider.check(&hook).await;
        (number, findings)
    });
    let mut checks = stream::iter(checks).buffered(NUMBERS_AT_ONCE);
    while let Some((number, findings)) = checks.next().await {
        report.add(&format!("Number {}", number.id), findings);
    }
    let DoctorReport { faults, warnings } = report;
    anyhow::ensure!(faults == 0, "{faults} fault(s) and {warnings} warning(s)");
    say!("No fault, and {warnings} warning(s).");
    Ok(())
}
