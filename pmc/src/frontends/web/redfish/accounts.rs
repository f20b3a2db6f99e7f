//! The account service: accounts and roles.

use clap::ValueEnum;
use serde_json::{Value, json};

use super::body::body;
use super::patch;
use super::path::ROOT;
use super::protocol::{check_if_match, resource_reply, with_etag};
use super::schema::{child, collection, enabled, link, resource};
use crate::frontends::web::error::ApiError;
use crate::frontends::web::reply::{Reply, created, no_content};
use crate::frontends::web::request::Request;
use crate::frontends::web::state::Web;
use crate::frontends::web::stores::digest::digest;
use crate::host::files::image::hex;
use crate::host::lock::lock;
use crate::service::accounts::{Account, Change, PASSWORD_LENGTH, Role, hash_password};

const ACCOUNT_TYPES: [&str; 2] = ["Redfish", "WebUI"];
const ETAG_BYTES: usize = 12;

body!(NewAccount { user_name: String, password: String, role_id: Role, enabled: Option<bool> });
body!(Edit { password: Option<String>, role_id: Option<Role>, enabled: Option<bool> });

pub(super) fn read(web: &Web, request: &Request, uri: &str, path: &[&str]) -> Result<Value, ApiError> {
    Ok(match path {
        ["AccountService"] => resource(
            uri,
            "AccountService",
            "Accounts",
            json!({
                "ServiceEnabled": true,
                "MinPasswordLength": PASSWORD_LENGTH.start(),
                "MaxPasswordLength": PASSWORD_LENGTH.end(),
                "SupportedAccountTypes": ACCOUNT_TYPES,
                "Accounts": child(uri, "Accounts"),
                "Roles": child(uri, "Roles"),
                "Status": enabled("OK"),
            }),
        ),
        ["AccountService", "Accounts"] => {
            let accounts = lock(&web.handles.accounts);
            let names = accounts.all().iter().map(|account| &account.name);
            collection(uri, "ManagerAccount", names.filter(|name| request.may_see(name)))
        }
        ["AccountService", "Accounts", name] if request.may_see(name) => find_account(web, name)?,
        ["AccountService", "Roles"] => collection(uri, "Role", Role::value_variants().iter().map(role_id)),
        ["AccountService", "Roles", name] => {
            let role = Role::value_variants().iter().find(|role| role_id(role) == *name);
            let privileges = privileges(*role.ok_or_else(ApiError::not_found)?);
            let properties =
                json!({ "RoleId": name, "IsPredefined": true, "AssignedPrivileges": privileges });
            resource(uri, "Role", name, properties)
        }
        _ => return Err(ApiError::not_found()),
    })
}

fn role_id(role: &Role) -> String {
    format!("{role:?}")
}

const fn privileges(role: Role) -> &'static [&'static str] {
    match role {
        Role::ReadOnly => &["Login", "ConfigureSelf"],
        Role::Operator => &["Login", "ConfigureSelf", "ConfigureComponents"],
        Role::Administrator => {
            &["Login", "ConfigureSelf", "ConfigureComponents", "ConfigureManager", "ConfigureUsers"]
        }
    }
}

/// It changes with the password too. The hash holds a secret salt, so the tag is of no use for guessing.
fn etag(account: &Account) -> String {
    let state = format!("{:?} {}", account.role, account.enabled);
    format!("\"{}\"", hex(&digest(&[&account.name, &state, &account.password_hash])[..ETAG_BYTES]))
}

fn account_resource(account: &Account) -> Value {
    resource(
        &format!("{ROOT}/AccountService/Accounts/{}", account.name),
        "ManagerAccount",
        "Account",
        json!({
            "@odata.etag": etag(account),
            "UserName": account.name,
            "Password": null,
            "RoleId": account.role,
            "Enabled": account.enabled,
            "Locked": false,
            "AccountTypes": ACCOUNT_TYPES,
            "Links": { "Role": link(&format!("/AccountService/Roles/{:?}", account.role)) },
        }),
    )
}

fn find_account(web: &Web, name: &str) -> Result<Value, ApiError> {
    lock(&web.handles.accounts).named(name).map(account_resource).ok_or_else(ApiError::not_found)
}

async fn hash(web: &Web, password: String) -> Result<String, ApiError> {
    let _hashing = web.hashing.lock().await;
    let task = tokio::task::spawn_blocking(move || hash_password(&password));
    let hashed = task.await.map_err(anyhow::Error::from)?;
    hashed.map_err(ApiError::bad_value)
}

fn apply(web: &Web, request: &Request, change: Change) -> Result<(), ApiError> {
    web.handles.change_account(request.source(), change).map_err(ApiError::bad_value)?;
    Ok(())
}

pub(super) async fn add(web: &Web, request: &Request) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    let NewAccount { user_name, password, role_id, enabled } = request.json()?;
    let password_hash = hash(web, password).await?;
    let account =
        Account { name: user_name.clone(), role: role_id, enabled: enabled.unwrap_or(true), password_hash };
    apply(web, request, Change::Add(account))?;
    let account = find_account(web, &user_name)?;
    Ok(with_etag(created(&account), &account))
}

pub(super) async fn edit(web: &Web, request: &Request, name: &str) -> Result<Reply, ApiError> {
    let Edit { password, role_id, enabled } = patch::parse(request)?;
    // Any account may change its own password. Every other edit is for administrators.
    let is_own_password = request.may_see(name) && role_id.is_none() && enabled.is_none();
    request.require_role(if is_own_password { Role::ReadOnly } else { Role::Administrator })?;
    find_account(web, name)?;
    let password_hash = match password {
        Some(password) => Some(hash(web, password).await?),
        None => None,
    };
    // Nothing is awaited between the check and the change, so of two writers with one ETag only the first wins.
    check_if_match(request, &find_account(web, name)?)?;
    apply(web, request, Change::Edit { name: name.into(), role: role_id, enabled, password_hash })?;
    Ok(resource_reply(request, &find_account(web, name)?))
}

pub(super) fn remove(web: &Web, request: &Request, name: &str) -> Result<Reply, ApiError> {
    request.require_role(Role::Administrator)?;
    check_if_match(request, &find_account(web, name)?)?;
    apply(web, request, Change::Remove(name.into()))?;
    Ok(no_content())
}
