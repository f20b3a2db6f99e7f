//! Who may sign in. There is no default account: the first is made on the local command line.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use argon2::{Algorithm, Argon2, Params, PasswordHasher, PasswordVerifier, Version};
use pmc_core::gate::UserName;
use serde::{Deserialize, Serialize};

use crate::host::files::stored::StoredList;

pub(crate) const MOST_ACCOUNTS: usize = 16;
pub(crate) const PASSWORD_LENGTH: std::ops::RangeInclusive<usize> = 8..=128;
/// OWASP's setting for the least memory: 7 MiB and five passes.
const ARGON2_KIB: u32 = 7168;
const ARGON2_PASSES: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum)]
pub enum Role {
    /// Reads, and changes its own password
    ReadOnly,
    /// Also acts on the batteries
    Operator,
    /// Also manages accounts, certificates, subscriptions and firmware
    Administrator,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    pub name: String,
    pub role: Role,
    pub enabled: bool,
    /// In the PHC string format.
    pub password_hash: String,
}

/// What anybody is told of an account.
#[derive(Debug, Serialize, Deserialize)]
pub struct Listed {
    pub name: String,
    pub role: Role,
    pub enabled: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Change {
    Add(Account),
    Edit { name: String, role: Option<Role>, enabled: Option<bool>, password_hash: Option<String> },
    Remove(String),
}

/// Hashing takes tens of milliseconds.
pub fn hash_password(password: &str) -> Result<String> {
    ensure!(PASSWORD_LENGTH.contains(&password.chars().count()), "a password must have 8 to 128 characters");
    let params = Params::new(ARGON2_KIB, ARGON2_PASSES, 1, None).map_err(|error| anyhow!("{error}"))?;
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    let salt = crate::host::random::random::<16>()?;
    let hash =
        hasher.hash_password_with_salt(password.as_bytes(), &salt).map_err(|error| anyhow!("{error}"))?;
    Ok(hash.to_string())
}

/// With no account the check takes as long, so that the time does not tell which names exist.
pub(crate) fn is_password_of(account: Option<&Account>, password: &str) -> bool {
    match account {
        Some(account) => {
            Argon2::default().verify_password(password.as_bytes(), account.password_hash.as_str()).is_ok()
        }
        None => {
            drop(hash_password("no such account"));
            false
        }
    }
}

pub(crate) struct Accounts(StoredList<Account>);

impl Accounts {
    pub(crate) fn open(state_dir: Option<&Path>) -> Self {
        Self(StoredList::open(state_dir.map(|folder| folder.join("accounts.json"))))
    }

    pub(crate) fn all(&self) -> &[Account] {
        self.0.entries()
    }

    pub(crate) fn list(&self) -> Vec<Listed> {
        let listed = |account: &Account| Listed {
            name: account.name.clone(),
            role: account.role,
            enabled: account.enabled,
        };
        self.all().iter().map(listed).collect()
    }

    pub(crate) fn named(&self, name: &str) -> Option<&Account> {
        self.all().iter().find(|account| account.name == name)
    }

    /// Returns what was done, in words. Only a change that `is_local` may remove the last administrator.
    pub(super) fn apply(&mut self, change: Change, is_local: bool) -> Result<String> {
        let needs_administrator = !is_local && has_administrator(self.all());
        let mut done = String::new();
        self.0.change(|accounts| {
            done = make_change(accounts, change)?;
            ensure!(!needs_administrator || has_administrator(accounts), "that would leave no administrator");
            Ok(())
        })?;
        Ok(done)
    }
}

fn has_administrator(accounts: &[Account]) -> bool {
    accounts.iter().any(|account| account.enabled && account.role == Role::Administrator)
}

fn index_of(accounts: &[Account], name: &str) -> Result<usize> {
    let index = accounts.iter().position(|account| account.name == name);
    index.with_context(|| format!("there is no account {name}"))
}

/// Returns what was done, in words.
fn make_change(accounts: &mut Vec<Account>, change: Change) -> Result<String> {
    match change {
        Change::Add(account) => {
            let name = &account.name;
            ensure!(
                UserName::new(name).is_some(),
                "a name has 1 to 32 letters, digits, dots, dashes or underscores, and starts with a letter"
            );
            ensure!(index_of(accounts, name).is_err(), "the account {name} exists already");
            ensure!(accounts.len() < MOST_ACCOUNTS, "there can be at most {MOST_ACCOUNTS} accounts");
            let done = format!("the account {name} was added as {:?}", account.role);
            accounts.push(account);
            Ok(done)
        }
        Change::Edit { name, role, enabled, password_hash } => {
            let index = index_of(accounts, &name)?;
            let account = &mut accounts[index];
            if let Some(role) = role {
                account.role = role;
            }
            if let Some(enabled) = enabled {
                account.enabled = enabled;
            }
            if let Some(password_hash) = password_hash {
                account.password_hash = password_hash;
            }
            Ok(format!("the account {name} was changed"))
        }
        Change::Remove(name) => {
            accounts.remove(index_of(accounts, &name)?);
            Ok(format!("the account {name} was removed"))
        }
    }
}
