//! `--emulate`, as users run it.

use std::path::Path;

use rack_tests::process::{Sim, outcome, program};

use crate::rig::build;
use crate::update::signed;

const SCENARIO: &str = "title = 'An outage'\nshelves = 1\n\
    [[step]]\ndo = 'ac off'\n\
    [[step]]\nat = '500ms'\ndo = 'read 0 0 104'\n\
    [[assert]]\nat = '400ms'\nthat = 'shelves[0].bbus[all].state == backup'\n";

fn run(folder: &Path, build: &Path) -> Result<(), String> {
    let scenario = folder.join("outage.toml");
    std::fs::write(&scenario, SCENARIO).unwrap();
    let output = program("shelf-sim").arg("run").arg(scenario).arg("--emulate").arg(build).output().unwrap();
    // A slow run reports its progress there too.
    if output.status.success() { Ok(()) } else { Err(String::from_utf8(output.stderr).unwrap()) }
}

/// A build whose application is these Thumb instructions, after its vector table.
fn build_of(folder: &Path, instructions: &[u16]) {
    let mut code: Vec<u8> = [0x2000_5800u32, 0x0800_C209].into_iter().flat_map(u32::to_le_bytes).collect();
    code.extend(instructions.iter().flat_map(|half| half.to_le_bytes()));
    let image = signed("test", code);
    std::fs::write(folder.join("application.img"), image.to_file()).unwrap();
    std::fs::write(folder.join("first-slot.bin"), image.to_slot()).unwrap();
    std::fs::copy(build("stm32g474").join("bootloader.bin"), folder.join("bootloader.bin")).unwrap();
}

#[test]
fn a_scenario_runs_on_the_image_and_fails_on_one_that_breaks_a_rule() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), &build("stm32g474")).unwrap();
    let error = run(folder.path(), &build("released/stm32g474")).unwrap_err();
    assert!(error.contains("the clock is too fast for the voltage range"), "{error}");
}

#[test]
fn an_unmodelled_register_and_a_peripheral_without_its_clock_are_named() {
    let folder = tempfile::tempdir().unwrap();
    for (address, complaint) in [
        (0x4001_3800_u32, "reading Usart1 + 0x0: its clock is off"),
        (0x4002_1004, "reading Rcc + 0x4: this register is not modelled"),
        (0x4001_3000, "reading 0x40013000: no peripheral is modelled there"),
        (0x6000_0000, "0x60000000 is not modelled"),
    ] {
        // ldr r0, [pc, #4]; ldr r0, [r0]; b .; nop; and the address.
        build_of(folder.path(), &[0x4801, 0x6800, 0xE7FE, 0xBF00, address as u16, (address >> 16) as u16]);
        let error = run(folder.path(), folder.path()).unwrap_err();
        assert!(error.contains("did not start") && error.contains(complaint), "{error}");
    }
}

#[test]
fn a_missing_file_a_wrong_key_and_a_missing_unicorn_are_named() {
    let folder = tempfile::tempdir().unwrap();
    build_of(folder.path(), &[0xE7FE]);
    let slot = folder.path().join("first-slot.bin");
    let mut bytes = std::fs::read(&slot).unwrap();
    bytes[100] ^= 1;
    std::fs::write(&slot, bytes).unwrap();
    assert!(run(folder.path(), folder.path()).unwrap_err().contains("is it signed with the key"));
    std::fs::write(&slot, []).unwrap();
    assert!(run(folder.path(), folder.path()).unwrap_err().contains("first-slot.bin has 0 bytes"));
    std::fs::remove_file(&slot).unwrap();
    assert!(run(folder.path(), folder.path()).unwrap_err().contains("cannot read"));

    let mut command = program("shelf-sim");
    command.arg("run").arg(folder.path().join("outage.toml")).arg("--emulate").arg(build("stm32g474"));
    let error = outcome(command.env("UNICORN_LIBRARY", folder.path().join("nowhere.so"))).unwrap_err();
    assert!(error.contains("libunicorn2") && error.contains("nowhere.so"), "{error}");
}

#[test]
fn a_live_controller_reads_the_image_and_sees_it_back_up() {
    let sim = Sim::up(&format!("--shelves 1 --no-pmc --wired --emulate {}", build("stm32g474").display()));
    let pmc = sim.start_pmc(0);
    pmc.await_units(6);
    sim.ctl("ac off");
    pmc.await_status("the backup", |status| status["slots"][0]["state"] == "discharging");
    assert_eq!(sim.state()["emulated"]["violations"], 0);
}
