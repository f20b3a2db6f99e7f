//! No command's output overwrites one of its inputs, or a key.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

const PACK: &str = "image pack code --board b --version 1";

/// A folder with `code`, `key`, `key.pub`, a signed `image`, `pmc.toml` and an empty `sub`.
struct Bench(TempDir);

impl Bench {
    fn new() -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        fs::write(bench.path("code"), [1; 100]).unwrap();
        fs::write(bench.path("pmc.toml"), "[bbu_bus]\ndevice = 'none'").unwrap();
        fs::create_dir(bench.path("sub")).unwrap();
        bench.run("image keygen key").unwrap();
        bench.run(&format!("{PACK} --key key -o image")).unwrap();
        bench
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn run(&self, arguments: &str) -> Result<(), String> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pmc"));
        command.args(arguments.split(' ')).args(["--config", "pmc.toml"]).current_dir(&self.0);
        let output = command.output().unwrap();
        if output.status.success() { Ok(()) } else { Err(String::from_utf8(output.stderr).unwrap()) }
    }

    fn files(&self) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(&self.0).unwrap() {
            let path = entry.unwrap().path();
            files.insert(path.clone(), fs::read(path).ok());
        }
        files
    }

    #[track_caller]
    fn assert_refused(&self, arguments: &str, cause: &str) {
        let before = self.files();
        let error = self.run(arguments).expect_err(arguments);
        assert!(error.contains(cause), "{arguments}: {error}");
        assert!(self.files() == before, "{arguments} changed a file");
    }
}

#[test]
fn no_spelling_of_an_input_is_overwritten() {
    let pack = format!("{PACK} --key key");
    let cases = [
        (pack.as_str(), "key", "the signing key"),
        (pack.as_str(), "code", "the code"),
        (pack.as_str(), "pmc.toml", "the configuration"),
        ("image sign image --key key", "key", "the signing key"),
        ("image sign image --key key", "pmc.toml", "the configuration"),
        ("image factory image", "image", "the image"),
        ("image factory image", "pmc.toml", "the configuration"),
    ];
    for (command, input, role) in cases {
        let bench = Bench::new();
        symlink(input, bench.path("soft")).unwrap();
        symlink(".", bench.path("here")).unwrap();
        fs::hard_link(bench.path(input), bench.path("hard")).unwrap();
        let absolute = bench.path(input).display().to_string();
        for output in [input, &absolute, &format!("sub/../{input}"), &format!("here/{input}"), "soft", "hard"]
        {
            bench.assert_refused(&format!("{command} -o {output}"), &format!("{output} is {role} itself"));
        }
    }
}

#[test]
fn an_input_that_is_named_by_a_link_is_not_overwritten() {
    let bench = Bench::new();
    symlink("image", bench.path("latest")).unwrap();
    bench.assert_refused("image factory latest -o image", "image is the image itself");
}

#[test]
fn a_key_that_is_no_input_is_not_overwritten() {
    let bench = Bench::new();
    let key = fs::read_to_string(bench.path("key")).unwrap();
    let utf16: Vec<u8> = format!("\u{FEFF}{key}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(bench.path("windows"), utf16).unwrap();
    fs::write(bench.path("later"), key.replace("format = 1", "format = 2")).unwrap();
    fs::write(bench.path("damaged"), format!("{key}[[[")).unwrap();
    fs::write(bench.path("tls.pem"), "subject=pmc\r\n-----BEGIN EC PRIVATE KEY-----\r\nAAAA\r\n").unwrap();
    fs::write(bench.path("public.pem"), "-----BEGIN PUBLIC KEY-----\nAAAA\n").unwrap();
    fs::write(bench.path("id.pub"), "ssh-ed25519 AAAA ada@example\n").unwrap();
    symlink("key", bench.path("soft")).unwrap();
    for command in [PACK, "image factory image"] {
        for output in
            ["key", "key.pub", "windows", "later", "damaged", "tls.pem", "public.pem", "id.pub", "soft"]
        {
            bench.assert_refused(&format!("{command} -o {output}"), &format!("{output} holds a key"));
        }
    }
    bench.assert_refused("image sign image --key key -o key.pub", "key.pub holds a key");
    bench.assert_refused("image keygen key", "key.pub exists already");
    bench.assert_refused("image keygen later", "cannot make later");
}

#[test]
fn a_draft_overwrites_nothing_and_is_not_left_behind() {
    let bench = Bench::new();
    fs::copy(bench.path("key"), bench.path("out.part")).unwrap();
    symlink("key", bench.path("new.pub.part")).unwrap();
    let before = bench.files();
    bench.run(&format!("{PACK} --key out.part -o out")).unwrap();
    bench.run("image keygen new").unwrap();
    let mut after = bench.files();
    for made in ["out", "new", "new.pub"] {
        after.remove(&bench.path(made)).unwrap();
    }
    assert!(after == before);
    bench.assert_refused(&format!("{PACK} -o sub"), "cannot write sub");
}

#[test]
fn a_manual_page_overwrites_neither_a_key_nor_the_configuration() {
    let bench = Bench::new();
    symlink("key", bench.path("pmc-image-pack.1")).unwrap();
    bench.assert_refused("man .", "pmc-image-pack.1 holds a key");
    fs::remove_file(bench.path("pmc-image-pack.1")).unwrap();
    fs::hard_link(bench.path("pmc.toml"), bench.path("pmc.1")).unwrap();
    bench.assert_refused("man .", "pmc.1 is the configuration itself");
}

#[test]
fn an_earlier_output_is_replaced_and_an_image_is_signed_in_place() {
    let bench = Bench::new();
    let signed = fs::read(bench.path("image")).unwrap();
    for sign in ["image sign image --key key", "image sign image --key key -o ./image"] {
        bench.run(&format!("{PACK} -o image")).unwrap();
        assert_ne!(fs::read(bench.path("image")).unwrap(), signed);
        bench.run(sign).unwrap();
        assert_eq!(fs::read(bench.path("image")).unwrap(), signed);
    }
    // Firmware that parses PEM has such lines among its strings.
    fs::write(bench.path("code"), "\0\n-----BEGIN PUBLIC KEY-----\n").unwrap();
    bench.run(&format!("{PACK} --key key -o image")).unwrap();
    for _ in 0..2 {
        bench.run("image factory image -o slot").unwrap();
        bench.run("man sub").unwrap();
    }
}
