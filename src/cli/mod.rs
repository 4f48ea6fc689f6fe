//! The command line.

/// `println!` that does not panic when standard output has been closed, as by `| head`.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($text)*);
    }};
}

mod check;
mod copy;
mod demo;
mod keys;
mod node;
mod setup;

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use tracing_subscriber::filter::{EnvFilter, LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use self::node::Node;
use crate::config::{Secrets, Settings};

/// A self-hosted WhatsApp relay: bots and widgets hold a WebSocket and miss nothing.
#[derive(Parser)]
#[command(name = "replyline", version)]
struct Cli {
    /// The settings file [default: one account with a sandbox number]
    #[arg(long, short, global = true, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Where data is kept, in place of the `data_dir` setting [default: ./data]
    #[arg(long, global = true, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the relay
    Serve(Listen),
    /// Run the relay with an echo bot, and show a message making the round trip
    Demo(Listen),
    /// Check the settings, and start nothing
    Check,
    /// Manage API keys, also while the relay runs
    #[command(subcommand)]
    Keys(keys::Command),
    /// Copy the SQLite data in `data_dir` into the empty PostgreSQL database of `[cluster]`
    CopyToPostgres,
}

#[derive(Args)]
struct Listen {
    /// The address to listen on, in place of the `listen` setting [default: 127.0.0.1:8080]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
}

pub fn run() -> ExitCode {
    let cli = Cli::parse();
    start_logging();
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds far quicker"
    )]
    let cryptography = rustls::crypto::ring::default_provider();
    // Fails only when one is installed already.
    let _ = cryptography.install_default();
    let result = runtime().map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(dispatch(cli));
        runtime.shutdown_background();
        result
    });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .on_thread_park(crate::memory::release_now_and_then)
        .enable_all()
        .build()
}

async fn dispatch(cli: Cli) -> anyhow::Result<()> {
    let secrets = match cli.command {
        Command::Keys(_) | Command::CopyToPostgres => Secrets::NotNeeded,
        _ => Secrets::Needed,
    };
    let mut settings = Settings::load(cli.config.as_deref(), secrets)?;
    settings.data_dir = cli.data_dir.unwrap_or(settings.data_dir);
    if let Command::Serve(flags) | Command::Demo(flags) = &cli.command {
        settings.listen = flags.listen.unwrap_or(settings.listen);
    }
    match cli.command {
        Command::Serve(_) => Node::start(settings).await?.run_until_signal().await,
        Command::Demo(_) => demo::run(settings).await,
        Command::CopyToPostgres => copy::run(&settings).await,
        Command::Check => check::run(&settings),
        Command::Keys(command) => keys::run(command, &settings).await,
    }
}

/// `RUST_LOG` sets the level. Libraries are held to warnings whatever it says, because below that
/// they log whole frames and headers.
fn start_logging() {
    let wanted = EnvFilter::builder()
        .with_default_directive(LevelFilter::INFO.into())
        .from_env_lossy();
    let safe = Targets::new()
        .with_default(LevelFilter::WARN)
        .with_target("replyline", LevelFilter::TRACE);
    let output = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(safe)
        .with(wanted)
        .with(output)
        .init();
}
