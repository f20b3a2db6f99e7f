//! The firmware update (5.4), on a board's whole firmware and its bootloader.

use bbu_fw::{Led, State};
use embedded_storage::nor_flash::ReadNorFlash;
use orv3_common::image::{Failure, Trust};
use orv3_common::time::Instant;
use pmc::host::files::image::{Image, Key};
use rack_tests::board_rig::{BoardRig, image};
use rack_tests::gate_rig::{Got, ms};
use shelf_sim::{platform, signing_key};

const STATUS: u16 = 0x302;
const STANDING: u16 = 0x2F0;

/// Sends an image as rack monitors do, dropping a short last block. Each request goes `times` times.
/// Returns the update's status.
fn send(rig: &mut BoardRig, file: &[u8], block: usize, times: usize) -> u16 {
    let mut write = |register, words: &[u16]| {
        for _ in 0..times {
            rig.write(register, words);
        }
    };
    write(0x300, &[0x55AA]);
    write(0x301, &[0xAA55]);
    for block in file.chunks_exact(block) {
        write(0x310, &block.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect::<Vec<_>>());
    }
    write(0x303, &[0x55AA]);
    rig.run(ms(500), ms(5));
    if let Got::Values(status) = rig.ask(&rack_tests::gate_rig::read(0x40, STATUS, 1)) {
        status[0]
    } else {
        0
    }
}

fn leave(rig: &mut BoardRig) {
    rig.write(0x304, &[0x55AA]);
    rig.run(ms(600), ms(50));
}

fn version(rig: &mut BoardRig) -> char {
    char::from((rig.word(56) >> 8) as u8)
}

fn prove(rig: &mut BoardRig) {
    rig.ask(&rack_tests::gate_rig::read(0x40, 8, 1));
    rig.run(ms(5500), ms(250));
}

#[test]
fn a_rack_monitors_updater_works_with_either_block_size_even_if_it_repeats_everything() {
    let mut rig = BoardRig::new();
    for (name, length, block, times) in
        [("2", 5000, 64, 1), ("3", 4999, 96, 2), ("4", 1, 96, 1), ("5", 98_304, 64, 2)]
    {
        assert_eq!(send(&mut rig, &image(name, length).to_file(), block, times), 0xAA, "{name}");
        leave(&mut rig);
        assert_eq!(
            (version(&mut rig).to_string(), rig.word(STATUS), rig.word(STANDING)),
            (name.into(), 0, 1)
        );
        assert_eq!(
            rig.write(0x300, &[0x55AA]),
            Got::Exception(6),
            "on trial, the other slot is all that there is"
        );
        prove(&mut rig);
        assert_eq!(rig.word(STANDING), 0);
    }
}

#[test]
fn the_status_and_the_led_follow_each_step() {
    let mut rig = BoardRig::new();
    assert_eq!(rig.write(0x301, &[0xAA55]), Got::Exception(3), "it is locked");
    let block: Vec<u16> =
        image("2", 100).to_file()[..64].as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
    let steps: [(u16, &[u16], u16); 5] = [
        (0x300, &[0x55AA], 0),
        (0x301, &[0xAA55], 1),
        (0x310, &block, 6),
        (0x303, &[0], 0x55),
        (0x304, &[0x55AA], 0),
    ];
    for (register, words, status) in steps {
        assert_eq!((rig.write(register, words), rig.word(STATUS)), (Got::Done, status));
        assert_eq!(rig.firmware.bbu.outputs().leds.ok, if status == 0 { Led::On } else { Led::Blink });
    }
    assert_eq!(rig.restarts, 0);
}

#[test]
fn a_bad_image_is_named_and_leaves_the_old_firmware_running() {
    let good = image("2", 3000).to_file();
    let plain = |board| Image::pack(board, "2", vec![7; 3000]).unwrap();
    let changed = |at: usize| [&good[..at], &[!good[at]], &good[at + 1..]].concat();
    let cases = [
        (good[..good.len() - 384].to_vec(), Failure::Truncated),
        (changed(1500), Failure::Corrupt),
        (changed(34), Failure::BadSignature),
        (changed(6), Failure::LaterFormat),
        ([&good[..960], &good[1056..]].concat(), Failure::MissingBlock),
        (plain("shelf-sim").to_file(), Failure::Unsigned),
        (Key::generate(false).unwrap().sign(plain("shelf-sim")).unwrap().to_file(), Failure::UnknownSigner),
        (signing_key().unwrap().sign(plain("stm32g474")).unwrap().to_file(), Failure::WrongBoard),
        (vec![0x20; 960], Failure::NotAnImage),
    ];
    let mut rig = BoardRig::new();
    for (file, failure) in cases {
        assert_eq!(
            (send(&mut rig, &file, 96, 1), Failure::from_code(rig.word(0x2F1))),
            (0x55, Some(failure))
        );
        leave(&mut rig);
        assert_eq!((rig.restarts, rig.word(STATUS), rig.firmware.bbu.state()), (0, 0, State::Standby));
    }
    rig.restart();
    rig.run(ms(600), ms(50));
    assert_eq!((version(&mut rig), rig.word(STANDING)), ('1', 0));
}

#[test]
fn a_unit_left_in_boot_mode_returns_to_service_and_installs_nothing() {
    let mut rig = BoardRig::new();
    assert_eq!(send(&mut rig, &image("2", 500).to_file(), 64, 1), 0xAA);
    rig.run(ms(119_000), ms(250));
    assert_eq!(rig.word(STATUS), 0xAA);
    rig.run(ms(1500), ms(250));
    leave(&mut rig);
    assert_eq!((rig.word(STATUS), rig.word(0x2F1), version(&mut rig)), (0, Failure::Abandoned as u16, '1'));
}

#[test]
fn an_outage_is_backed_up_in_boot_mode_and_ends_the_update() {
    let mut rig = BoardRig::new();
    send(&mut rig, &image("2", 500).to_file(), 64, 1);
    rig.world.borrow_mut().ac_fails = Instant::ZERO;
    rig.run(ms(4), ms(1));
    assert_eq!((rig.firmware.bbu.state(), rig.word(0x2F1)), (State::Backup, Failure::Outage as u16));
    assert_eq!(rig.write(0x301, &[0xAA55]), Got::Exception(6));
    leave(&mut rig);
    assert_eq!((rig.restarts, rig.firmware.bbu.state()), (0, State::Backup));
}

#[test]
fn the_restart_waits_for_an_outage_to_end() {
    let mut rig = BoardRig::new();
    send(&mut rig, &image("2", 500).to_file(), 64, 1);
    rig.write(0x304, &[0x55AA]);
    rig.world.borrow_mut().ac_fails = Instant::ZERO;
    rig.run(ms(10_000), ms(10));
    assert_eq!((rig.restarts, rig.word(STANDING)), (0, 3));
    {
        let world = &mut *rig.world.borrow_mut();
        world.ac_fails = Instant::NEVER;
        world.inputs.bus.0 = 50_750;
    }
    rig.run(ms(1000), ms(10));
    assert_eq!(version(&mut rig), '2');
}

#[test]
fn a_firmware_that_fails_its_trial_is_rolled_back_and_the_memory_survives_both() {
    let crashes: fn(&mut BoardRig) = BoardRig::restart;
    let never_answers: fn(&mut BoardRig) = |rig| rig.run(ms(91_000), ms(250));
    for misbehave in [crashes, never_answers] {
        let mut rig = BoardRig::new();
        rig.write(289, &[123]);
        for blown in [true, false] {
            rig.world.borrow_mut().inputs.pack.as_mut().unwrap().charge_fuse_blown = blown;
            rig.run(ms(300), ms(10));
        }
        let remembered = |rig: &mut BoardRig| {
            rig.write(0x200, &[1]);
            (rig.word(289), rig.word(105), rig.words(0x210, 53))
        };
        let before = remembered(&mut rig);
        assert_eq!((before.0, before.1, before.2[2]), (123, 0x100, 6));
        send(&mut rig, &image("2", 500).to_file(), 96, 1);
        leave(&mut rig);
        misbehave(&mut rig);
        rig.run(ms(600), ms(50));
        assert_eq!(
            (rig.restarts, version(&mut rig), rig.word(STANDING), remembered(&mut rig)),
            (2, '1', 2, before.clone())
        );

        send(&mut rig, &image("3", 500).to_file(), 96, 1);
        leave(&mut rig);
        assert_eq!((version(&mut rig), remembered(&mut rig)), ('3', before));
    }
}

#[test]
fn flash_that_rots_is_mended_from_its_slot_or_left_for_the_older_image() {
    for (areas, expected) in [(&[0][..], '2'), (&[0, platform().slots[1]], '1')] {
        let mut rig = BoardRig::new();
        send(&mut rig, &image("2", 500).to_file(), 96, 1);
        leave(&mut rig);
        prove(&mut rig);
        for start in areas.iter() {
            rig.firmware.hardware.flash.load(start + 600, &[0; 8]);
        }
        rig.restart();
        rig.run(ms(600), ms(50));
        assert_eq!(version(&mut rig), expected);
    }
}

/// Checks that the run area holds exactly one of these images, and returns which.
#[track_caller]
fn running(rig: &mut BoardRig, images: &[Image]) -> char {
    rig.run(ms(600), ms(50));
    let name = version(rig);
    let expected = images.iter().find(|image| image.version().starts_with(name)).unwrap().to_slot();
    let mut code = vec![0; expected.len() - 512];
    rig.firmware.hardware.flash.read(platform().run_area + 512, &mut code).unwrap();
    assert!(code == expected[512..] && rig.firmware.bbu.state() == State::Standby);
    name
}

/// The update overwrites an older image, and is then either confirmed or rolled back.
#[test]
fn a_power_cut_at_any_flash_operation_ends_in_a_working_firmware_that_can_be_updated() {
    let images = [image("2", 3000), image("3", 4200), image("4", 300)];
    let mut start = BoardRig::new();
    send(&mut start, &images[0].to_file(), 96, 1);
    leave(&mut start);
    prove(&mut start);
    for is_sound in [true, false] {
        let mut outcomes = String::new();
        for cut in 0.. {
            let mut flash = start.firmware.hardware.flash.clone();
            flash.operations = 0;
            flash.cut_at = Some(cut);
            let mut rig = BoardRig::power_on(flash, Default::default());
            rig.run(ms(600), ms(50));
            send(&mut rig, &images[1].to_file(), 192, 1);
            leave(&mut rig);
            if is_sound {
                prove(&mut rig)
            } else {
                rig.restart()
            }
            if !rig.firmware.hardware.flash.has_lost_power() {
                break;
            }
            // Power returns, fails again early in the recovery, and returns for good.
            for again in [Some(cut % 7), None] {
                let flash = &mut rig.firmware.hardware.flash;
                flash.operations = 0;
                flash.cut_at = again;
                rig.restart();
            }
            outcomes.push(running(&mut rig, &images));
            prove(&mut rig);
            assert_eq!(send(&mut rig, &images[2].to_file(), 192, 1), 0xAA, "after cut {cut}");
            leave(&mut rig);
            assert_eq!(running(&mut rig, &images), '4', "after cut {cut}");
        }
        assert!(outcomes.len() > 140 && outcomes.contains('2') && outcomes.contains('3'), "{outcomes}");
    }
}

/// The fixtures were made by the first release of format 1. They are never made again.
#[test]
fn an_image_and_a_slot_of_format_1_are_still_accepted() {
    let fixture = |name| std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name);
    let image = Image::load(&fixture("image-v1.img")).unwrap();
    let key = Key::load(&fixture("image-v1.pub")).unwrap();
    let mut platform = platform();
    platform.trust = Trust { key: key.public, ..platform.trust };
    assert_eq!(
        (image.header.check(&platform.trust), image.version(), image.header.is_development()),
        (Ok(()), "1.2.3".into(), true)
    );
    let mut flash = shelf_sim::flash::Flash::default();
    flash.load(platform.slots[0], &std::fs::read(fixture("image-v1.slot")).unwrap());
    assert_eq!((bbu_fw::choose_firmware(&platform, &mut flash, || {}), flash.operations), (Some(512), 4));
}
