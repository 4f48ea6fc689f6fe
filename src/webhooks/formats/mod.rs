//! Each format's body and its own signature. A format only translates.

mod cloud;
mod sinch;
mod wassist;

use reqwest::RequestBuilder;
use serde_json::{Value, json};

use super::post::{Target, sign};
use super::rules::{Format, Kind, Webhook};
use super::user;
use crate::api::getchat::news::Wants;
use crate::domain::access::Scope;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::domain::ids::Seq;
use crate::domain::time::Timestamp;
use crate::providers::sinch::{SIGNATURE_HEADER, signature as sinch_signature};
use crate::wiring::Relay;

/// What a delivery tells.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Event(Kind, &'a Event),
    Ping,
    /// These events left the log before they were delivered.
    Gap {
        from: Seq,
        to: Seq,
    },
}

impl<'a> Subject<'a> {
    pub fn name(self) -> &'static str {
        match self {
            Self::Event(kind, _) => kind.name(),
            Self::Ping => "test.ping",
            Self::Gap { .. } => "log.gap",
        }
    }

    pub fn event(self) -> Option<&'a Event> {
        match self {
            Self::Event(_, event) => Some(event),
            _ => None,
        }
    }
}

/// It fails only when the store does.
pub async fn body(
    relay: &Relay,
    webhook: &Webhook,
    subject: Subject<'_>,
) -> Result<String, Failure> {
    let name = subject.name();
    let now = Timestamp::now();
    let format = webhook.definition.format;
    let notice = |notice: Value| {
        if format == Format::Sinch {
            sinch::notice(webhook, &notice)
        } else {
            notice.to_string()
        }
    };
    Ok(match (subject, format) {
        (Subject::Event(kind, event), Format::Wassist) => {
            wassist::event(relay, webhook, kind, event)
        }
        (Subject::Event(_, event), Format::Agent(_)) => wassist::for_agent(relay, webhook, event),
        (Subject::Event(_, event), Format::Pipes) => cloud::for_pipes(relay, event),
        (Subject::Event(_, event), Format::Meta) => cloud::for_meta(relay, event),
        (Subject::Event(_, event), Format::Sinch) => {
            Box::pin(sinch::event(relay, webhook, event)).await?
        }
        (Subject::Event(_, event), Format::Inbox(owner)) => {
            let scope = relay.users.scope_of(event.account.clone(), owner).await?;
            Box::pin(relay.inbox_news(&scope, event, user::wants(&webhook.definition)))
                .await?
                .to_string()
        }
        (Subject::Event(_, event), Format::RuleEngine) => {
            let scope = Scope::whole(event.account.clone());
            Box::pin(relay.inbox_news(
                &scope,
                event,
                Wants {
                    incoming: true,
                    assigned: false,
                },
            ))
            .await?
            .to_string()
        }
        (Subject::Gap { from, to }, _) => {
            notice(json!({ "event": name, "timestamp": now, "from": from, "to": to }))
        }
        (Subject::Ping, Format::Pipes) => {
            json!({ "test": true, "source": "pipes.bot" }).to_string()
        }
        (Subject::Ping, Format::Meta) => cloud::ping(relay, &webhook.account),
        (Subject::Ping, _) => {
            notice(json!({ "event": name, "timestamp": now, "message": "This is a test." }))
        }
    })
}

pub fn with_headers(
    request: RequestBuilder,
    target: &Target,
    (id, name, now): (&str, &str, Timestamp),
    body: &[u8],
) -> RequestBuilder {
    let signature = |start: &str| hex::encode(sign(&target.own_key, start, body));
    match target.webhook.definition.format {
        Format::Wassist => {
            let time = now.seconds();
            (request
                .header("x-wassist-event", name)
                .header("x-wassist-delivery", id)
                .header("x-wassist-timestamp", time))
            .header(
                "x-wassist-signature",
                format!("t={time},v1={}", signature(&format!("{time}."))),
            )
        }
        Format::Pipes => request.header("x-pipes-signature", signature("")),
        Format::Meta => request.header("x-hub-signature-256", format!("sha256={}", signature(""))),
        Format::Sinch => {
            let nonce = uuid::Uuid::new_v4().simple().to_string();
            let time = now.seconds().to_string();
            let signature = sinch_signature(&target.own_key, body, &nonce, &time);
            let headers = [
                ("", signature),
                ("-nonce", nonce),
                ("-timestamp", time),
                ("-algorithm", "HmacSHA256".into()),
            ];
            headers.into_iter().fold(request, |request, (end, value)| {
                request.header(format!("{SIGNATURE_HEADER}{end}"), value)
            })
        }
        Format::Agent(_) | Format::Inbox(_) => request,
        Format::RuleEngine => target
            .webhook
            .definition
            .headers
            .iter()
            .fold(request, |request, (name, value)| {
                request.header(name, value.expose())
            }),
    }
}
