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

/// It takes tens of milliseconds.
pub fn hash_password(password: &str) -> Result<String> {
    ensure!(PASSWORD_LENGTH.contains(&password.chars().count()), "a password must have 8 to 128 characters");
    let params = Params::new(ARGON2_KIB, ARGON2_PASSES, 1, None).map_err(|error| anyhow!("{error}"))?;
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    let hash = hasher.hash_password_with_salt(password.as_bytes(), &crate::host::random::random::<16>()?);
    Ok(hash.map_err(|error| anyhow!("{error}"))?.to_string())
}

/// With no account it takes as long, so that the time does not tell which names exist.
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
        let has_administrator =
            |all: &[Account]| all.iter().any(|it| it.enabled && it.role == Role::Administrator);
        let (needs_administrator, mut done) = (!is_local && has_administrator(self.all()), String::new());
        self.0.change(|accounts| {
            let find = |name: &str| accounts.iter().position(|it| it.name == name).with_context(|| format!("there is no account {name}"));
            done = match change {
                Change::Add(account) => {
                    ensure!(UserName::new(&account.name).is_some(), "a name has 1 to 32 letters, digits, dots, dashes or underscores, and starts with a letter");
                    ensure!(find(&account.name).is_err(), "the account {} exists already", account.name);
                    ensure!(accounts.len() < MOST_ACCOUNTS, "there can be at most {MOST_ACCOUNTS} accounts");
                    let done = format!("the account {} was added as {:?}", account.name, account.role);
                    accounts.push(account);
                    done
                }
                Change::Edit { name, role, enabled, password_hash } => {
                    let index = find(&name)?;
                    let account = &mut accounts[index];
                    (account.role, account.enabled) = (role.unwrap_or(account.role), enabled.unwrap_or(account.enabled));
                    password_hash.into_iter().for_each(|hash| account.password_hash = hash);
                    format!("the account {name} was changed")
                }
                Change::Remove(name) => format!("the account {} was removed", accounts.remove(find(&name)?).name),
            };
            ensure!(!needs_administrator || has_administrator(accounts), "that would leave no administrator");
            Ok(())
        })?;
        Ok(done)
    }
}
