//! `pmc man FOLDER`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_mangen::Man;

/// Writes a page for `program` and for each command under it.
pub(super) fn write_pages(program: Command, folder: &Path, config: (&str, &Path)) -> Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let mut pages = Vec::new();
    collect_pages(&program, &mut pages);

    let cannot_write = || format!("cannot write into {}", folder.display());
    // The folder is made before the check, since a path such as `new/..` leads nowhere until then.
    fs::create_dir_all(folder).with_context(cannot_write)?;
    let paths: Vec<_> = pages.iter().map(|page| folder.join(page.get_filename())).collect();
    crate::host::files::outputs::check(&paths, &[config])?;
    for page in pages {
        page.generate_to(folder).with_context(cannot_write)?;
    }
    Ok(())
}

fn collect_pages(command: &Command, pages: &mut Vec<Man>) {
    pages.push(Man::new(command.clone()));
    for subcommand in command.get_subcommands() {
        if !subcommand.is_hide_set() {
            collect_pages(subcommand, pages);
        }
    }
}
