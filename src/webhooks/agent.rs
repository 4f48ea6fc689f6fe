//! What an agent that is reached over HTTP says, in its answer or at its callback.

use serde_json::{Value, json};

use super::Webhooks;
use super::rules::Outcome;
use crate::actors::Order;
use crate::domain::event::Event;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, UserId};
use crate::domain::message::{Accepted, Content};
use crate::domain::outgoing::{self, MAX_CAPTION_CHARS, check_text};
use crate::domain::reply::{FileSource, NewFile, Reply, Request, Target};
use crate::json::mend_lone_surrogates;

/// The `content` by which an agent says that it has nothing to say.
const SILENCE: &str = "No CUSTOMER message reply";
const MAX_MESSAGES: usize = 20;

fn cloud(kind: &str, part: Value) -> Result<Reply, Failure> {
    let content = outgoing::read(
        [("type".into(), kind.into()), (kind.into(), part)]
            .into_iter()
            .collect(),
    )?;
    Ok(Reply {
        content,
        ..Reply::default()
    })
}

/// The words go with a file as its caption where they can, and otherwise before the rest.
fn read_one(answer: &Value) -> Result<Vec<Reply>, Failure> {
    let string = |name: &str| match &answer[name] {
        Value::Null => Ok(None),
        Value::String(text) => {
            Ok(Some(text.as_str()).filter(|text| !["", SILENCE].contains(&text.trim())))
        }
        _ => Err(Failure::invalid(format!("`{name}` must be a string."))),
    };
    let mut words = string("content")?;
    let mut replies = Vec::new();
    words
        .map(|words| check_text("content", words))
        .transpose()?;
    for kind in ["image", "video", "audio", "document"] {
        if let Some(url) = string(kind)? {
            let caption = words
                .take_if(|words| kind != "audio" && words.chars().count() <= MAX_CAPTION_CHARS);
            replies.push(Reply {
                content: Content {
                    kind: kind.into(),
                    text: caption.unwrap_or_default().into(),
                    ..Content::default()
                },
                file: Some(Box::new(NewFile {
                    source: FileSource::Url(url.into()),
                    mime_type: None,
                    file_name: None,
                })),
                ..Reply::default()
            });
        }
    }
    if let contact @ Value::Object(_) = &answer["contact"] {
        let name = json!({ "formatted_name": contact["name"], "first_name": contact["name"] });
        replies.push(cloud(
            "contacts",
            json!([{ "name": name, "phones": [{ "phone": contact["phone_number"] }] }]),
        )?);
    }
    if let location @ Value::Object(_) = &answer["location"] {
        replies.push(cloud("location", location.clone())?);
    }
    let text = words.map(|words| Reply {
        content: Content::plain_text(words.into()),
        ..Reply::default()
    });
    Ok(text.into_iter().chain(replies).collect())
}

/// One reply object, or a list of them. `None` when it is JSON that has none of their members.
pub fn read(body: &[u8]) -> Result<Option<Vec<Reply>>, Failure> {
    let text = String::from_utf8_lossy(body);
    let answer: Value =
        serde_json::from_str(&mend_lone_surrogates(text.trim_start_matches('\u{feff}')))
            .map_err(|error| Failure::invalid(format!("The body is not valid JSON: {error}.")))?;
    let answers = answer
        .as_array()
        .map_or(std::slice::from_ref(&answer), Vec::as_slice);
    let replies: Vec<_> = answers
        .iter()
        .map(read_one)
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .flatten()
        .collect();
    if replies.len() > MAX_MESSAGES {
        return Err(Failure::invalid(format!(
            "The body has {} messages; the limit is {MAX_MESSAGES}.",
            replies.len()
        )));
    }
    Ok(Some(replies).filter(|replies| {
        !replies.is_empty() || answers.iter().any(|answer| answer.get("content").is_some())
    }))
}

impl Webhooks {
    /// Sends the replies in turn, up to the first that fails. With `key`, a repeat sends nothing twice.
    pub async fn reply_as(
        &self,
        (account, agent, conversation): (AccountId, UserId, ConversationId),
        replies: Vec<Reply>,
        key: Option<&str>,
    ) -> Result<Vec<Accepted>, Failure> {
        let scope = self.relay.users.scope_of(account, agent).await?;
        let mut accepted = Vec::new();
        for (place, reply) in replies.into_iter().enumerate() {
            let request = Ok(Request::Send(Reply {
                idempotency_key: key.map(|key| format!("{key}:{place}")),
                ..reply
            }));
            let order = Order {
                scope: scope.clone(),
                target: Target::Conversation(conversation.to_string()),
                request,
            };
            accepted.push(self.conversations.ask(order, 0).await.outcome?);
        }
        Ok(accepted)
    }
}

/// An agent hears nothing more of a conversation that is no longer its own.
pub(super) async fn reason_not_to_ask(
    engine: &Webhooks,
    agent: UserId,
    event: &Event,
) -> Option<(Outcome, String)> {
    let account = event.account.clone();
    let conversation = event.conversation?.to_string();
    let failure = async {
        engine
            .relay
            .access
            .own_conversation(
                &engine.relay.users.scope_of(account, agent).await?,
                &conversation,
            )
            .await
    }
    .await
    .err()?;
    let outcome = if failure.code == Code::Unavailable {
        Outcome::Failed
    } else {
        Outcome::Succeeded
    };
    Some((
        outcome,
        format!("The agent was not asked. {}", failure.message),
    ))
}

/// Whether the delivery is settled, and what went wrong with the reply. The agent is asked again only
/// when the fault was ours and passing.
pub(super) async fn take_answer(
    engine: &Webhooks,
    agent: UserId,
    event: &Event,
    body: &[u8],
) -> (Outcome, Option<String>) {
    let sent = async {
        if let Some(conversation) = event.conversation.filter(|_| !body.trim_ascii().is_empty()) {
            let replies = read(body)?.unwrap_or_default();
            let key = format!("agent:{}", event.seq);
            engine
                .reply_as(
                    (event.account.clone(), agent, conversation),
                    replies,
                    Some(&key),
                )
                .await?;
        }
        Ok::<_, Failure>(())
    };
    let Err(failure) = sent.await else {
        return (Outcome::Succeeded, None);
    };
    tracing::warn!(%agent, seq = event.seq, code = ?failure.code, "an agent's reply did not go out as it should");
    let is_passing = matches!(
        failure.code,
        Code::Unavailable | Code::RateLimited | Code::InternalError | Code::SendPending
    );
    (
        if is_passing {
            Outcome::Failed
        } else {
            Outcome::Succeeded
        },
        Some(format!("The reply failed. {}", failure.message)),
    )
}
