//! A number's templates, profile and health. Answers are in the Cloud API's shapes.

use reqwest::Method;
use serde_json::{Map, Value};

use super::client::{Client, succeeded};
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::json::Json;
use crate::providers::retry::SendFault;

/// Meta allows 6,000 templates, and gives 25 to a page unless asked for more.
const MAX_PAGES: usize = 300;
const PAGE_SIZE: &str = "250";
const PROFILE_FIELDS: &str =
    "about,address,description,email,profile_picture_url,websites,vertical";

type Answer<T> = Result<T, Failure>;

impl Client {
    async fn ask<T>(
        &self,
        request: reqwest::RequestBuilder,
        read: impl FnOnce(Json<'_>) -> Option<T>,
    ) -> Answer<T> {
        self.call(request, read)
            .await
            .map_err(SendFault::of_other_request)
    }

    fn templates_url(&self) -> Answer<&str> {
        let message = "Templates belong to the business account, so this number needs `waba_id` in the settings.";
        (self.endpoints.templates.as_deref()).ok_or_else(|| Failure::invalid(message))
    }

    /// Every page. The cursor is followed, never `paging.next`, so that no other host is called.
    pub async fn templates(&self, filter: &[(&str, &str)]) -> Answer<Vec<Value>> {
        let page_size = Some(PAGE_SIZE).filter(|_| filter.iter().all(|(name, _)| *name != "limit"));
        let mut all = Vec::new();
        let mut after = None::<String>;
        for _ in 0..MAX_PAGES {
            let request = (self
                .request(Method::GET, self.templates_url()?)
                .query(filter))
            .query(&[("limit", page_size), ("after", after.as_deref())]);
            let (page, next) = self
                .ask(request, |answer| {
                    let page: Vec<_> = answer
                        .get("data")?
                        .items()?
                        .filter_map(Json::storable)
                        .collect();
                    let paging = answer
                        .get("paging")
                        .filter(|paging| paging.get("next").is_some());
                    let next = paging.and_then(|paging| paging.get("cursors")?.id("after"));
                    Some((page, next.map(String::from)))
                })
                .await?;
            if next.is_some() && next == after {
                break;
            }
            all.extend(page);
            after = next;
            if after.is_none() {
                return Ok(all);
            }
        }
        Err(Failure::new(
            Code::MetaError,
            "The provider's list of templates does not end. Try a larger `limit`.",
        ))
    }

    pub async fn create_template(&self, template: &Map<String, Value>) -> Answer<Value> {
        let request = self
            .request(Method::POST, self.templates_url()?)
            .json(template);
        self.ask(request, |answer| answer.get("id").and(answer.storable()))
            .await
    }

    /// Every language of it, or only the one with this id.
    pub async fn delete_template(&self, name: &str, id: Option<&str>) -> Answer<()> {
        let request = self.request(Method::DELETE, self.templates_url()?);
        self.ask(
            request.query(&[("name", Some(name)), ("hsm_id", id)]),
            succeeded,
        )
        .await
    }

    fn profile_url(&self) -> String {
        format!("{}/whatsapp_business_profile", self.endpoints.number)
    }

    pub async fn profile(&self) -> Answer<Value> {
        let request = self
            .request(Method::GET, self.profile_url())
            .query(&[("fields", PROFILE_FIELDS)]);
        self.ask(request, |answer| {
            match answer.get("data")?.items()?.next() {
                Some(profile) => profile
                    .get("business_profile")
                    .unwrap_or(profile)
                    .storable(),
                None => Some(Map::new().into()),
            }
        })
        .await
    }

    pub async fn update_profile(&self, mut changes: Map<String, Value>) -> Answer<()> {
        changes.insert("messaging_product".into(), "whatsapp".into());
        self.ask(
            self.request(Method::POST, self.profile_url())
                .json(&changes),
            succeeded,
        )
        .await
    }

    /// The profile takes a handle from the resumable upload API, not a media id.
    pub async fn set_photo(&self, photo: bytes::Bytes, mime_type: &str) -> Answer<()> {
        // At Meta, `app` stands for the token's own app.
        let root = self.endpoints.root.trim_end_matches('/');
        let app = if self.endpoints.phone_number_id.is_some() {
            "/app"
        } else {
            ""
        };
        let about = [
            ("file_length", &*photo.len().to_string()),
            ("file_type", mime_type),
            ("file_name", "photo"),
        ];
        let start = self
            .request(Method::POST, format!("{root}{app}/uploads"))
            .query(&about);
        let session = self
            .ask(start, |answer| {
                Some(
                    answer
                        .id("id")
                        .filter(|id| id.starts_with("upload:"))?
                        .into_owned(),
                )
            })
            .await?;
        let upload = (self.upload_request(format!("{root}/{session}")))
            .header("file_offset", 0)
            .header(reqwest::header::CONTENT_TYPE, mime_type)
            .body(photo);
        let handle = self
            .ask(upload, |answer| Some(answer.id("h")?.into_owned()))
            .await?;
        self.update_profile(Map::from_iter([(
            "profile_picture_handle".into(),
            handle.into(),
        )]))
        .await
    }

    /// Any object under the provider's root. With an app's id and secret, the app asks in place of the token.
    pub async fn look_up(
        &self,
        path: &str,
        query: &[(&str, &str)],
        as_app: Option<(&str, &Secret)>,
    ) -> Answer<Value> {
        let url = format!("{}/{path}", self.endpoints.root);
        let request = match as_app {
            Some((app, secret)) => self
                .http
                .get(url)
                .bearer_auth(format!("{app}|{}", secret.expose())),
            None => self.request(Method::GET, url),
        };
        let answer = self
            .ask(request.query(query), |answer| answer.storable())
            .await;
        answer.map_err(|mut failure| {
            if let Some((_, secret)) = as_app {
                failure.message = failure.message.replace(secret.expose(), "<app secret>");
            }
            failure
        })
    }

    /// An object with `health_status`, and whatever else the provider tells of the number.
    pub async fn health(&self) -> Answer<Value> {
        let request = self.request(Method::GET, &self.endpoints.health);
        self.ask(request, |answer| {
            answer.get("health_status").and(answer.storable())
        })
        .await
    }
}
