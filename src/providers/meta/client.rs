//! Sending one message through the Cloud API, and telling its kinds of failure apart.

use std::time::Duration;

use anyhow::Context;
use reqwest::header::{AUTHORIZATION, HeaderValue};
use reqwest::{Response, Url};
use serde_json::{Value, json};

use crate::config::Meta;
use crate::domain::credential::Secret;
use crate::domain::identity::{Address, with_plus};
use crate::domain::json::{Document, mend_lone_surrogates};
use crate::domain::retry::SendFault;
use crate::providers::Outgoing;

/// Meta's answers are far smaller. The rest of a longer one is not read.
const MAX_ANSWER_BYTES: usize = 64 * 1024;
const MAX_REASON_CHARS: usize = 500;

/// One pool of connections, to be shared by all numbers.
pub fn http_client(timeout: Duration) -> anyhow::Result<reqwest::Client> {
    crate::providers::http_client_builder()
        .timeout(timeout)
        // Ends first, so that a connection that was never made is known to have sent nothing.
        .connect_timeout(timeout / 2)
        // A send on a connection that the other side is just closing has an unknown outcome, so
        // idle connections are dropped before common servers would drop them.
        .pool_idle_timeout(Duration::from_secs(4))
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .context("cannot set up HTTPS; are the system's CA certificates installed?")
}

pub struct Client {
    http: reqwest::Client,
    url: Url,
    authorization: HeaderValue,
    token: Secret,
}

impl Client {
    pub fn new(http: reqwest::Client, meta: &Meta) -> anyhow::Result<Self> {
        let (base, version, id) = (&meta.base_url, &meta.api_version, &meta.phone_number_id);
        let bearer = format!("Bearer {}", meta.access_token.expose());
        let mut authorization = HeaderValue::try_from(bearer)?;
        authorization.set_sensitive(true);
        Ok(Self {
            http,
            url: format!("{base}/{version}/{id}/messages").parse()?,
            authorization,
            token: meta.access_token.clone(),
        })
    }

    pub async fn send(&self, message: &Outgoing<'_>) -> Result<String, SendFault> {
        let request = (self.http.post(self.url.clone()))
            .header(AUTHORIZATION, self.authorization.clone())
            .json(&request_body(message));
        let response = request.send().await.map_err(transport_fault)?;
        let status = response.status().as_u16();
        let answer = read_answer(response).await.map_err(transport_fault)?;
        // Meta quotes a malformed token in its error, and errors are shown to bots and widgets.
        let mut answer = String::from_utf8_lossy(&answer);
        if status != 200 {
            answer = answer.replace(self.token.expose(), "<access token>").into();
        }
        judge_answer(status, &answer)
    }
}

fn request_body(message: &Outgoing<'_>) -> Value {
    let mut body = json!({
        "messaging_product": "whatsapp",
        "recipient_type": "individual",
        "type": "text",
        "text": { "body": message.content.text },
        // Comes back in statuses, which settles a send whose answer was lost.
        "biz_opaque_callback_data": message.id,
    });
    match message.to {
        // Without the plus, Meta may put the business's own country code in front.
        Address::Phone(phone) => body["to"] = with_plus(phone).into(),
        Address::UserId(id) => body["recipient"] = id.into(),
    }
    body
}

async fn read_answer(mut response: Response) -> reqwest::Result<Vec<u8>> {
    let mut answer = Vec::new();
    while answer.len() < MAX_ANSWER_BYTES
        && let Some(chunk) = response.chunk().await?
    {
        answer.extend_from_slice(&chunk);
    }
    Ok(answer)
}

fn transport_fault(error: reqwest::Error) -> SendFault {
    if error.is_connect() {
        let error = anyhow::Error::new(error.without_url());
        let cause = error.root_cause().to_string();
        return SendFault::Unreachable { cause };
    }
    let cause = match error.is_timeout() {
        true => "the provider did not answer in time",
        false => "the connection to the provider broke before it answered",
    };
    SendFault::Unknown {
        cause: cause.into(),
    }
}

fn judge_answer(http_status: u16, answer: &str) -> Result<String, SendFault> {
    let answer = mend_lone_surrogates(answer);
    let document = Document::parse(&answer).ok();
    let member = |name| document.as_ref()?.root().get(name);
    let message_id = || Some(member("messages")?.items()?.next()?.id("id")?.into_owned());
    if let Some(id) = message_id().filter(|_| (200..300).contains(&http_status)) {
        return Ok(id);
    }
    let error = member("error");
    let code = error.and_then(|error| error.integer("code"));
    // Without a code of Meta's, a success or a gateway's 5xx does not say what became of it.
    if code.is_none() && !(300..500).contains(&http_status) {
        let cause =
            format!("the provider answered HTTP {http_status} with no message id or error code");
        return Err(SendFault::Unknown { cause });
    }
    let details = error.and_then(|error| error.get("error_data")?.string("details"));
    let reason = match (error.and_then(|error| error.string("message")), details) {
        (Some(message), Some(details)) if message != details => format!("{message}: {details}"),
        (Some(only), _) | (None, Some(only)) => only.into_owned(),
        (None, None) => format!("HTTP {http_status}"),
    };
    Err(SendFault::Refused {
        code,
        http_status,
        reason: reason.chars().take(MAX_REASON_CHARS).collect(),
    })
}
