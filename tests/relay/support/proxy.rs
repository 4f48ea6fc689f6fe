//! A TCP proxy that keeps one address while the server behind it comes and goes.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};

pub struct Proxy {
    pub address: SocketAddr,
    target: Arc<Mutex<Option<SocketAddr>>>,
}

impl Proxy {
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            target: Arc::new(Mutex::new(Some(target))),
        };
        let target = proxy.target.clone();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let Some(target) = *target.lock() else {
                    continue;
                };
                tokio::spawn(async move {
                    let mut server = TcpStream::connect(target).await?;
                    client.set_nodelay(true).and(server.set_nodelay(true))?;
                    tokio::io::copy_bidirectional(&mut client, &mut server).await
                });
            }
        });
        proxy
    }

    /// With `None`, new connections are dropped at once.
    pub fn point_at(&self, target: Option<SocketAddr>) {
        *self.target.lock() = target;
    }
}
