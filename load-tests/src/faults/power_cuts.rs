//! One node on SQLite whose power is cut. Each cut keeps only what the node had flushed to disk.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::ensure;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;
use tokio::time::sleep;

use super::Scale;
use super::parties::FaultRun;
use crate::http::loopback;
use crate::process::{Process, free_port};
use crate::servers::{ADMIN, Kind, binary_of, replyline_settings, serve_replyline};

const SHIM_SOURCE: &str = include_str!("flushed_copy.c");

pub struct FragileNode {
    pub address: SocketAddr,
    pub provider_port: u16,
    ignores_flushes: bool,
    process: Option<Process>,
    folder: TempDir,
}

impl FragileNode {
    pub async fn start(more_settings: &str, ignores_flushes: bool) -> anyhow::Result<Self> {
        let mut node = Self {
            address: loopback(free_port()?),
            provider_port: free_port()?,
            ignores_flushes,
            process: None,
            folder: TempDir::with_prefix_in("replyline-power.", "/var/tmp")?,
        };
        let folder = node.folder.path();
        compile_shim(folder)?;
        let settings = replyline_settings(node.provider_port, ADMIN);
        fs::write(
            folder.join("replyline.toml"),
            format!("{settings}\n{more_settings}"),
        )?;
        fs::create_dir(folder.join("data"))?;
        node.power_on().await?;
        Ok(node)
    }

    async fn power_on(&mut self) -> anyhow::Result<()> {
        let folder = self.folder.path().canonicalize()?;
        for name in ["flushed", "inodes"] {
            fs::create_dir(folder.join(name))?;
        }
        let mut replyline = Command::new(binary_of(Kind::Replyline)?);
        replyline.env("LD_PRELOAD", folder.join("flushed_copy.so"));
        if self.ignores_flushes {
            replyline.env("IGNORE_FLUSHES", "1");
        }
        self.process = Some(serve_replyline(replyline, &folder, self.address).await?);
        Ok(())
    }

    fn cut_power(&mut self) -> anyhow::Result<()> {
        self.process = None;
        let folder = self.folder.path();
        fs::remove_dir_all(folder.join("data"))?;
        fs::remove_dir_all(folder.join("inodes"))?;
        Ok(fs::rename(folder.join("flushed"), folder.join("data"))?)
    }
}

fn compile_shim(folder: &Path) -> anyhow::Result<()> {
    fs::write(folder.join("flushed_copy.c"), SHIM_SOURCE)?;
    let options = "-shared -fPIC -O2 -Wall -Wextra -Werror -o flushed_copy.so flushed_copy.c";
    let status = Command::new("cc")
        .args(options.split(' '))
        .current_dir(folder)
        .status()?;
    ensure!(status.success(), "flushed_copy.c does not compile");
    Ok(())
}

pub async fn inflict(
    node: &mut FragileNode,
    fault_run: &FaultRun,
    scale: &Scale,
    seed: u64,
) -> anyhow::Result<()> {
    let mut random = StdRng::seed_from_u64(seed);
    let cuts = 2 * scale.repeats;
    let usual_gap = scale.length.mul_f64(0.6 / cuts as f64);
    for cut in 0..cuts {
        sleep(usual_gap.mul_f64(random.random_range(0.5..1.5))).await;
        let cut_and_restart = async {
            fault_run.say("the power is cut");
            node.cut_power()?;
            sleep(Duration::from_millis(200)).await;
            node.power_on().await
        };
        if cut != cuts / 2 {
            cut_and_restart.await?;
            continue;
        }
        // One cut comes while replies wait for the provider.
        let halfway = async {
            sleep(scale.provider_outage / 2).await;
            cut_and_restart.await
        };
        let ((), restarted) =
            tokio::join!(fault_run.take_provider_down(scale.provider_outage), halfway);
        restarted?;
    }
    Ok(())
}
