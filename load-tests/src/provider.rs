//! A Cloud API that accepts every send after a fixed delay.

use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::http::Connection;
use crate::ledger::{Ledger, Stage};
use crate::webhook::number_in;

const DELAY: Duration = Duration::from_millis(100);

/// Serves until the returned set is dropped.
pub fn serve(port: u16, ledger: &Ledger) -> anyhow::Result<JoinSet<()>> {
    let mut task = JoinSet::new();
    task.spawn_local(accept(crate::http::listen(port)?, ledger.clone()));
    Ok(task)
}

async fn accept(listener: TcpListener, ledger: Ledger) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        let ledger = ledger.clone();
        // A connection ends when the relay drops it; a send that it cut short shows as lost.
        connections.spawn_local(async move { answer(Connection::over(stream)?, &ledger).await });
    }
}

async fn answer(mut connection: Connection, ledger: &Ledger) -> anyhow::Result<()> {
    loop {
        let number = number_in(connection.read().await?.1).context("a send without its text")?;
        ledger.saw(Stage::Provider, number, None);
        tokio::time::sleep(DELAY).await;
        let id: u128 = rand::random();
        let body = format!(
            r#"{{"messaging_product":"whatsapp","messages":[{{"id":"wamid.HBgLMTU1NTA{id:032x}"}}]}}"#
        );
        let length = body.len();
        let response = format!(
            "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        connection.write(response.as_bytes()).await?;
    }
}
