//! The command line.

/// `println!` that does not panic when standard output has been closed, as by `| head`.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($text)*);
    }};
}

mod backup;
mod check;
mod copy;
mod demo;
mod doctor;
mod keys;
mod node;
mod reload;
mod setup;
mod tail;
mod transfer;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use clap::{Args, CommandFactory, Parser, Subcommand};

use self::node::Node;
use crate::config::{Secrets, Settings};
use crate::db::{self, Database};
use crate::logging::{self, Format};
use crate::memory;
use crate::providers;
use crate::wiring;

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

    /// How log lines are written
    #[arg(
        long,
        global = true,
        env = "REPLYLINE_LOG_FORMAT",
        default_value = "text"
    )]
    log_format: Format,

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
    /// Check the settings, the store, Redis and each provider, and say how to fix what is wrong
    Doctor,
    /// Show events as they come, with customers' texts
    Tail(tail::Options),
    /// Copy all data and files into a new folder, also while the relay runs
    Backup { dest: PathBuf },
    /// Fill an empty data folder, or an empty PostgreSQL database, from a backup
    Restore { source: PathBuf },
    /// Print a script of completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Manage API keys, also while the relay runs
    #[command(subcommand)]
    Keys(keys::KeysCommand),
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
    crate::db::share_allocator_with_sqlite();
    let cli = Cli::parse();
    let is_json = cli.log_format == Format::Json;
    logging::start(cli.log_format);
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
        Err(error) if is_json => {
            tracing::error!("{error:#}");
            ExitCode::FAILURE
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .on_thread_park(memory::release_now_and_then)
        .enable_all()
        .build()
}

async fn dispatch(cli: Cli) -> anyhow::Result<()> {
    let secrets = match cli.command {
        Command::Keys(_) | Command::Tail(_) => Secrets::NotNeeded,
        Command::CopyToPostgres | Command::Backup { .. } | Command::Restore { .. } => {
            Secrets::OnlyStorage
        }
        _ => Secrets::Needed,
    };
    let mut settings = Settings::load(
        cli.config.as_deref(),
        secrets,
        &providers::settings_readers(),
    )?;
    settings.data_dir = cli.data_dir.unwrap_or(settings.data_dir);
    if let Command::Serve(flags) | Command::Demo(flags) = &cli.command {
        settings.listen = flags.listen.unwrap_or(settings.listen);
    }
    match cli.command {
        Command::Serve(_) => Node::start(settings).await?.run_until_signal().await,
        Command::Demo(_) => demo::run(settings).await,
        Command::CopyToPostgres => copy::run(&settings).await,
        Command::Doctor => doctor::run(&settings).await,
        Command::Tail(options) => tail::run(options, &settings).await,
        Command::Backup { dest } => backup::back_up(&settings, &dest).await,
        Command::Restore { source } => backup::restore(&settings, &source).await,
        Command::Completions { shell } => {
            print_completions(shell);
            Ok(())
        }
        Command::Check => check::run(&settings),
        Command::Keys(command) => keys::run(command, &settings).await,
    }
}

/// Opens the database only if it exists, so that a command does not make an empty one in the wrong folder.
async fn existing_store(settings: &Settings) -> anyhow::Result<Arc<Database>> {
    anyhow::ensure!(
        settings.cluster.is_some() || db::exists_in(&settings.data_dir),
        "there is no relay data in {}; pass the relay's --config or --data-dir, or run `replyline serve` first",
        settings.data_dir.display()
    );
    wiring::open_for_command(settings).await
}

fn print_completions(shell: clap_complete::Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "replyline", &mut script);
    say!("{}", String::from_utf8_lossy(&script).trim_end());
}
