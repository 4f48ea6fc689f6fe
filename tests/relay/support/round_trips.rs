//! A TCP proxy that records what a PostgreSQL client sends in each round trip.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

/// A client that is silent for this long is taken to be waiting for the server.
const SILENCE: Duration = Duration::from_millis(20);

/// All that one connection has sent, with one entry for each round trip.
type Requests = Arc<Mutex<Vec<Vec<u8>>>>;

pub struct RoundTripRecorder {
    pub address: SocketAddr,
    connections: Arc<Mutex<Vec<Requests>>>,
}

impl RoundTripRecorder {
    pub async fn before(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let connections = Arc::new(Mutex::new(Vec::new()));
        let all_requests = connections.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let requests = Requests::default();
                all_requests.lock().push(requests.clone());
                tokio::spawn(forward(client, server, requests));
            }
        });
        Self {
            address,
            connections,
        }
    }

    /// Returns how many round trips the first committed transaction that holds `marker` took.
    pub fn round_trips_of(&self, marker: &str) -> usize {
        for requests in self.connections.lock().iter() {
            let requests = requests.lock();
            let Some(marked) = requests.iter().position(|bytes| contains(bytes, marker)) else {
                continue;
            };
            let first = requests[..=marked]
                .iter()
                .rposition(|bytes| contains(bytes, "BEGIN"));
            let after_marked = requests[marked..]
                .iter()
                .position(|bytes| contains(bytes, "COMMIT\0"));
            return marked + after_marked.unwrap() - first.unwrap() + 1;
        }
        panic!("no transaction has sent {marker}");
    }
}

fn contains(bytes: &[u8], text: &str) -> bool {
    let mut windows = bytes.windows(text.len());
    windows.any(|window| window == text.as_bytes())
}

/// Holds the client's bytes until it falls silent, so that no answer can come between two pipelined statements.
async fn forward(client: TcpStream, server: SocketAddr, requests: Requests) -> std::io::Result<()> {
    let server = TcpStream::connect(server).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut from_client, mut to_client) = client.into_split();
    let (mut from_server, mut to_server) = server.into_split();
    tokio::spawn(async move { tokio::io::copy(&mut from_server, &mut to_client).await });

    loop {
        let mut request = Vec::new();
        if from_client.read_buf(&mut request).await? == 0 {
            return Ok(());
        }
        while let Ok(read) = tokio::time::timeout(SILENCE, from_client.read_buf(&mut request)).await
        {
            if read? == 0 {
                break;
            }
        }
        requests.lock().push(request.clone());
        to_server.write_all(&request).await?;
    }
}
