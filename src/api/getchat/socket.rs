//! The inbox's socket at `/`: a token, and then `waba_webhook` frames.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use serde_json::json;
use tokio::sync::Semaphore;

use super::error::Outcome;
use super::news::Wants;
use crate::accounts::Traffic;
use crate::actors::{Dialect, Incoming, Interest, Making, Notice, Session};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, json_object};
use crate::domain::access::Scope;
use crate::domain::event::{Event, Topics};
use crate::domain::failure::{Code, Failure};
use crate::wiring::Relay;

const MAX_FRAME_BYTES: usize = 4096;
const SIGN_IN_WITHIN: Duration = Duration::from_secs(10);
const MAX_FRAMES_BEFORE_SIGN_IN: usize = 10;
static STRANGERS: Semaphore = Semaphore::const_new(2000);

fn response(failure: &Failure) -> String {
    json!({ "type": "response", "status": "bad_request", "message": failure.message }).to_string()
}

struct Frames {
    relay: Arc<Relay>,
    username: String,
}

impl Dialect for Frames {
    fn slot(&self) -> usize {
        0
    }

    /// Each frame comes from `slow_event`.
    fn event(&self, _: &Event, _: Option<u32>) -> Option<String> {
        None
    }

    fn slow_event(&self, scope: &Scope, event: &Event) -> Option<Making> {
        let relay = self.relay.clone();
        let scope = scope.clone();
        let event = event.clone();
        Some(tokio::spawn(async move {
            let news = relay
                .inbox_news(
                    &scope,
                    &event,
                    Wants {
                        incoming: true,
                        assigned: true,
                    },
                )
                .await?;
            Ok(
                json!({ "type": "waba_webhook", "seq": event.seq, "waba_payload": news })
                    .to_string(),
            )
        }))
    }

    fn notice(&self, notice: Notice<'_>) -> String {
        match notice {
            Notice::Connected(_) => json!({ "type": "token", "status": "success", "message": format!("Welcome, {}!", self.username) }).to_string(),
            Notice::CaughtUp(seq) => json!({ "type": "caught_up", "seq": seq }).to_string(),
            Notice::Gap { from, to } => json!({ "type": "gap", "from": from, "to": to }).to_string(),
            Notice::Error(failure) => response(failure),
        }
    }

    fn read(&self, _: &str) -> Incoming {
        Incoming::Refused(response(&Failure::invalid(
            "This socket is signed in, and takes no more frames.",
        )))
    }
}

async fn admit(app: &App, frame: &[u8]) -> ApiResult<Session> {
    let text = String::from_utf8_lossy(frame);
    let (token, after) = json_object(&text, "The frame").and_then(|document| {
        let fields = Fields(document.root());
        Ok((
            fields.required_label("token")?,
            fields.number("after", 0..=i64::MAX)?,
        ))
    })?;
    let caller = app.relay.authenticator.identify(&token.into()).await?;
    caller.require_key()?;
    app.relay.throttle.admit(&caller, Traffic::Request)?;
    let scope = caller.scope.clone();
    let user = app.relay.views(&scope).await?.user(scope.user_id());
    let frames = Frames {
        relay: app.relay.clone(),
        username: user["username"].as_str().unwrap_or(&scope.account).into(),
    };
    app.actors
        .sockets
        .admit(
            caller,
            Interest {
                scope,
                topics: Topics::INBOX,
                after,
                group: None,
            },
            Arc::new(frames),
        )
        .await
}

/// The error is the code to close with. After a fault of ours, the client should come back.
async fn sign_in(app: &App, socket: &mut WebSocket) -> Result<Session, u16> {
    for _ in 0..MAX_FRAMES_BEFORE_SIGN_IN {
        let failure = match socket.recv().await {
            Some(Ok(Message::Ping(_) | Message::Pong(_))) => continue,
            Some(Ok(Message::Close(_)) | Err(_)) | None => break,
            Some(Ok(frame)) => match admit(app, &frame.into_data()).await {
                Ok(session) => return Ok(session),
                Err(failure) => failure,
            },
        };
        let answer = match failure.code {
            Code::InvalidRequest => response(&failure),
            Code::Unauthorized | Code::Forbidden => {
                json!({ "type": "token", "status": "failed", "message": failure.message })
                    .to_string()
            }
            _ => return Err(close_code::AGAIN),
        };
        socket
            .send(answer.into())
            .await
            .map_err(|_| close_code::ERROR)?;
    }
    Err(close_code::POLICY)
}

pub fn connect(
    app: App,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Outcome<Response> {
    let upgrade = upgrade
        .map_err(|why| Failure::invalid(format!("This route takes a WebSocket upgrade: {why}.")))?;
    let place = STRANGERS.try_acquire().map_err(|_| {
        Failure::new(
            Code::RateLimited,
            "Too many sockets are signing in. Try again shortly.",
        )
    })?;
    let upgrade = upgrade
        .read_buffer_size(1024)
        .write_buffer_size(32 * 1024)
        .max_message_size(MAX_FRAME_BYTES)
        .max_frame_size(MAX_FRAME_BYTES);
    Ok(upgrade.on_upgrade(async move |mut socket| {
        match tokio::time::timeout(SIGN_IN_WITHIN, sign_in(&app, &mut socket))
            .await
            .unwrap_or(Err(close_code::POLICY))
        {
            Ok(session) => {
                drop(place);
                session.serve(socket).await;
            }
            Err(code) => {
                let close = Message::Close(Some(CloseFrame {
                    code,
                    reason: "not signed in".into(),
                }));
                // The socket ends whether or not its peer reads this.
                let _ = tokio::time::timeout(Duration::from_secs(1), socket.send(close)).await;
            }
        }
    }))
}
