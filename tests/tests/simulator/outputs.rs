//! What `shelf-sim run --csv` and `--plot` may overwrite.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use rack_tests::process::{outcome, program};

const SCENARIO: &str = "step = []";

fn folder_with_scenario() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("s.toml"), SCENARIO).unwrap();
    folder
}

fn play(folder: &Path, options: &str) -> Result<String, String> {
    outcome(program("shelf-sim").args(["run", "s.toml"]).args(options.split(' ')).current_dir(folder))
}

#[test]
fn no_output_overwrites_an_input_or_a_key_and_a_refusal_costs_no_earlier_output() {
    let folder = folder_with_scenario();
    let path = |name: &str| folder.path().join(name);
    outcome(program("pmc").args(["image", "keygen"]).arg(path("key"))).unwrap();
    fs::hard_link(path("s.toml"), path("hard.svg")).unwrap();
    symlink("s.toml", path("soft.svg")).unwrap();
    symlink("key.pub", path("key.svg")).unwrap();
    for name in ["earlier.csv", "application.img", "bootloader.elf"] {
        fs::write(path(name), name).unwrap();
    }
    let names = ["s.toml", "key", "key.pub", "earlier.csv", "application.img", "bootloader.elf"];
    let contents = || names.map(|name| fs::read(path(name)).unwrap());
    let before = contents();
    let cases = [
        ("--csv hard.svg", "hard.svg is the scenario itself"),
        ("--csv earlier.csv --plot soft.svg", "soft.svg is the scenario itself"),
        ("--csv key", "key holds a key"),
        ("--csv earlier.csv --plot key.svg", "key.svg holds a key"),
        ("--emulate . --csv application.img", "application.img is the emulated image itself"),
        ("--emulate . --csv bootloader.elf", "bootloader.elf is the emulated bootloader itself"),
    ];
    for (options, cause) in cases {
        let error = play(folder.path(), options).expect_err(options);
        assert!(error.contains(cause), "{options}: {error}");
        assert!(contents() == before, "{options} changed a file");
    }
}

#[test]
fn two_outputs_cannot_be_one_file_whether_or_not_it_exists() {
    let folder = folder_with_scenario();
    let path = |name: &str| folder.path().join(name);
    symlink("out.svg", path("soft")).unwrap();
    symlink(".", path("here")).unwrap();
    let assert_refused = |csv: &str| {
        let error = play(folder.path(), &format!("--csv {csv} --plot out.svg")).expect_err(csv);
        assert!(error.contains(&format!("{csv} and out.svg are the same file")), "{error}");
    };
    for csv in ["out.svg", "./out.svg", "here/out.svg", "soft"] {
        assert_refused(csv);
        assert!(!path("out.svg").exists());
    }
    fs::write(path("out.svg"), "earlier").unwrap();
    fs::hard_link(path("out.svg"), path("hard")).unwrap();
    for csv in ["out.svg", "soft", "hard"] {
        assert_refused(csv);
        assert_eq!(fs::read(path("out.svg")).unwrap(), b"earlier");
    }
}

#[test]
fn an_earlier_output_is_replaced_and_a_pipe_is_written_to() {
    let folder = folder_with_scenario();
    for _ in 0..2 {
        play(folder.path(), "--csv out.csv --plot out.svg").unwrap();
    }
    let csv = fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert!(play(folder.path(), "--csv /dev/stdout").unwrap().contains(csv.lines().next().unwrap()));
}
