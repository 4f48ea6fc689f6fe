//! The inbox's socket at `/`. The client's first frame has its token, and then it gets `waba_webhook` frames.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::answer::InboxResult;
use super::views::{InboxViews, MessageFields, news_of};
use crate::accounts::Traffic;
use crate::actors::{Dialect, Incoming, Interest, Notice, PendingFrame, Session, StartAfter};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::json_object;
use crate::api::http::input::{Bounded, JsonObject, ShortText};
use crate::domain::access::Scope;
use crate::domain::event::{Event, Topics};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::Seq;
use crate::json::encode;
use crate::wiring::Relay;

const MAX_FRAME_BYTES: usize = 4096;
const SIGN_IN_WITHIN: Duration = Duration::from_secs(10);
const CLOSE_WITHIN: Duration = Duration::from_secs(1);
const MAX_FRAMES_BEFORE_SIGN_IN: usize = 10;

/// Anyone can open a socket, so only this many may be waiting to sign in.
static SIGNING_IN: Semaphore = Semaphore::const_new(2000);

#[derive(Deserialize)]
struct SignInFrame {
    token: ShortText,
    after: Option<Bounded<0>>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum InboxFrame<'a> {
    Token {
        status: &'static str,
        message: &'a str,
    },
    Response {
        status: &'static str,
        message: &'a str,
    },
    WabaWebhook {
        seq: Seq,
        waba_payload: Value,
    },
    CaughtUp {
        seq: Seq,
    },
    Gap {
        from: Seq,
        to: Seq,
    },
}

fn refusal(failure: &Failure) -> String {
    encode(&InboxFrame::Response {
        status: "bad_request",
        message: &failure.message,
    })
}

struct InboxFrames {
    relay: Arc<Relay>,
    username: String,
}

impl Dialect for InboxFrames {
    fn slot(&self) -> usize {
        0
    }

    /// Every frame needs the database, so all come from `slow_event`.
    fn event(&self, _: &Event, _: Option<u32>) -> Option<String> {
        None
    }

    fn slow_event(&self, scope: &Scope, event: &Event) -> Option<PendingFrame> {
        let relay = self.relay.clone();
        let scope = scope.clone();
        let event = event.clone();
        Some(tokio::spawn(async move {
            let fields = MessageFields {
                incoming: true,
                assigned: true,
            };
            let waba_payload = news_of(&relay, &scope, &event, fields).await?;
            Ok(encode(&InboxFrame::WabaWebhook {
                seq: event.seq,
                waba_payload,
            }))
        }))
    }

    fn notice(&self, notice: Notice<'_>) -> String {
        match notice {
            Notice::Connected { .. } => {
                let message = format!("Welcome, {}!", self.username);
                encode(&InboxFrame::Token {
                    status: "success",
                    message: &message,
                })
            }
            Notice::CaughtUp(seq) => encode(&InboxFrame::CaughtUp { seq }),
            Notice::Gap { from, to } => encode(&InboxFrame::Gap { from, to }),
            Notice::Error(failure) | Notice::NotAwaited(_, failure) => refusal(failure),
        }
    }

    fn read(&self, _: &str) -> Incoming {
        let failure = Failure::invalid("This socket is signed in, and takes no more frames.");
        Incoming::Refused(refusal(&failure))
    }
}

pub fn connect(
    app: App,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> InboxResult {
    let upgrade = upgrade
        .map_err(|why| Failure::invalid(format!("This route takes a WebSocket upgrade: {why}.")))?;
    let Ok(permit) = SIGNING_IN.try_acquire() else {
        let message = "Too many sockets are signing in. Try again shortly.";
        return Err(Failure::new(Code::RateLimited, message).into());
    };
    let upgrade = upgrade
        .read_buffer_size(1024)
        .write_buffer_size(32 * 1024)
        .max_message_size(MAX_FRAME_BYTES)
        .max_frame_size(MAX_FRAME_BYTES);
    Ok(upgrade.on_upgrade(move |socket| serve(app, socket, permit)))
}

async fn serve(app: App, mut socket: WebSocket, permit: SemaphorePermit<'static>) {
    let signed_in = timeout(SIGN_IN_WITHIN, sign_in(&app, &mut socket)).await;
    match signed_in.unwrap_or(Err(close_code::POLICY)) {
        Ok(session) => {
            drop(permit);
            session.serve(socket).await;
        }
        Err(code) => {
            let close = Message::Close(Some(CloseFrame {
                code,
                reason: "not signed in".into(),
            }));
            // The socket ends whether or not its peer reads this.
            let _ = timeout(CLOSE_WITHIN, socket.send(close)).await;
        }
    }
}

/// The error is the code to close with. After a fault of ours, that code tells the client to come back.
async fn sign_in(app: &App, socket: &mut WebSocket) -> Result<Session, u16> {
    for _ in 0..MAX_FRAMES_BEFORE_SIGN_IN {
        let frame = match socket.recv().await {
            Some(Ok(Message::Ping(_) | Message::Pong(_))) => continue,
            Some(Ok(Message::Close(_)) | Err(_)) | None => break,
            Some(Ok(frame)) => frame,
        };
        let failure = match admit(app, &frame.into_data()).await {
            Ok(session) => return Ok(session),
            Err(failure) => failure,
        };
        let answer = match failure.code {
            Code::InvalidRequest => refusal(&failure),
            Code::Unauthorized | Code::Forbidden => encode(&InboxFrame::Token {
                status: "failed",
                message: &failure.message,
            }),
            _ => return Err(close_code::AGAIN),
        };
        if socket.send(answer.into()).await.is_err() {
            return Err(close_code::ERROR);
        }
    }
    Err(close_code::POLICY)
}

async fn admit(app: &App, frame: &[u8]) -> ApiResult<Session> {
    let relay = &app.relay;
    let frame = read_sign_in(&String::from_utf8_lossy(frame))?;
    let caller = relay.authenticator.identify(&frame.token.0.into()).await?;
    caller.require_key()?;
    relay.throttle.admit(&caller, Traffic::Request)?;

    let scope = caller.scope.clone();
    let views = InboxViews::load(relay, &scope).await?;
    let username = views.own_username().unwrap_or(&scope.account).to_owned();
    let frames = InboxFrames {
        relay: relay.clone(),
        username,
    };
    let interest = Interest {
        scope,
        topics: Topics::INBOX,
        after: frame.after.map(|after| StartAfter::Event(after.0)),
        group: None,
    };
    app.actors
        .sockets
        .admit(caller, interest, Arc::new(frames))
        .await
}

fn read_sign_in(text: &str) -> ApiResult<SignInFrame> {
    let document = json_object(text, "The frame")?;
    JsonObject::root(&document).parse()
}
