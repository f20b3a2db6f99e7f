//! `/metrics`, in Prometheus's text format. A value that is not known has no series.

use clap::ValueEnum;
use hyper::StatusCode;
use orv3_common::registers::Register;
use orv3_common::registers::flags::BbuStatus;
use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{Counter, Gauge, Opts, TextEncoder};

use super::exchange::{self, Outcome};
use super::quantities::QUANTITIES;
use crate::alarm::AlarmKind;
use crate::bridge::Counters;
use crate::notation::name_of;
use crate::pack::PackStatus;
use crate::readings::{Readings, State};
use crate::shelf::Report;

type Labels = Vec<(&'static str, String)>;

struct Exposition {
    families: Vec<MetricFamily>,
    slots: usize,
}

impl Exposition {
    fn family(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (Labels, Option<f64>)>) {
        for (labels, value) in series.into_iter().filter_map(|(labels, value)| Some((labels, value?))) {
            let labels = labels.into_iter().map(|(name, text)| (name.into(), text)).collect();
            let options = Opts::new(format!("orv3_{name}"), format!("{help}.")).const_labels(labels);
            let value = (value * 1e6).round() / 1e6;
            let one = if name.ends_with("_total") {
                Counter::with_opts(options).inspect(|it| it.inc_by(value)).map(|it| it.collect())
            } else {
                Gauge::with_opts(options).inspect(|it| it.set(value)).map(|it| it.collect())
            };
            for mut family in one.into_iter().flatten() {
                match self.families.last_mut().filter(|last| last.name() == family.name()) {
                    Some(last) => last.mut_metric().extend(family.take_metric()),
                    None => self.families.push(family),
                }
            }
        }
    }

    fn single(&mut self, name: &str, help: &str, value: Option<impl Into<f64>>) {
        self.family(name, help, [(Vec::new(), value.map(Into::into))]);
    }

    fn by_slot(&mut self, name: &str, help: &str, value: impl Fn(usize) -> Option<f64>) {
        self.family(
            &format!("bbu_{name}"),
            help,
            (0..self.slots).map(|slot| (vec![("slot", slot.to_string())], value(slot))),
        );
    }
}

pub(super) fn reply(report: &Report) -> Outcome {
    let mut out = Exposition { families: Vec::new(), slots: report.slots().len() };
    shelf(&mut out, report);
    units(&mut out, report);
    let text = TextEncoder.encode_to_string(&out.families).map_err(anyhow::Error::from)?;
    Ok(exchange::reply(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text))
}

fn shelf(out: &mut Exposition, report: &Report) {
    let (reserve, fru) = (report.reserve, report.board.fru.clone().unwrap_or_default());
    let identity = vec![
        ("version", env!("CARGO_PKG_VERSION").into()),
        ("rack_address", report.address.get().to_string()),
        ("model", fru.model.unwrap_or_default()),
        ("serial", fru.serial.unwrap_or_default()),
    ];
    out.family("shelf_info", "The shelf and its controller", [(identity, Some(1.0))]);
    out.single("shelf_uptime_seconds", "Time since the daemon started", Some(report.uptime.as_secs() as f64));
    out.single("shelf_siren", "Whether PLS is asserted", Some(report.siren.asserted));
    out.single("shelf_redundancy_lost", "Whether BKP_RED is asserted", Some(report.redundancy.asserted));
    out.single("shelf_outage", "Whether the shelf is in an outage", Some(report.outage.is_some()));
    out.single(
        "shelf_outages_total",
        "Outages since the daemon started, which a scrape may fall between",
        Some(report.outages),
    );
    out.single("shelf_bus_volts", "Busbar voltage", report.bus_volts);
    out.single("shelf_output_watts", "Power from this shelf's BBUs", report.output_watts);
    out.single("shelf_temperature_celsius", "The board's sensor", report.board.temperature_c);
    let raised = |kind| Some(report.alarms.iter().any(|alarm| alarm.kind == kind).into());
    out.family(
        "shelf_alarm",
        "Whether an alarm is raised",
        AlarmKind::value_variants().iter().map(|&kind| (vec![("kind", name_of(kind))], raised(kind))),
    );

    out.single("chain_shelves", "Controllers heard, this one included", Some(reserve.shelves));
    out.single("chain_ready_bbus", "BBUs that can back up the rack", reserve.ready_units);
    let load = (vec![("source", name_of(reserve.load_source))], Some(reserve.load_w.into()));
    out.family("chain_load_watts", "The load that backup time is reckoned at", [load]);
    out.single("chain_backup_seconds", "Backup time left at that load", reserve.time_left_s);
    out.single(
        "chain_backup_estimated",
        "Whether that time is a cautious estimate",
        Some(reserve.time_is_estimate),
    );
    out.single(
        "chain_survives_one_failure",
        "Whether one BBU fewer could carry that load",
        reserve.survives_one_more_failure,
    );

    type Count = fn(Counters) -> u64;
    let counters: [(&str, &str, Count); 4] = [
        ("received_frames", "Frames received", |it| it.received),
        ("sent_frames", "Frames sent", |it| it.sent),
        ("dropped_frames", "Frames that expired or were over their rate", |it| it.expired + it.over_rate),
        ("errors", "Error frames, bus-off included", |it| it.errors + it.bus_off),
    ];
    for (name, help, count) in counters {
        let ports = ["shelf", "chain"].into_iter().zip(report.can);
        out.family(
            &format!("can_{name}_total"),
            help,
            ports.map(|(port, all)| (vec![("port", port.into())], all.map(|all| count(all) as f64))),
        );
    }
}

fn units(out: &mut Exposition, report: &Report) {
    let (links, readings) = (&report.survey.slots, &report.survey.readings);
    let identity = |(slot, unit): (usize, &Readings)| {
        let texts = [
            ("manufacturer", Register::ManufactureName),
            ("model", Register::ManufactureModel),
            ("serial", Register::Serial),
            ("firmware", Register::FirmwareRevision),
        ];
        let labels =
            texts.into_iter().map(|(name, register)| (name, unit.text(register).unwrap_or_default()));
        (
            [("slot", slot.to_string())].into_iter().chain(labels).collect(),
            unit.text(Register::Serial).map(|_| 1.0),
        )
    };
    out.family("bbu_info", "The unit in a slot", readings.iter().enumerate().map(identity));
    out.by_slot("planned", "Whether the slot should hold a unit", |slot| Some(report.planned[slot].into()));
    out.by_slot("present", "Whether a unit answers", |slot| Some(links[slot].present.into()));
    out.by_slot("ready", "Whether it can back up the rack", |slot| {
        readings[slot].would_discharge().map(f64::from)
    });
    type Test = fn(&Readings) -> bool;
    let flags: [(&str, &str, Test); 4] = [
        ("failed", "Whether it has a permanent fault", Readings::has_failed),
        ("end_of_life", "Whether its pack is worn out", |it| it.has_status(BbuStatus::EOL)),
        ("soh_test", "Whether it is in its SOH test", |it| it.state() == Some(State::SohTest)),
        ("soh_test_waiting", "Whether a due SOH test is held up", |it| {
            it.word(Register::SohBlockers).is_some_and(|word| word != 0)
        }),
    ];
    for (name, help, test) in flags {
        out.by_slot(name, help, |slot| readings[slot].state().map(|_| test(&readings[slot]).into()));
    }
    out.by_slot("faults", "Fault flags that are set", |slot| {
        readings[slot].faults().map(|faults| faults.len() as f64)
    });
    for quantity in QUANTITIES {
        out.by_slot(quantity.metric.0, quantity.about, |slot| {
            (quantity.value)(&readings[slot]).map(|it| it * quantity.metric.1)
        });
    }
    type Figure = fn(&PackStatus) -> Option<f64>;
    let figures: [(&str, &str, Figure); 4] = [
        ("cell_resistance_ohms", "One cell of the weakest group, in a pulse of 10 s at 25 °C", |it| {
            Some(it.resistance_mohm? / 1000.0)
        }),
        ("backup_seconds", "The backup that it promises at full power", |it| it.backup_s),
        ("rated_backup_seconds", "The same from the recharge threshold at 25 °C", |it| it.rated_backup_s),
        ("life_left_seconds", "Until its expected end of life", |it| {
            Some(f64::from(it.days_left?) * 86_400.0)
        }),
    ];
    for (name, help, figure) in figures {
        out.by_slot(name, help, |slot| figure(&readings[slot].pack_status()?));
    }
    let cells = |slot: usize| readings[slot].cell_volts().into_iter().flatten();
    out.by_slot("lowest_cell_volts", "Lowest cell group", |slot| cells(slot).reduce(f64::min));
    out.by_slot("highest_cell_volts", "Highest cell group", |slot| cells(slot).reduce(f64::max));
    out.by_slot("discharges_total", "Outages that it has backed up", |slot| {
        readings[slot].number(Register::DischargeCount)
    });
    out.by_slot("timeouts_total", "Requests that it missed", |slot| Some(links[slot].timeouts.into()));
    out.by_slot("corrupt_replies_total", "Replies that arrived damaged", |slot| {
        Some(links[slot].corrupt_replies.into())
    });
}
