//! An S3 server that checks signatures: rclone's, on a folder.

use std::path::PathBuf;

use tempfile::TempDir;
use tokio::process::Command;

use crate::support::*;

pub struct S3 {
    pub proxy: Proxy,
    folder: TempDir,
    _process: Process,
}

impl S3 {
    pub async fn start() -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::create_dir(folder.path().join("relay-files")).unwrap();
        let mut rclone = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.venv/bin/rclone"));
        rclone.args([
            "serve",
            "s3",
            "--addr",
            "127.0.0.1:0",
            "--auth-key",
            "test-id,test-secret",
            "--config",
            "",
        ]);
        let process = Process::start(rclone.arg(folder.path()));
        process.logged("http://127.0.0.1:").await;
        let log = process.stderr();
        let address = log
            .split("http://")
            .nth(1)
            .unwrap()
            .split('/')
            .next()
            .unwrap();
        Self {
            proxy: Proxy::to(address.parse().unwrap()).await,
            folder,
            _process: process,
        }
    }

    pub fn settings(&self) -> &'static str {
        let endpoint = self.proxy.address;
        format!(
            "[s3]\nbucket = 'relay-files'\nendpoint = 'http://{endpoint}/'\nprefix = 'in/here'\n\
             access_key_id = 'test-id'\nsecret_access_key = 'test-secret'"
        )
        .leak()
    }

    pub fn object(&self, id: &Value) -> PathBuf {
        self.folder
            .path()
            .join("relay-files/in/here")
            .join(string(id))
    }
}
