//! Calling the Cloud API, and telling its kinds of failure apart.

use reqwest::header::{HeaderName, HeaderValue};
use reqwest::{Method, RequestBuilder, Url};
use serde_json::{Value, json};

use super::proof::AppSecretProof;
use crate::domain::credential::Secret;
use crate::domain::failure::Refusal;
use crate::domain::identity::{Address, phone_digits, with_plus};
use crate::domain::message::{Accepted, CALLBACK_DATA};
use crate::json::{Document, Json};
use crate::providers::Outgoing;
use crate::providers::retry::SendFault;

/// A refusal is stored with its send, so a longer one is cut down to its code and reason.
const MAX_ERROR_BYTES: usize = 4096;

/// Where one number's routes are, and how it signs in. This is all that differs between providers.
pub struct Endpoints {
    /// A media id goes after this.
    pub root: String,
    /// `/messages`, `/media` and the profile go after this.
    pub number: String,
    /// `None` when the business account is not known.
    pub templates: Option<String>,
    pub health: String,
    /// Named in media look-ups, so that one number cannot read another's files.
    pub phone_number_id: Option<String>,
    /// Whether files are fetched from the provider's own host, whatever host their URL has.
    pub proxies_media: bool,
    pub header: HeaderName,
    /// What goes before the secret in that header.
    pub scheme: &'static str,
    pub secret: Secret,
    /// With this, each call proves that it comes from the token's app, as apps with "Require App Secret" demand.
    pub app_secret: Option<Secret>,
}

pub struct CloudClient {
    pub(super) http: reqwest::Client,
    pub(super) endpoints: Endpoints,
    pub(super) messages: Url,
    credential: HeaderValue,
    proof: AppSecretProof,
}

impl CloudClient {
    pub fn new(http: reqwest::Client, endpoints: Endpoints) -> anyhow::Result<Self> {
        let credential = format!("{}{}", endpoints.scheme, endpoints.secret.expose());
        let mut credential = HeaderValue::try_from(credential)?;
        credential.set_sensitive(true);
        Ok(Self {
            http,
            messages: format!("{}/messages", endpoints.number).parse()?,
            proof: AppSecretProof::new(&endpoints.secret, endpoints.app_secret.as_ref()),
            endpoints,
            credential,
        })
    }

    pub(super) fn request(&self, method: Method, url: impl reqwest::IntoUrl) -> RequestBuilder {
        (self.http.request(method, url))
            .header(self.endpoints.header.clone(), self.credential.clone())
    }

    /// Meta documents this one call with the scheme `OAuth`.
    pub(super) fn upload_request(&self, url: String) -> RequestBuilder {
        let Endpoints {
            header,
            scheme,
            secret,
            ..
        } = &self.endpoints;
        let scheme = scheme.replace("Bearer", "OAuth");
        self.http
            .post(url)
            .header(header, format!("{scheme}{}", secret.expose()))
    }

    /// Makes the call, and gives a successful answer to `read`, which returns `None` if the answer is of no use.
    pub(super) async fn call<T>(
        &self,
        request: RequestBuilder,
        read: impl FnOnce(Json<'_>) -> Option<T>,
    ) -> Result<T, SendFault> {
        self.read_answer(self.exchange(request).await?, read)
    }

    /// Makes the call, and returns the answer's status and body.
    pub(super) async fn exchange(
        &self,
        request: RequestBuilder,
    ) -> Result<(u16, String), SendFault> {
        self.proof.exchange(request).await
    }

    pub(super) fn read_answer<T>(
        &self,
        (status, answer): (u16, String),
        read: impl FnOnce(Json<'_>) -> Option<T>,
    ) -> Result<T, SendFault> {
        if (200..300).contains(&status)
            && let Ok(document) = Document::parse(&answer)
            && let Some(result) = read(document.root())
        {
            return Ok(result);
        }
        // Meta quotes a malformed token in its error, and errors are shown to bots and widgets.
        let answer = answer.replace(self.endpoints.secret.expose(), "<access token>");
        Err(fault_in(status, &answer))
    }

    pub async fn send(&self, message: &Outgoing<'_>) -> Result<Accepted, SendFault> {
        let mut body = message.content.to_cloud();
        body["messaging_product"] = "whatsapp".into();
        body["recipient_type"] = "individual".into();
        // The id comes back in statuses, which settles a send whose answer was lost.
        body[CALLBACK_DATA] = message.id.to_string().into();
        match message.to {
            // Without the plus, Meta may put the business's own country code in front.
            Address::Phone(phone) => body["to"] = with_plus(phone).into(),
            Address::UserId(id) => body["recipient"] = id.into(),
        }
        let request = self
            .request(Method::POST, self.messages.clone())
            .json(&body);
        self.call(request, |answer| {
            let first = |list| answer.get(list)?.items()?.next();
            let message = first("messages")?;
            Some(Accepted {
                provider_id: message.id("id")?.into_owned(),
                // 360dialog has been seen to give a sentence in place of the status.
                is_held: message
                    .string("message_status")
                    .is_some_and(|status| status.contains("held")),
                wa_id: first("contacts").and_then(|contact| phone_digits(&contact.id("wa_id")?)),
            })
        })
        .await
    }

    pub async fn mark_read(&self, message_id: &str, is_typing: bool) -> Result<(), SendFault> {
        let mut body =
            json!({ "messaging_product": "whatsapp", "status": "read", "message_id": message_id });
        if is_typing {
            body["typing_indicator"] = json!({ "type": "text" });
        }
        let request = self
            .request(Method::POST, self.messages.clone())
            .json(&body);
        self.call(request, succeeded).await
    }
}

pub(super) fn succeeded(answer: Json<'_>) -> Option<()> {
    let has_failed =
        answer.get("error").is_some() || answer.get("success").is_some_and(|s| s.raw() == "false");
    (!has_failed).then_some(())
}

fn fault_in(http_status: u16, answer: &str) -> SendFault {
    let document = Document::parse(answer).ok();
    let member = |name| document.as_ref()?.root().get(name);
    // 360dialog's own errors are a string, or a `meta` object.
    let words = member("error")
        .and_then(Json::as_string)
        .or_else(|| member("meta")?.string("developer_message"));
    let error = member("error").filter(|error| error.is_object());
    let error = error.and_then(Json::storable).unwrap_or_else(
        || json!({ "message": words.map_or(format!("HTTP {http_status}"), Into::into) }),
    );
    let mut refusal = Refusal { http_status, error };
    // Without a code of Meta's, a success or a gateway's 5xx does not say what became of it.
    if refusal.code().is_none() && !(300..500).contains(&http_status) {
        let cause =
            format!("the provider answered HTTP {http_status} with no message id or error code");
        return SendFault::Unknown { cause };
    }
    if Value::to_string(&refusal.error).len() > MAX_ERROR_BYTES {
        refusal.error = json!({ "message": refusal.reason(), "code": refusal.code() });
    }
    SendFault::Refused(refusal)
}
