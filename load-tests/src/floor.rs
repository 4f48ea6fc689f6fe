//! The floor: axum copying each request's body to the sockets, with no parsing and no storage.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::Response;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use futures_util::SinkExt;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

type Sockets = Arc<Mutex<Vec<UnboundedSender<Bytes>>>>;

pub async fn serve(port: u16) -> anyhow::Result<()> {
    let routes = Router::new()
        .route("/hooks/meta/{account}", post(publish))
        .route("/ws", get(subscribe))
        .with_state(Sockets::default());
    let listener = crate::http::listen(port)?.tap_io(|stream| drop(stream.set_nodelay(true)));
    Ok(axum::serve(listener, routes.into_make_service()).await?)
}

async fn publish(State(sockets): State<Sockets>, body: Bytes) {
    if let Ok(mut sockets) = sockets.lock() {
        sockets.retain(|socket| socket.send(body.clone()).is_ok());
    }
}

async fn subscribe(State(sockets): State<Sockets>, upgrade: WebSocketUpgrade) -> Response {
    let (sender, bodies) = unbounded_channel();
    if let Ok(mut sockets) = sockets.lock() {
        sockets.push(sender);
    }
    (upgrade.read_buffer_size(1024)).on_upgrade(async |socket| drop(forward(socket, bodies).await))
}

async fn forward(
    mut socket: WebSocket,
    mut bodies: UnboundedReceiver<Bytes>,
) -> Result<(), axum::Error> {
    let mut waiting = Vec::new();
    while bodies.recv_many(&mut waiting, 256).await > 0 {
        for body in waiting.drain(..) {
            socket.feed(Message::Binary(body)).await?;
        }
        socket.flush().await?;
    }
    Ok(())
}
