//! A number's profile photo.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde_json::Value;

use super::client::ProviderClient;
use crate::domain::failure::{Code, Failure};
use crate::outbound::{self, Guard};
use crate::providers::Provider;

const MAX_PHOTO_BYTES: usize = 5 * 1024 * 1024;

/// `None` unless it is a JPEG or a PNG.
pub fn photo_type(photo: &[u8]) -> Option<&'static str> {
    infer::get(photo)
        .map(|kind| kind.mime_type())
        .filter(|name| ["image/jpeg", "image/png"].contains(name))
}

impl ProviderClient<'_> {
    pub async fn photo(&self, guard: &Guard) -> Result<Option<Bytes>, Failure> {
        if matches!(self.number.provider, Provider::Sandbox) {
            let kept = self
                .context
                .sandbox_state
                .sandbox_state(self.sandbox_place(), "photo")
                .await?;
            return Ok(kept
                .and_then(|kept| BASE64_STANDARD.decode(kept.as_str()?).ok())
                .map(Into::into));
        }
        let profile = self.profile().await?;
        let Some(url) = profile["profile_picture_url"]
            .as_str()
            .filter(|url| !url.is_empty())
        else {
            return Ok(None);
        };
        let failed = |why: String| {
            Failure::new(
                Code::MetaUnreachable,
                format!("The provider's link to the photo {why}."),
            )
        };
        let photo =
            outbound::read_up_to(guard.get(url).await.map_err(failed)?, MAX_PHOTO_BYTES).await;
        Ok(Some(
            photo
                .map_err(|error| failed(format!("broke off: {}", outbound::cause(error))))?
                .into(),
        ))
    }

    async fn keep_in_sandbox(&self, photo: Value) -> Result<(), Failure> {
        self.context
            .sandbox_state
            .change_sandbox_state(self.sandbox_place(), "photo", move |_| Ok(photo.clone()))
            .await?
    }

    pub async fn set_photo(&self, photo: Bytes) -> Result<(), Failure> {
        let mime_type = photo_type(&photo).filter(|_| photo.len() <= MAX_PHOTO_BYTES);
        let mime_type = mime_type
            .ok_or_else(|| Failure::invalid("The photo must be a JPEG or a PNG of up to 5 MiB."))?;
        match &self.number.provider {
            Provider::Sandbox => {
                self.keep_in_sandbox(BASE64_STANDARD.encode(photo).into())
                    .await
            }
            Provider::Cloud(client) => client.set_photo(photo, mime_type).await,
            Provider::Sinch(_) => Err(Failure::invalid(
                "Managing the profile is not supported by this provider, Sinch.",
            )),
        }
    }

    pub async fn remove_photo(&self) -> Result<(), Failure> {
        match self.number.provider {
            Provider::Sandbox => self.keep_in_sandbox(Value::Null).await,
            _ => Err(Failure::invalid(
                "Removing the photo is not supported by this provider; it can only be replaced.",
            )),
        }
    }
}
