//! The session service: signing in and out.

use serde::Deserialize;
use serde_json::{Value, json};

use super::path::{ROOT, parse_id};
use super::schema::{child, collection, enabled, resource};
use crate::frontends::web::auth;
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, created, no_content, with_header};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::sessions::Session;

/// Unknown properties are allowed here, since clients send others, such as a context.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Credentials {
    user_name: String,
    password: String,
}

pub(super) fn read(web: &Web, request: &Request, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    Ok(match path {
        ["SessionService"] => resource(
            uri,
            "SessionService",
            "Sessions",
            json!({
                "ServiceEnabled": true,
                "SessionTimeout": web.settings.session_timeout().as_secs().max(30),
                "Sessions": child(uri, "Sessions"),
                "Status": enabled("OK"),
            }),
        ),
        ["SessionService", "Sessions"] => {
            collection(uri, "Session", visible_sessions(web, request).iter().map(|session| session.id))
        }
        ["SessionService", "Sessions", id] => session_resource(&find_visible(web, request, parse_id(id)?)?),
        _ => return Err(ApiError::not_found()),
    })
}

fn visible_sessions(web: &Web, request: &Request) -> Vec<Session> {
    let mut sessions = auth::valid_sessions(web);
    sessions.retain(|session| request.may_see(&session.account_name));
    sessions
}

fn find_visible(web: &Web, request: &Request, id: u64) -> Result<Session, ApiError> {
    visible_sessions(web, request)
        .into_iter()
        .find(|session| session.id == id)
        .ok_or_else(ApiError::not_found)
}

fn session_resource(session: &Session) -> Value {
    let properties = json!({
        "UserName": session.account_name,
        "Password": null,
        "SessionType": "Redfish",
        "ClientOriginIPAddress": session.peer,
    });
    resource(&format!("{ROOT}/SessionService/Sessions/{}", session.id), "Session", "Session", properties)
}

pub(super) async fn sign_in(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    let Credentials { user_name, password } = request.json()?;
    let peer = request.peer.ip();
    let account = auth::check_password(web, &user_name, &password, peer).await?;
    let (session, token) = auth::open_session(web, account, peer)?;
    Ok(with_header(created(&session_resource(&session)), "x-auth-token", &token))
}

pub(super) fn sign_out(web: &Web, request: &Request, id: u64) -> Result<Reply, ApiError> {
    let session = find_visible(web, request, id)?;
    web.sessions.close(session.id);
    Ok(no_content())
}
