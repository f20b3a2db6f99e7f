//! What is driven pin by pin: the LT8228, and the freeing of a stuck bus.

use std::cell::RefCell;
use std::convert::Infallible;

use bbu_fw::Converter;
use bbu_fw::drivers::lt8228::{Lt8228, Setting};
use bbu_fw::drivers::unstick;
use embedded_hal::{delay, digital, pwm};
use orv3_common::units::{Microohms, Milliamps, Millivolts, Watts};
use shelf_sim::chips;

type Log = RefCell<Vec<(&'static str, u16)>>;

/// A named pin that logs what is driven. It reads low until the log holds the given count of falling clocks.
struct Pin<'a>(&'static str, &'a Log, usize);

impl digital::ErrorType for Pin<'_> {
    type Error = Infallible;
}

impl digital::OutputPin for Pin<'_> {
    fn set_low(&mut self) -> Result<(), Infallible> {
        pwm::SetDutyCycle::set_duty_cycle(self, 0)
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        pwm::SetDutyCycle::set_duty_cycle(self, 1)
    }
}

impl digital::InputPin for Pin<'_> {
    fn is_high(&mut self) -> Result<bool, Infallible> {
        Ok(clocks(self.1) >= self.2)
    }

    fn is_low(&mut self) -> Result<bool, Infallible> {
        self.is_high().map(|high| !high)
    }
}

impl pwm::ErrorType for Pin<'_> {
    type Error = Infallible;
}

impl pwm::SetDutyCycle for Pin<'_> {
    fn max_duty_cycle(&self) -> u16 {
        4095
    }

    fn set_duty_cycle(&mut self, duty: u16) -> Result<(), Infallible> {
        self.1.borrow_mut().push((self.0, duty));
        Ok(())
    }
}

struct NoDelay;

impl delay::DelayNs for NoDelay {
    fn delay_ns(&mut self, _: u32) {}
}

fn clocks(log: &Log) -> usize {
    log.borrow().iter().filter(|&&entry| entry == ("clock", 0)).count()
}

const BUS: Millivolts = Millivolts(50_000);
const CHARGE: Converter = Converter::Charge { current: Milliamps(2000), voltage: Millivolts(44_000) };

const fn discharge(voltage: i32, power_limit: Option<Watts>) -> Converter {
    Converter::Discharge {
        voltage: Millivolts(voltage),
        droop: Microohms(7911),
        power_limit,
        share: power_limit.is_none(),
    }
}

#[test]
fn every_order_survives_the_trip_through_the_lt8228s_pins() {
    for order in [Converter::Off, CHARGE, discharge(47_000, None), discharge(48_013, None)] {
        assert_eq!(chips::converter(Setting::new(order, BUS), BUS), order);
    }
    let Converter::Discharge { power_limit, .. } =
        chips::converter(Setting::new(discharge(51_450, Some(Watts(1500))), BUS), BUS)
    else {
        panic!()
    };
    assert!(power_limit.unwrap().0.abs_diff(1500) <= 1);
}

#[test]
fn the_dac_stops_short_of_its_rails_but_reaches_every_level_in_use() {
    let least = Converter::Charge { current: Milliamps(0), voltage: Millivolts(46_000) };
    let reached = Converter::Charge { current: Milliamps(485), voltage: Millivolts(45_030) };
    assert_eq!(chips::converter(Setting::new(least, BUS), BUS), reached);
    // The lowest and the highest set point, each with the whole trim.
    for order in [discharge(46_835, None), discharge(51_615, None)] {
        assert_eq!(chips::converter(Setting::new(order, BUS), BUS), order);
    }
    // On a collapsed bus the limit is at the top of the DAC, above the 101 A that trip the unit.
    let pins = Setting::new(discharge(48_000, Some(Watts(4620))), Millivolts(5000));
    assert!(matches!(chips::converter(pins, BUS), Converter::Discharge { power_limit: None, .. }));
}

#[test]
fn the_lt8228_is_off_while_it_turns_and_is_enabled_last() {
    let log = Log::default();
    let [enable, buck, share, boost_voltage, buck_voltage, current_limit] =
        ["enable", "buck", "share", "fb1", "fb2", "iset"].map(|name| Pin(name, &log, 0));
    let mut chip =
        Lt8228 { enable, buck, share, boost_voltage, buck_voltage, current_limit, applied: Setting::OFF };
    chip.apply(Setting::new(CHARGE, BUS));
    let mut sample = || {
        log.take();
        chip.apply(Setting::new(discharge(48_000, None), BUS));
        log.take()
    };
    let turning = sample();
    assert!(
        turning[0] == ("enable", 0) && turning.contains(&("buck", 0)) && !turning.contains(&("enable", 1))
    );
    assert_eq!(
        sample(),
        [("fb1", 1023), ("fb2", 0), ("iset", 4095), ("buck", 0), ("share", 1), ("enable", 1)]
    );
    assert_eq!(sample(), []);
}

#[test]
fn a_stuck_bus_gets_up_to_nine_clocks_and_a_stop() {
    for (needed, given, freed) in [(0, 0, true), (5, 5, true), (9, 9, true), (10, 9, false)] {
        let log = Log::default();
        assert_eq!(unstick(&mut Pin("clock", &log, 0), &mut Pin("data", &log, needed), &mut NoDelay), freed);
        assert!(clocks(&log) == given && log.borrow().ends_with(&[("data", 0), ("data", 1)]));
    }
}
