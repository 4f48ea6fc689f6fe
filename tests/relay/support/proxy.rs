//! A TCP proxy that keeps one address while the server behind it comes and goes, and can break.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

pub struct Proxy {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

#[derive(Clone)]
struct State {
    target: SocketAddr,
    is_up: bool,
    /// Cancelling `cut` or `stall` affects only the connections that are open at that time.
    cut: CancellationToken,
    stall: CancellationToken,
}

async fn forward(mut client: TcpStream, state: State) -> std::io::Result<()> {
    let mut server = TcpStream::connect(state.target).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let copying = tokio::io::copy_bidirectional(&mut client, &mut server);
    if state.stall.run_until_cancelled(copying).await.is_none() {
        std::future::pending().await
    }
    Ok(())
}

impl Proxy {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            state: Arc::new(Mutex::new(State {
                target,
                is_up: true,
                cut: CancellationToken::new(),
                stall: CancellationToken::new(),
            })),
        };
        let state = proxy.state.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let state = state.lock().clone();
                if state.is_up {
                    tokio::spawn(
                        state
                            .cut
                            .clone()
                            .run_until_cancelled_owned(forward(client, state)),
                    );
                }
            }
        });
        proxy
    }

    /// Drops the open connections, and drops new ones too until `restore` is called.
    pub fn cut(&self) {
        let mut state = self.state.lock();
        state.is_up = false;
        std::mem::take(&mut state.cut).cancel();
    }

    pub fn restore(&self) {
        self.state.lock().is_up = true;
    }

    /// The open connections stay open and carry nothing more. New ones work.
    pub fn stall(&self) {
        std::mem::take(&mut self.state.lock().stall).cancel();
    }

    pub fn point_at(&self, target: SocketAddr) {
        self.state.lock().target = target;
        self.restore();
    }
}
