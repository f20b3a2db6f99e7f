use bbu_fw::drivers::bms::{self, Control};
use bbu_fw::drivers::ltc2971::Channel;
use bbu_fw::drivers::{Eeprom24aa512, Error, ltc2971, ltc2991, max31760};
use bbu_fw::{Identity, PackIdentity};
use embedded_storage::{ReadStorage, Storage};
use orv3_common::time::{Instant, Micros};
use orv3_common::units::{DeciCelsius, Milliamps, Millivolts, Percent, Rpm};
use rack_tests::board_rig::Port;
use shelf_sim::chips::Chips;

fn chips<R>(port: &Port, work: impl FnOnce(&mut Chips) -> R) -> R {
    work(&mut port.world.borrow_mut().chips)
}

#[test]
fn the_ltc2971_is_read_with_its_own_exponent_and_in_linear11() {
    let bus = &mut Port::new(false);
    chips(bus, |it| {
        let [output, auxiliary] = &mut it.ltc2971.channels;
        output.volts = 47.5;
        output.amps = -63.25;
        output.celsius = 81.5;
        output.status = 0x0800;
        auxiliary.volts = 12.125;
    });
    assert_eq!(ltc2971::status(bus, Channel::Output), Ok(0x0800));
    assert_eq!((ltc2971::set_up(bus), ltc2971::status(bus, Channel::Output)), (Ok(()), Ok(0)));
    for exponent in [-10, -9] {
        chips(bus, |it| it.ltc2971.exponent = exponent);
        assert_eq!(
            [Channel::Output, Channel::Auxiliary].map(|it| ltc2971::voltage(bus, it).unwrap().0),
            [47_500, 12_125]
        );
    }
    assert_eq!(ltc2971::current(bus, Channel::Output), Ok(Milliamps(-63_250)));
    assert_eq!(ltc2971::temperature(bus, Channel::Output), Ok(DeciCelsius(815)));
    chips(bus, |it| it.ltc2971.id = 0x0211);
    assert_eq!(ltc2971::set_up(bus), Err(Error::Garbled));
}

#[test]
fn the_max31760_runs_the_fan_and_is_noticed_to_have_lost_power() {
    let bus = &mut Port::new(false);
    assert_eq!((max31760::run(bus, Percent(40)), max31760::set_up(bus)), (Err(Error::NotReady), Ok(())));
    for (rpm, duty) in [(6000, 40), (0, 100), (15_000, 0)] {
        chips(bus, |it| it.max31760.spin_at(rpm.into()));
        for _ in 0..2 {
            max31760::run(bus, Percent(duty)).unwrap();
            chips(bus, |it| it.now = it.now + Micros::from_secs(2));
        }
        assert_eq!(max31760::run(bus, Percent(duty)), Ok(Rpm(rpm)));
        assert_eq!(chips(bus, |it| it.max31760.duty()), f64::from(duty) / 100.0);
    }
    chips(bus, |it| it.max31760 = Default::default());
    assert_eq!(max31760::run(bus, Percent(40)), Err(Error::NotReady));
}

#[test]
fn the_ltc2991_gives_each_conversion_once_on_both_sides_of_zero() {
    let bus = &mut Port::new(false);
    ltc2991::set_up(bus).unwrap();
    chips(bus, |it| it.ltc2991.convert([-12.5, 0.0, 61.5, 125.0]));
    let all = ltc2991::temperatures(bus).unwrap();
    assert_eq!([all.inlet, all.outlet, all.charger, all.discharger].map(|it| it.0), [-125, 0, 615, 1250]);
    assert_eq!(ltc2991::temperatures(bus).unwrap_err(), Error::NotReady);
}

#[test]
fn the_eeprom_is_waited_for_but_not_for_ever() {
    let bus = &mut Port::new(false);
    let page = [0xA5; 128];
    let mut back = [0; 128];
    Eeprom24aa512(bus)
        .write(0xFF80, &page)
        .and_then(|()| Eeprom24aa512(bus).read(0xFF80, &mut back))
        .unwrap();
    assert!(back == page && chips(bus, |it| it.eeprom.cells.bytes()[0xFF7F..].starts_with(&[0xFF, 0xA5])));
    assert_eq!(Eeprom24aa512(bus).write(0x40, &page), Err(Error::Garbled), "it would wrap round its page");
    chips(bus, |it| it.eeprom.write_time = Micros::from_millis(20));
    assert_eq!(Eeprom24aa512(bus).write(0, &page), Err(Error::Absent));
}

#[test]
fn the_eeprom_ignores_its_address_for_5_ms_however_often_it_is_asked() {
    let mut chips = Chips::default();
    chips.transfer(false, 0x50, &[0, 0, 0xA5], &mut []).unwrap();
    chips.now = Instant(4999);
    assert!((0..1000).all(|_| chips.transfer(false, 0x50, &[], &mut [0]).is_err()));
    assert!(!chips.acknowledges(false, 0x50) && chips.acknowledges(false, 0x57));
    chips.now = Instant(5000);
    assert!(chips.acknowledges(false, 0x50) && !chips.acknowledges(true, 0x50));

    let bus = &mut Port::new(false);
    Eeprom24aa512(bus).write(0, &[0; 128]).unwrap();
    let took = bus.world.borrow().now.0;
    assert!((7900..8100).contains(&took), "131 bytes on the wire and the write took {took} µs");
}

#[test]
fn the_two_ends_of_the_packs_protocol_agree() {
    let bus = &mut Port::new(true);
    assert_eq!(bms::measurements::<11>(bus).unwrap_err(), Error::Garbled, "it has measured nothing yet");
    let mut readings = bus.world.borrow().inputs.pack.unwrap();
    readings.cells[10] = Millivolts(3001);
    readings.temperatures[3] = DeciCelsius(-105);
    readings.current = Milliamps(-190_000);
    let identity =
        PackIdentity { serial: 7, date: 9, name: Identity::text("11S6P"), ..PackIdentity::default() };
    chips(bus, |it| (it.pack.measure(readings), it.pack.identity = identity.clone()));
    assert_eq!(format!("{:?}", bms::measurements::<11>(bus).unwrap()), format!("{:?}", (1, readings)));
    assert_eq!(bms::identity(bus), Ok(identity));

    let control = Control { bleed: 0x401, isolate: true };
    bms::control(bus, control).unwrap();
    let later = |micros| chips(bus, |it| it.pack.control(it.now + Micros(micros)));
    assert_eq!((later(1_999_999), later(2_000_000)), (control, Control { bleed: 0, ..control }));
    assert!(!chips(bus, |it| it.pack.write(&[0x10, 0xFF, 0x07, 0, 0x00], Instant::ZERO)), "a wrong checksum");
}

#[test]
fn the_packs_messages_are_as_documented() {
    let bus = &mut Port::new(true);
    let readings = bus.world.borrow().inputs.pack.unwrap();
    let mut message = [0; 40];
    chips(bus, |it| (it.pack.measure(readings), it.transfer(true, 0x2A, &[1], &mut message).unwrap()));
    assert_eq!(
        (&message[..5], &message[31..39]),
        (&[1, 1, 0, 0x96, 0x0F][..], &[250, 0, 0x72, 0xAB, 0, 0, 0, 0][..])
    );
    let crc = |crc: u8, byte: &u8| (0..8).fold(crc ^ byte, |crc, _| (crc << 1) ^ (7 * (crc >> 7)));
    assert_eq!([0x54, 1].iter().chain(&message).fold(0, crc), 0);
}

#[test]
fn the_packs_interrupt_rises_once_for_each_new_flag() {
    let bus = &mut Port::new(true);
    let mut readings = bus.world.borrow().inputs.pack.unwrap();
    let mut rises = |readings| {
        let high = chips(bus, |it| (it.pack.measure(readings), it.pack.interrupt()).1);
        bms::measurements::<11>(bus).map(|_| high).unwrap()
    };
    assert!(!rises(readings));
    readings.cells[4] = Millivolts(4120);
    assert_eq!([rises(readings), rises(readings)], [true, false]);
    readings.discharge_fuse_blown = true;
    assert!(rises(readings));
}

#[test]
fn every_driver_tells_a_missing_chip_from_a_stuck_bus() {
    type Call = fn(&mut Port) -> Option<Error>;
    let calls: [(u8, Call); 11] = [
        (0x5C, |bus| ltc2971::set_up(bus).err()),
        (0x5C, |bus| ltc2971::voltage(bus, Channel::Output).err()),
        (0x57, |bus| max31760::set_up(bus).err()),
        (0x57, |bus| max31760::run(bus, Percent(1)).err()),
        (0x48, |bus| ltc2991::set_up(bus).err()),
        (0x48, |bus| ltc2991::temperatures(bus).err()),
        (0x50, |bus| Eeprom24aa512(bus).read(0, &mut [0]).err()),
        (0x50, |bus| Eeprom24aa512(bus).write(0, &[0]).err()),
        (0x2A, |bus| bms::measurements::<11>(bus).err()),
        (0x2A, |bus| bms::identity(bus).err()),
        (0x2A, |bus| bms::control(bus, Control::default()).err()),
    ];
    for (address, call) in calls {
        let bus = &mut Port::new(address == 0x2A);
        chips(bus, |it| it.absent.push(address));
        assert_eq!(call(bus), Some(Error::Absent), "{address:#x}");
        chips(bus, |it| it.stuck_for = [1, 1]);
        assert_eq!(call(bus), Some(Error::Bus), "{address:#x}");
    }
}
