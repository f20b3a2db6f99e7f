//! Configuration files as people write and save them.
#![allow(clippy::unwrap_used)]

use std::path::Path;

use pmc::config::Config;

const MINIMAL: &str = "[bbu_bus]\ndevice = \"/dev/ttyS1\"\n";

/// The error for a file with these bytes, with its folder left out.
fn load(bytes: &[u8]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pmc.toml");
    std::fs::write(&path, bytes).unwrap();
    Config::load(&path)
        .map_err(|error| error.to_string().replace(&format!("{}/", folder.path().display()), ""))
}

fn error(extra: &str) -> String {
    load(format!("{MINIMAL}{extra}").as_bytes()).unwrap_err()
}

#[test]
fn only_the_bbu_line_is_required() {
    let config = load(MINIMAL.as_bytes()).unwrap();
    assert_eq!(config.control_socket(), Path::new("/run/pmc/control.sock"));
    assert_eq!(load(b"").unwrap_err(), "pmc.toml:1: `bbu_bus` is missing");
}

#[test]
fn an_error_names_file_line_and_key() {
    let cases = [
        ("buad = 9600", "pmc.toml:3: bbu_bus.buad: unknown key; did you mean `baud`?"),
        ("\n[miror]", "pmc.toml:4: miror: unknown key; did you mean `mirror`?"),
        (
            "[mirror]\nmax-age-ms = 1",
            "pmc.toml:4: mirror.max-age-ms: unknown key; did you mean `max_age_ms`?",
        ),
        ("[mirror]\nzzz = 1", "pmc.toml:4: mirror.zzz: unknown key; expected one of: max_age_ms"),
        ("parity = 'evne'", "pmc.toml:3: bbu_bus.parity: unknown value `evne`; did you mean `even`?"),
        ("[shelf]\nrack_address = 8", "pmc.toml:4: shelf.rack_address: must be from 0 to 7, not 8"),
        (
            "baud = '19200'",
            "pmc.toml:3: bbu_bus.baud: invalid type: string \"19200\", expected a whole number",
        ),
        ("[rack_bus]", "pmc.toml:3: rack_bus: `device` is missing"),
        ("[rack_bus]\n\ndevice = ''", "pmc.toml:5: rack_bus.device: the path is empty"),
        ("[modbus_tcp]\nlisten = '1502'", "pmc.toml:4: modbus_tcp.listen: invalid socket address syntax"),
        (
            "[policy]\nextra_functions = [8, 200]",
            "pmc.toml:4: policy.extra_functions[1]: must be from 1 to 127, not 200",
        ),
        ("device = 'again'", "pmc.toml:3: device: duplicate key"),
    ];
    for (extra, expected) in cases {
        assert_eq!(error(extra), expected);
    }
}

#[test]
fn mistakes_in_the_wiring_are_named() {
    let cases = [
        ("[gpio.lines]\npls_inn = 'A'", "4: gpio.lines.pls_inn: unknown key; did you mean `pls_in`?"),
        (
            "[gpio.lines]\npls_in = { line = 'A', activ = 'low' }",
            "4: gpio.lines.pls_in.activ: unknown key; did you mean `active`?",
        ),
        ("[gpio.lines]\npls_in = 4", "4: gpio.lines.pls_in: an offset needs a chip"),
        ("[gpio.lines]\npls_in = 'A'\npls_out = 'A'", "5: gpio.lines.pls_out: `pls_in` has the same line"),
        (
            "[gpio.lines]\naddr0 = 'A'\naddr1 = 'B'",
            "3: gpio.lines: `addr2` is missing: the address needs all three pins",
        ),
        (
            "[can]\nshelf = 'can0'\nchain = 'can0'",
            "5: can.chain: it is also can.shelf; the two segments need a device each",
        ),
        (
            "[can]\nshelf = 'can 0'",
            "4: can.shelf: expected an interface such as \"can0\", or the path of a simulator's socket",
        ),
        ("[shelf]\npeers = [4]", "4: shelf.peers: other shelves are heard on can.chain, which is missing"),
        (
            "[shelf]\npeers = [0]\n[can]\nshelf = 'a'\nchain = 'b'",
            "4: shelf.peers: it holds this shelf's own rack address",
        ),
        ("[fru]\ndevice = 'a'\naddress = 0xA0", "5: fru.address: must be from 8 to 119, not 160"),
        ("[history]", "3: history: the history is kept in state_dir, which is missing"),
    ];
    for (extra, expected) in cases {
        assert_eq!(error(extra), format!("pmc.toml:{expected}"));
    }
}

#[test]
fn the_two_lines_cannot_share_a_device() {
    assert!(
        error("[rack_bus]\ndevice = '/dev/ttyS1'").starts_with("pmc.toml:4: rack_bus.device: it is also")
    );
}

#[test]
fn a_word_processors_quotes_are_named() {
    let message = error("parity = “even”");
    assert!(
        message.starts_with("pmc.toml:3: parity: ") && message.ends_with("use straight quotes"),
        "{message}"
    );
}

#[test]
fn a_no_break_space_is_named() {
    assert!(error("baud =\u{A0}9600").ends_with("this line has a no-break space"));
}

#[test]
fn text_from_the_file_stays_text_in_the_message() {
    let message = error(&format!("\"\\u001b[2J\\n{}\" = 1", "x".repeat(5000)));
    assert!(!message.contains(char::is_control) && message.len() < 500, "{message}");
}

#[test]
fn every_common_encoding_reads_the_same() {
    let text = format!("control_socket = '/run/é.sock'\n{MINIMAL}[mirror]\nmax_age_ms = 500\n");
    let clean = format!("{:?}", load(text.as_bytes()).unwrap());
    for mark in ["", "\u{FEFF}"] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", text.replace('\n', line_end));
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(format!("{:?}", load(bytes).unwrap()), clean, "{mark:?} {line_end:?}");
            }
        }
    }
}

#[test]
fn a_legacy_code_page_is_refused_at_its_line() {
    let message = load(&[MINIMAL.as_bytes(), b"# 25 \xB0C\n"].concat()).unwrap_err();
    assert_eq!(message, "pmc.toml:3: the text is neither UTF-8 nor UTF-16; save it as UTF-8");
}

#[test]
fn the_size_limit_is_one_mebibyte() {
    let padded = |length: usize| format!("{MINIMAL}#{}", "x".repeat(length - MINIMAL.len() - 1));
    assert!(load(padded(1 << 20).as_bytes()).is_ok());
    assert_eq!(
        load(padded((1 << 20) + 1).as_bytes()).unwrap_err(),
        "pmc.toml: the file is over the limit of 1 MiB"
    );
    assert!(Config::load(Path::new("/dev/zero")).unwrap_err().to_string().contains("over the limit"));
}

#[test]
fn a_relative_path_starts_at_the_files_folder() {
    let config =
        Config::parse(&format!("control_socket = 'c.sock'\n{MINIMAL}"), Path::new("/etc/pmc/pmc.toml"));
    assert_eq!(config.unwrap().control_socket(), Path::new("/etc/pmc/c.sock"));
}

#[test]
fn a_v2_shelf_has_up_to_three_batteries_in_place_of_a_bbu_line() {
    let batteries = |buses: &[u8]| {
        buses.iter().map(|bus| format!("[[v2_battery]]\ndevice = '/dev/i2c-{bus}'\n")).collect::<String>()
    };
    assert!(load(batteries(&[1, 2, 3]).as_bytes()).is_ok());
    for wrong in [batteries(&[1, 2, 3, 4]), batteries(&[1, 1]), batteries(&[1]) + MINIMAL] {
        assert!(load(wrong.as_bytes()).unwrap_err().contains("v2_battery: a V2 shelf has"), "{wrong}");
    }
}

#[test]
fn a_line_may_be_a_device_server() {
    for device in
        ["tcp://10.0.0.7:4001", "tcp://bench-3.lab:4001", "TCP://[fd00::7]:1", "tcp://[fe80::7%eth0]:23"]
    {
        let config = load(format!("[bbu_bus]\ndevice = '{device}'").as_bytes()).unwrap();
        assert!(format!("{config:?}").contains(&format!("device: \"{device}\"")), "{config:?}");
    }
    // Names in /dev/serial/by-path have colons.
    let config = Config::parse("[bbu_bus]\ndevice = 'usb-0:1:1.0'", Path::new("/etc/pmc.toml")).unwrap();
    assert!(format!("{config:?}").contains("/etc/usb-0:1:1.0"));
}

#[test]
fn mistakes_in_a_device_servers_address_are_named() {
    let cases = [
        ("tcp://bench", "the port is missing; write tcp://HOST:PORT"),
        ("tcp://bench:", "the port is missing; write tcp://HOST:PORT"),
        ("tcp://[fd00::7]", "the port is missing; write tcp://HOST:PORT"),
        ("tcp://:4001", "the host is missing; write tcp://HOST:PORT"),
        ("tcp://bench:0", "the port must be a number from 1 to 65535, not `0`"),
        ("tcp://bench:65536", "the port must be a number from 1 to 65535, not `65536`"),
        ("tcp://bench:4001/a", "the port must be a number from 1 to 65535, not `4001/a`"),
        ("tcp://fd00::7:4001", "an IPv6 address needs brackets, as in tcp://[fd00::7]:4001"),
        ("tcp://[bench]:4001", "`bench` is not an IPv6 address"),
        ("tcp://my bench:4001", "`my bench` is not a host's name or address"),
        ("tcp:bench:4001", "write a device server as tcp://HOST:PORT"),
        ("rfc2217://bench:4001", "`rfc2217://` is not supported; give a device's path, or tcp://HOST:PORT"),
    ];
    for (device, expected) in cases {
        let message = error(&format!("[rack_bus]\ndevice = '{device}'"));
        assert_eq!(message, format!("pmc.toml:4: rack_bus.device: {expected}"));
    }
    assert_eq!(
        load(b"[bbu_bus]\ndevice = 'tcp://bench:4001'\nrs485 = true").unwrap_err(),
        "pmc.toml:3: bbu_bus.rs485: a device server drives its own transceiver; remove this key"
    );
}

#[test]
fn the_faster_rate_is_a_word_or_one_of_register_288s_rates() {
    for value in ["'auto'", "'off'", "115200", "'57600'", "19200"] {
        load(format!("{MINIMAL}fast_baud = {value}").as_bytes()).unwrap();
    }
    let values = "\"auto\", \"off\", 38400, 57600 or 115200";
    let cases = [
        ("fast_baud = 230400", format!("pmc.toml:3: bbu_bus.fast_baud: must be {values}, not 230400")),
        ("fast_baud = 'on'", format!("pmc.toml:3: bbu_bus.fast_baud: must be {values}, not \"on\"")),
        (
            "fast_baud = false",
            format!("pmc.toml:3: bbu_bus.fast_baud: invalid type: boolean `false`, expected {values}"),
        ),
        (
            "baud = 57600\nfast_baud = 38400",
            "pmc.toml:4: bbu_bus.fast_baud: it is lower than `baud`, the rate at which the units start"
                .into(),
        ),
        (
            "[rack_bus]\ndevice = 'b'\nfast_baud = 'off'",
            "pmc.toml:5: rack_bus.fast_baud: this key belongs in [bbu_bus]".into(),
        ),
    ];
    for (keys, expected) in cases {
        assert_eq!(error(keys), expected);
    }
    let message = load(b"[bbu_bus]\ndevice = 'tcp://bench:4001'\nfast_baud = 115200").unwrap_err();
    assert!(message.ends_with("a device server keeps one rate, and the controller cannot change it"));
}

#[test]
fn mistakes_in_what_the_gate_is_told_of_its_units_are_named() {
    let cases = [
        ("slots = [6]", "must be from 0 to 5, not 6"),
        ("slots = []", "`slots` is empty; leave it out for all six"),
        ("longest_read = 126", "must be from 2 to 125, not 126"),
        ("pause = 10", "did you mean `pause_ms`?"),
        ("refusal = { filer = 0 }", "did you mean `filler`?"),
        ("refusal = { exception = 2, filler = 0 }", "{ filler = VALUE }"),
        ("refusal = 'exception'", "\"silence\", { exception = CODE } or { filler = VALUE }"),
        ("refusal = 2", "\"silence\", { exception = CODE } or { filler = VALUE }"),
        ("refusal = { exception = 0 }", "must be from 1 to 255, not 0"),
    ];
    for (key, expected) in cases {
        let message = error(&format!("[[bbu_bus.units]]\n{key}"));
        assert!(message.contains("bbu_bus.units") && message.ends_with(expected), "{message}");
    }
}
