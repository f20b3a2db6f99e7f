//! `pmc account`. A password is hashed here, so the daemon never sees it.

use std::io::{self, BufRead, IsTerminal, Read};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;

use crate::frontends::control::Client;
use crate::host::config::Config;
use crate::host::terminal::{say, say_json, table};
use crate::service::accounts::{Account, Change, Role, hash_password};

#[derive(Subcommand)]
pub(super) enum AccountCommand {
    /// Add one. The password is asked for, or is the first line of standard input
    Add {
        name: String,
        #[arg(long, value_enum, default_value = "administrator")]
        role: Role,
    },
    /// List them
    List,
    /// Give one a new password, which ends its sessions, and enable it
    Password { name: String },
    /// Give one another role
    Role {
        name: String,
        #[arg(value_enum)]
        role: Role,
    },
    /// Remove one
    Remove { name: String },
}

fn ask_for_password() -> Result<String> {
    if io::stdin().is_terminal() {
        let password = rpassword::prompt_password("Password: ")?;
        ensure!(rpassword::prompt_password("Again: ")? == password, "the two passwords differ");
        return hash_password(&password);
    }
    let line = io::stdin().lock().take(1024).lines().next().context("standard input holds no password")?;
    hash_password(&line.context("the password is not UTF-8")?)
}

impl AccountCommand {
    pub(super) fn run(self, config: &Config, json: bool) -> Result<()> {
        let client = Client::new(config.control_socket());
        // The daemon is asked first, so that nobody types a password for one that is not there.
        let accounts = client.accounts()?;
        let change = match self {
            Self::List if json => return say_json(&accounts),
            Self::List if accounts.is_empty() => {
                return say("There are no accounts; `pmc account add NAME` makes one.");
            }
            Self::List => {
                let mut rows = Vec::new();
                for account in accounts {
                    let note = if account.enabled { "" } else { "disabled" };
                    rows.push(vec![account.name, format!("{:?}", account.role), note.into()]);
                }
                return say(table("lll", &rows));
            }
            Self::Add { name, role } => {
                Change::Add(Account { name, role, enabled: true, password_hash: ask_for_password()? })
            }
            Self::Password { name } => Change::Edit {
                name,
                role: None,
                enabled: Some(true),
                password_hash: Some(ask_for_password()?),
            },
            Self::Role { name, role } => {
                Change::Edit { name, role: Some(role), enabled: None, password_hash: None }
            }
            Self::Remove { name } => Change::Remove(name),
        };
        let caveat = if config.state_dir().is_some() {
            ""
        } else {
            "; with no state_dir, that lasts until the daemon stops"
        };
        say(format!("{}{caveat}", client.change_account(change)?))
    }
}
