//! Fuzzes the property that `PROPERTY` names. `tests/fuzz` runs it.
//!
//! One program serves them all, since each takes long to link.
#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use pmc::config::Config;
use pmc::daemon::Daemon;
use rack_tests::process::eventually;
use rack_tests::properties;

static NAME: LazyLock<String> = LazyLock::new(|| std::env::var("PROPERTY").expect("PROPERTY is set"));
static CORPUS: LazyLock<PathBuf> = LazyLock::new(|| std::env::var("CORPUS").expect("CORPUS is set").into());

/// The control socket of a daemon that runs in this process, so that the fuzzer sees its coverage.
static SOCKET: LazyLock<PathBuf> = LazyLock::new(|| {
    let socket = CORPUS.with_extension("sock");
    let text = format!("control_socket = {socket:?}\n[bbu_bus]\ndevice = 'none'");
    let config = Config::parse(&text, &CORPUS.join("pmc.toml")).unwrap();
    std::fs::remove_file(&socket).ok();
    std::thread::spawn(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { Daemon::bind(config).await?.run(std::future::pending()).await }).unwrap();
    });
    eventually("the daemon", || socket.exists().then_some(()));
    socket
});

libfuzzer_sys::fuzz_target!(
    init: {
        for (number, example) in properties::examples(&NAME).iter().enumerate() {
            std::fs::write(CORPUS.join(format!("example-{number}")), example).unwrap();
        }
    },
    |bytes: &[u8]| {
        match NAME.as_str() {
            "rtu" => properties::rtu(bytes),
            "can" => properties::can(bytes),
            "image" => properties::image(bytes),
            "stored" => properties::stored(bytes),
            "fru" => properties::fru(bytes),
            _ => properties::control(&SOCKET, bytes),
        };
    }
);
