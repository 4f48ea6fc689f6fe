//! Files to and from the Cloud API.

use reqwest::multipart::{Form, Part};
use reqwest::{Body, Method, Response, Url};

use super::client::CloudClient;

use crate::domain::files::{self, Attachment};
use crate::outbound::{
    Chunks, MAX_REDIRECTS, STALL_TIMEOUT, TRANSFER_TIMEOUT, chunks_of, redirect_of,
};
use crate::providers::Download;
use crate::providers::http::transport_fault;
use crate::providers::retry::SendFault;

/// Where Meta keeps files. Beside the provider's own host, only these are shown the credential.
const MEDIA_DOMAINS: [&str; 4] = [".fbsbx.com", ".facebook.com", ".fbcdn.net", ".whatsapp.net"];

impl CloudClient {
    /// Returns the provider's id for the file.
    pub async fn upload(&self, file: &Attachment, bytes: Chunks) -> Result<String, SendFault> {
        let (mime_type, _) = file.served_as();
        let part = Part::stream_with_length(Body::wrap_stream(bytes), file.byte_size)
            .file_name(file.name_for_upload())
            .mime_str(mime_type)
            .map_err(transport_fault)?;
        let form = Form::new()
            .text("messaging_product", "whatsapp")
            .text("type", mime_type);
        let request = self.request(Method::POST, format!("{}/media", self.endpoints.number));
        let request = request
            .multipart(form.part("file", part))
            .timeout(TRANSFER_TIMEOUT);
        let uploaded = self
            .call(request, |answer| Some(answer.id("id")?.into_owned()))
            .await;
        // An upload sends no message, so it may be repeated even when its outcome is unknown.
        uploaded.map_err(|fault| match fault {
            SendFault::Unknown { cause } => {
                SendFault::not_begun(format!("while the file was uploaded, {cause}"))
            }
            other => other,
        })
    }

    /// Asks for a fresh link each time, since one lasts only minutes.
    pub async fn download(&self, id: &str) -> Result<Download, SendFault> {
        // The id comes from a webhook, and goes into a path.
        if id.is_empty()
            || !id
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
        {
            return Err(SendFault::undownloadable(
                "the media id is not in the form of one",
            ));
        }
        let request = (self.request(Method::GET, format!("{}/{id}", self.endpoints.root)))
            .query(&[("phone_number_id", &self.endpoints.phone_number_id)]);
        let (link, mime_type, sha256) = self
            .call(request, |answer| {
                let link = Url::parse(&answer.string("url")?).ok()?;
                let sha256 = answer
                    .string("sha256")
                    .and_then(|hash| files::parse_hash(&hash));
                Some((link, answer.id("mime_type").map(Into::into), sha256))
            })
            .await?;
        let response = self.follow(self.through_provider(link)).await?;
        Ok(Download {
            mime_type,
            sha256,
            bytes: chunks_of(response),
        })
    }

    fn through_provider(&self, link: Url) -> Url {
        if !self.endpoints.proxies_media {
            return link;
        }
        let mut proxied = self.messages.clone();
        proxied.set_path(&format!(
            "{}{}",
            self.messages.path().trim_end_matches("/messages"),
            link.path()
        ));
        proxied.set_query(link.query());
        proxied
    }

    async fn follow(&self, mut link: Url) -> Result<Response, SendFault> {
        let first = link.origin();
        for _ in 0..=MAX_REDIRECTS {
            if !is_expected(&link, &self.messages) {
                return Err(SendFault::undownloadable(
                    "the file's link leads to a host that is not the provider's",
                ));
            }
            // Only the first link's own origin is shown the credential.
            let request = if link.origin() == first {
                self.request(Method::GET, link)
            } else {
                self.http.get(link)
            };
            let response = request.timeout(TRANSFER_TIMEOUT).send();
            let response = tokio::time::timeout(STALL_TIMEOUT, response).await;
            let stalled = |_| SendFault::Unknown {
                cause: "the provider did not answer in time".into(),
            };
            let response = response.map_err(stalled)?.map_err(transport_fault)?;
            link = match redirect_of(&response) {
                Some(next) => next,
                None if response.status() == 200 => return Ok(response),
                // A link that has expired gives 404, and the next try asks for another.
                None => {
                    let cause = format!("the file's link gave HTTP {}", response.status().as_u16());
                    return Err(SendFault::Unknown { cause });
                }
            };
        }
        Err(SendFault::undownloadable(
            "the file's link redirects too often",
        ))
    }
}

fn is_expected(link: &Url, provider: &Url) -> bool {
    let is_metas = |host: &str| MEDIA_DOMAINS.iter().any(|domain| host.ends_with(domain));
    (link.scheme(), link.host()) == (provider.scheme(), provider.host())
        || (link.scheme() == "https" && link.domain().is_some_and(is_metas))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_providers_hosts_are_expected() {
        let provider = Url::parse("https://graph.facebook.com/v26.0/1/messages").unwrap();
        let expects = |link| is_expected(&Url::parse(link).unwrap(), &provider);
        assert!(expects("https://lookaside.fbsbx.com/a?b"));
        for link in [
            "http://lookaside.fbsbx.com/",
            "https://notfbsbx.com/",
            "https://a.fbsbx.com@b.example/",
        ] {
            assert!(!expects(link), "{link}");
        }
    }
}
