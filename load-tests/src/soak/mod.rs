//! The soak run: one node under mixed traffic for a long time, while its memory and descriptors are watched.

mod ledger;
mod mix;
mod visitors;

use std::time::{Duration, Instant};

use anyhow::ensure;
use clap::Args;
use tokio::time::sleep_until;

use self::ledger::Destination;
use self::mix::Mix;
use crate::report::{Target, figure, verdict};
use crate::scenarios::{FLAT_MB, FLAT_OUT_WARM_UP};
use crate::servers::{ADMIN, Kind, Server};

const PEAK_LENGTH: Duration = Duration::from_secs(8);
const FLAT_DESCRIPTORS: f64 = 20.0;
const LONGEST_SAMPLE_GAP: Duration = Duration::from_secs(3);
/// The number of samples is a multiple of this, so that they divide into tenths and into quarters.
const SAMPLES_MULTIPLE: usize = 20;

#[derive(Args)]
pub struct Options {
    /// How long it runs; fractions are allowed
    #[arg(long, default_value_t = 20.0)]
    minutes: f64,
    /// Customers' messages a second [default: a third of the mix's peak, which is measured first]
    #[arg(long, value_parser = clap::value_parser!(u32).range(10..=100_000))]
    rate: Option<u32>,
}

struct Sample {
    per_second: f64,
    resident_mb: f64,
    descriptors: f64,
    outstanding: f64,
    furthest_behind: Vec<Destination>,
}

fn mean(samples: &[Sample], of: fn(&Sample) -> f64) -> f64 {
    samples.iter().map(of).sum::<f64>() / samples.len() as f64
}

fn highest(samples: &[Sample], of: fn(&Sample) -> f64) -> f64 {
    samples.iter().map(of).fold(0.0, f64::max)
}

async fn sample(server: &Server, mix: &Mix, length: Duration) -> Vec<Sample> {
    let count = (length.div_duration_f64(LONGEST_SAMPLE_GAP).ceil() as usize)
        .next_multiple_of(SAMPLES_MULTIPLE);
    let start = Instant::now();
    let gap = length / count as u32;
    let mut samples = Vec::new();
    let mut before = 0;
    for turn in 1..=count {
        sleep_until((start + gap * turn as u32).into()).await;
        let ledger = mix.ledger.borrow();
        samples.push(Sample {
            per_second: (ledger.completed() - before) as f64 / gap.as_secs_f64(),
            resident_mb: server.resident_mb(),
            descriptors: server.descriptors() as f64,
            outstanding: ledger.outstanding() as f64,
            furthest_behind: ledger.furthest_behind(),
        });
        before = ledger.completed();
    }
    samples
}

/// Runs the mix on a fresh node, flat out without a `rate`, and checks every message.
async fn carry(rate: Option<u32>, length: Duration) -> anyhow::Result<Vec<Sample>> {
    let server = Server::start_with(Kind::Replyline, ADMIN).await?;
    let (mix, _parties) = Mix::start(&server).await?;
    let sampling = async { Ok(sample(&server, &mix, length).await) };
    let traffic = async { tokio::try_join!(mix.post_messages(rate, length), sampling) };
    let ((), samples) = tokio::select! {
        done = traffic => done?,
        fault = mix.first_fault() => return Err(fault),
    };
    println!(
        "{} messages, none lost, repeated or out of order; {} sockets came and went; {} inbox requests.",
        mix.ledger.borrow().completed(),
        mix.visits.get(),
        mix.inbox_requests.get()
    );
    Ok(samples)
}

async fn third_of_peak() -> anyhow::Result<u32> {
    let length = FLAT_OUT_WARM_UP + PEAK_LENGTH;
    println!("Measuring the mix's peak for {length:?}.");
    let samples = carry(None, length).await?;
    let warm = (samples.len() as f64 * FLAT_OUT_WARM_UP.div_duration_f64(length)) as usize;
    let peak = mean(&samples[warm..], |sample| sample.per_second);
    ensure!(peak >= 30.0, "the peak is only {peak} messages a second");
    println!(
        "The peak is {} messages a second; furthest behind at its end: {:?}.",
        figure(peak),
        samples[samples.len() - 1].furthest_behind
    );
    Ok((peak / 3.0) as u32)
}

fn report(samples: &[Sample], rate: u32) {
    println!(
        "\n| Tenth | Messages/s | Most on their way | Memory, MB | Highest | Descriptors | Highest |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (tenth, samples) in (1..).zip(samples.chunks(samples.len() / 10)) {
        let cells = [
            mean(samples, |sample| sample.per_second),
            highest(samples, |sample| sample.outstanding),
            mean(samples, |sample| sample.resident_mb),
            highest(samples, |sample| sample.resident_mb),
            mean(samples, |sample| sample.descriptors),
            highest(samples, |sample| sample.descriptors),
        ];
        println!("| {tenth} | {} |", cells.map(figure).join(" | "));
    }
    println!();
    let quarters: Vec<_> = samples.chunks(samples.len() / 4).collect();
    let growth = |of| Some(mean(quarters[3], of) - mean(quarters[1], of));
    verdict(
        "Growth of mean memory from the second quarter to the last, MB",
        growth(|sample| sample.resident_mb),
        Target::AtMost(FLAT_MB),
    );
    verdict(
        "The same for open descriptors",
        growth(|sample| sample.descriptors),
        Target::AtMost(FLAT_DESCRIPTORS),
    );
    let carried = mean(samples, |sample| sample.per_second) / f64::from(rate);
    verdict(
        "Share of the rate that was carried",
        Some(carried),
        Target::AtLeast(0.95),
    );
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    ensure!(
        (0.1..=1440.0).contains(&options.minutes),
        "--minutes must be from 0.1 to 1440"
    );
    let rate = match options.rate {
        Some(rate) => rate,
        None => third_of_peak().await?,
    };
    println!(
        "Soaking for {} minutes at {rate} messages a second.",
        options.minutes
    );
    let length = Duration::from_secs_f64(options.minutes * 60.0);
    report(&carry(Some(rate), length).await?, rate);
    Ok(())
}
