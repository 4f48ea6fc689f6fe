//! Getting a token or a cookie, and giving it up.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, LOCATION, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{AppendHeaders, Html, IntoResponse, Response};
use axum::routing::{get, post};
use serde::{Deserialize, Serialize};

use super::answer::{EmptyObject, InboxResult, ok};
use super::call::{CSRF_COOKIE, InboxCall, SESSION_COOKIE, check_csrf, cookie};
use super::request::{PathText, SignInBody};
use crate::accounts::{MAX_PASSWORD_CHARS, SESSION_LASTS, SignInKind};
use crate::api::App;
use crate::api::http::error::{ApiResult, status};
use crate::api::http::extract::credential_in_headers;
use crate::api::http::input::{Unchecked, Words};
use crate::api::http::routes::Routes;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::team::{MAX_USERNAME_CHARS, Role};

const CSRF_LASTS: Duration = Duration::from_secs(364 * 24 * 60 * 60);
const MAX_CSRF_TOKEN_BYTES: usize = 64;

/// The lists that the API's root links to.
const LINKED_LISTS: [&str; 7] = [
    "chats", "messages", "persons", "contacts", "tags", "users", "groups",
];

pub fn routes() -> Routes {
    // A link checker's HEAD must not use an activation code up.
    let activation = get(activate).post(activate).head(async || ());
    Routes::new()
        .route("/login/", get(form).post(log_in))
        .route("/api/v1/", get(root))
        .route("/api/v1/auth/token/", post(token))
        .route("/api/v1/auth/logout/", get(log_out).post(log_out))
        .route("/api/v1/activate/{code}/", activation)
}

#[derive(Deserialize)]
struct SignInMembers {
    username: Words<MAX_USERNAME_CHARS>,
    password: Words<MAX_PASSWORD_CHARS>,
}

#[derive(Deserialize)]
struct CsrfMembers {
    csrfmiddlewaretoken: Unchecked<String>,
}

#[derive(Serialize)]
struct SignInToken<'a> {
    token: &'a str,
}

#[derive(Serialize)]
struct ActivatedUser {
    detail: &'static str,
}

async fn token(State(app): State<App>, body: SignInBody) -> InboxResult {
    let token = sign_in(&app, &body, SignInKind::Token).await?;
    ok(SignInToken {
        token: token.expose(),
    })
}

/// The root is open to all, since it sets the CSRF cookie. Clients also call it to learn whether their token is
/// still good.
async fn root(
    State(app): State<App>,
    headers: HeaderMap,
    call: InboxResult<InboxCall>,
) -> InboxResult {
    if credential_in_headers(&headers).is_some() {
        call?;
    }
    let base = app.relay.links.base();
    let links = BTreeMap::from(LINKED_LISTS.map(|name| (name, format!("{base}/api/v1/{name}/"))));
    let csrf = set_cookie(&app, CSRF_COOKIE, &csrf_token(&headers), CSRF_LASTS);
    Ok(([csrf], Json(links)).into_response())
}

async fn form(State(app): State<App>, headers: HeaderMap) -> Response {
    form_page(&app, &headers, "")
}

async fn log_in(State(app): State<App>, headers: HeaderMap, body: SignInBody) -> InboxResult {
    let members: CsrfMembers = body.parse()?;
    let in_form = members.csrfmiddlewaretoken.check().ok();
    check_csrf(&headers, in_form.as_deref())?;
    let session = match sign_in(&app, &body, SignInKind::Session).await {
        Ok(session) => session,
        Err(failure) => {
            let page = form_page(&app, &headers, &failure.message);
            return Ok((status(failure.code), page).into_response());
        }
    };
    let cookies = AppendHeaders([
        set_cookie(&app, CSRF_COOKIE, Secret::generate("").expose(), CSRF_LASTS),
        set_cookie(&app, SESSION_COOKIE, session.expose(), SESSION_LASTS),
    ]);
    let location = [(LOCATION, "/api/v1/users/current/")];
    Ok((StatusCode::FOUND, location, cookies).into_response())
}

async fn log_out(call: InboxCall) -> InboxResult {
    call.relay().users.sign_out(call.caller.key).await?;
    let expired = set_cookie(&call.app, SESSION_COOKIE, "", Duration::ZERO);
    Ok(([expired], Json(EmptyObject {})).into_response())
}

async fn activate(State(app): State<App>, PathText(code): PathText) -> InboxResult {
    let token = Secret::generate("");
    let Some(user) = app.relay.team.activate(&code.into(), token.clone()).await? else {
        let message = "This activation URL is unknown, or has been used.";
        return Err(Failure::new(Code::NotFound, message).into());
    };
    if user.role == Role::App {
        return ok(SignInToken {
            token: token.expose(),
        });
    }
    ok(ActivatedUser {
        detail: "The user is active.",
    })
}

async fn sign_in(app: &App, body: &SignInBody, kind: SignInKind) -> ApiResult<Secret> {
    let members: SignInMembers = body.parse()?;
    let password = Secret::from(members.password.0);
    app.relay
        .passwords
        .sign_in(&members.username.0, password, kind)
        .await
}

fn set_cookie(app: &App, name: &str, value: &str, lasts: Duration) -> (HeaderName, String) {
    let seconds = lasts.as_secs();
    let mut cookie = format!("{name}={value}; Max-Age={seconds}; Path=/; SameSite=Lax");
    if name == SESSION_COOKIE {
        cookie.push_str("; HttpOnly");
    }
    if app.relay.links.base().starts_with("https:") {
        cookie.push_str("; Secure");
    }
    (SET_COOKIE, cookie)
}

/// Returns the request's own CSRF token if it has one, so that the browser's other tabs keep working.
fn csrf_token(headers: &HeaderMap) -> String {
    if let Some(token) = cookie(headers, CSRF_COOKIE)
        && token.len() <= MAX_CSRF_TOKEN_BYTES
        && token.bytes().all(|byte| byte.is_ascii_alphanumeric())
    {
        return token.into();
    }
    Secret::generate("").expose().into()
}

/// `complaint` is not escaped. It is one of our own sentences, which hold nothing that a user typed.
fn form_page(app: &App, headers: &HeaderMap, complaint: &str) -> Response {
    let token = csrf_token(headers);
    let page = include_str!("login.html")
        .replace("{token}", &token)
        .replace("{complaint}", complaint);
    let policy = "default-src 'none'; form-action 'self'; frame-ancestors 'none'";
    let fixed_headers = [
        (CONTENT_SECURITY_POLICY, policy),
        (CACHE_CONTROL, "no-store"),
    ];
    let csrf = set_cookie(app, CSRF_COOKIE, &token, CSRF_LASTS);
    (fixed_headers, [csrf], Html(page)).into_response()
}
