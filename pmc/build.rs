//! Has the linker put the functions that the gate runs side by side, in a release build.
//!
//! Linux maps a program's code 64 KiB at a time. The gate alone runs a fifth of the functions, but spread among the
//! rest they make all of the code resident. The order affects only memory, so a stale list does no other harm.

use std::env;
use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

const HOT_FUNCTIONS: &str = "hot-functions.txt";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var("PROFILE")? != "release" {
        return Ok(());
    }
    println!("cargo::rerun-if-changed={HOT_FUNCTIONS}");

    // Each function has a section of its own, named `.text.SYMBOL` or `.text.unlikely.SYMBOL`.
    let mut sections = String::new();
    for symbol in fs::read_to_string(HOT_FUNCTIONS)?.lines().filter(|line| !line.starts_with('#')) {
        writeln!(sections, "*(.text*.{symbol})")?;
    }
    let folder = env::var("OUT_DIR")?;
    let folder = Path::new(&folder);
    let script = folder.join("hot.ld");
    fs::write(&script, format!("SECTIONS {{ .text.hot : {{\n{sections}}} }} INSERT BEFORE .text;\n"))?;

    let argument = format!("-T{}", script.display());
    if linker_takes(&argument, folder)? {
        println!("cargo::rustc-link-arg-bins={argument}");
    } else {
        println!(
            "cargo::warning=this linker cannot order functions, so pmc will have about 2 MB more resident"
        );
    }
    Ok(())
}

/// GNU ld and LLD know `INSERT`. gold and mold do not.
fn linker_takes(argument: &str, folder: &Path) -> Result<bool, Box<dyn std::error::Error>> {
    let source = folder.join("probe.rs");
    fs::write(&source, "fn main() {}")?;
    let mut rustc = Command::new(env::var("RUSTC")?);
    rustc.arg(source).arg("--out-dir").arg(folder).arg("--target").arg(env::var("TARGET")?);
    rustc.args(env::var("CARGO_ENCODED_RUSTFLAGS")?.split_terminator('\x1f'));
    if let Ok(linker) = env::var("RUSTC_LINKER") {
        rustc.arg(format!("-Clinker={linker}"));
    }
    Ok(rustc.arg(format!("-Clink-arg={argument}")).output()?.status.success())
}
