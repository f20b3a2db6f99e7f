//! `/metrics`, in Prometheus's text format. A value that is not known has no series.

use hyper::StatusCode;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::readings::State;
use pmc_core::model::snapshots::Counters;
use pmc_core::model::text::name_of;
use pmc_core::profile::{ModuleKind, Quantity};
use pmc_core::shelf::{Label, Limit, PowerState, ShelfView, SlotView};
use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{Counter, Gauge, Opts, TextEncoder};
use serde::Serialize;
use strum::VariantArray;

use super::error::ApiError;
use super::quantities::exported;
use super::reply::{Reply, reply};

type Labels = Vec<(&'static str, String)>;

/// The metrics of one scrape, as they are collected.
struct Exposition<'a> {
    families: Vec<MetricFamily>,
    view: &'a ShelfView,
    /// Starts the name of each series of a slot: `bbu`, `cbu` or `psu`.
    unit_prefix: String,
}

impl Exposition<'_> {
    /// Adds one series. Those that share a name must be added one after another, to form one family.
    fn series(&mut self, name: &str, help: &str, labels: Labels, value: Option<f64>) {
        let Some(value) = value else { return };
        let labels = labels.into_iter().map(|(name, text)| (name.into(), text)).collect();
        let options = Opts::new(format!("orv3_{name}"), format!("{help}.")).const_labels(labels);
        let rounded = (value * 1e6).round() / 1e6;
        // By Prometheus's convention, a counter's name ends in `_total`.
        let collected = if name.ends_with("_total") {
            let Ok(counter) = Counter::with_opts(options) else { return };
            counter.inc_by(rounded);
            counter.collect()
        } else {
            let Ok(gauge) = Gauge::with_opts(options) else { return };
            gauge.set(rounded);
            gauge.collect()
        };
        for mut family in collected {
            match self.families.last_mut() {
                Some(last) if last.name() == family.name() => last.mut_metric().extend(family.take_metric()),
                _ => self.families.push(family),
            }
        }
    }

    fn single(&mut self, name: &str, help: &str, value: Option<impl Into<f64>>) {
        self.series(name, help, Vec::new(), value.map(Into::into));
    }

    /// A series for each variant, of which that of `present` is 1.
    fn one_of<T>(&mut self, name: &str, help: &str, label: &'static str, present: T)
    where
        T: VariantArray + Serialize + PartialEq + Copy,
    {
        for &variant in T::VARIANTS {
            self.series(name, help, vec![(label, name_of(variant))], Some((variant == present).into()));
        }
    }

    fn by_slot<T: Into<f64>>(&mut self, name: &str, help: &str, value: impl Fn(&SlotView<'_>) -> Option<T>) {
        let name = format!("{}_{name}", self.unit_prefix);
        for unit in self.view.slots() {
            self.series(&name, help, vec![("slot", unit.slot.to_string())], value(&unit).map(Into::into));
        }
    }
}

pub(super) fn scrape(view: &ShelfView) -> Result<Reply, ApiError> {
    let unit_prefix = view.profile.kind.noun().to_ascii_lowercase();
    let mut out = Exposition { families: Vec::new(), view, unit_prefix };
    add_shelf(&mut out, view);
    add_chain(&mut out, view);
    add_can(&mut out, view);
    add_identities(&mut out, view);
    add_units(&mut out, view);
    add_overrides(&mut out, view);
    match view.profile.kind {
        ModuleKind::Battery => {
            add_storage(&mut out, "Whether it can back up the rack");
            add_batteries(&mut out, view);
        }
        ModuleKind::Capacitor => add_storage(&mut out, "Whether it may discharge"),
        ModuleKind::Supply => add_supplies(&mut out, view),
    }
    let text = TextEncoder.encode_to_string(&out.families).map_err(anyhow::Error::from)?;
    Ok(reply(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text))
}

fn add_shelf(out: &mut Exposition<'_>, view: &ShelfView) {
    let fru = view.board.fru.clone().unwrap_or_default();
    let identity = vec![
        ("version", env!("CARGO_PKG_VERSION").into()),
        ("rack_address", view.address.get().to_string()),
        ("model", fru.model.unwrap_or_default()),
        ("serial", fru.serial.unwrap_or_default()),
    ];
    out.series("shelf_info", "The shelf and its controller", identity, Some(1.0));
    out.single("shelf_uptime_seconds", "Time since the daemon started", Some(view.uptime.as_secs() as f64));
    out.one_of::<PowerState>("shelf_power_state", "What carries the rack", "state", view.power);
    out.single("shelf_siren", "Whether PLS is asserted", Some(view.siren.asserted));
    out.single("shelf_redundancy_lost", "Whether BKP_RED is asserted", Some(view.redundancy.asserted));
    out.single("shelf_mains", "Whether any PSU has mains", view.has_mains);
    out.single("shelf_bus_volts", "Busbar voltage", view.bus_volts);
    let output_help = format!("Power from this shelf's {}s", view.profile.kind.noun());
    out.single("shelf_output_watts", &output_help, view.output_watts);
    out.single("shelf_temperature_celsius", "The board's sensor", view.board.temperature_c);
    for &kind in AlarmKind::VARIANTS {
        let labels = vec![("kind", name_of(kind))];
        out.series("shelf_alarm", "Whether an alarm is raised", labels, Some(view.has_alarm(kind).into()));
    }
}

fn add_chain(out: &mut Exposition<'_>, view: &ShelfView) {
    let Some(reserve) = view.reserve else { return };
    out.single("chain_shelves", "Controllers heard, this one included", Some(reserve.shelves));
    out.single("chain_ready_bbus", "BBUs that can back up the rack", reserve.ready_units);
    out.series(
        "chain_load_watts",
        "The load that backup time is reckoned at",
        vec![("source", name_of(reserve.load_source))],
        Some(reserve.load_w.into()),
    );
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
    if let Some(limit) = reserve.limited_by {
        out.one_of::<Limit>("chain_backup_limit", "What would end the backup first", "limit", limit);
        out.by_slot("limits_backup", "Whether its pack would end the chain's backup", |unit| {
            unit.link.present.then_some(reserve.weakest_slot == Some(unit.slot.get()))
        });
    }
}

fn add_can(out: &mut Exposition<'_>, view: &ShelfView) {
    type Count = fn(Counters) -> u64;
    let metrics: [(&str, &str, Count); 4] = [
        ("received_frames", "Frames received", |port| port.received),
        ("sent_frames", "Frames sent", |port| port.sent),
        ("dropped_frames", "Frames that expired or were over their rate", |port| {
            port.expired + port.over_rate
        }),
        ("errors", "Error frames, bus-off included", |port| port.errors + port.bus_off),
    ];
    for (name, help, count) in metrics {
        let name = format!("can_{name}_total");
        for (port, counters) in ["shelf", "chain"].into_iter().zip(view.can) {
            let value = counters.map(|counters| count(counters) as f64);
            out.series(&name, help, vec![("port", port.into())], value);
        }
    }
}

fn add_identities(out: &mut Exposition<'_>, view: &ShelfView) {
    let name = format!("{}_info", out.unit_prefix);
    for unit in view.slots() {
        // A unit has its series once its serial number is known.
        let Some(serial) = unit.label(Label::Serial) else { continue };
        let text = |label| unit.label(label).unwrap_or_default();
        let labels = vec![
            ("slot", unit.slot.to_string()),
            ("manufacturer", text(Label::Manufacturer)),
            ("model", text(Label::Model)),
            ("serial", serial),
            ("firmware", text(Label::Firmware)),
        ];
        out.series(&name, "The unit in a slot", labels, Some(1.0));
    }
}

fn add_units(out: &mut Exposition<'_>, view: &ShelfView) {
    out.by_slot("planned", "Whether the slot should hold a unit", |unit| Some(view.is_planned(unit.slot)));
    out.by_slot("present", "Whether a unit answers", |unit| Some(unit.link.present));
    out.by_slot("failed", "Whether it has a permanent fault", |unit| unit.has_failed());
    out.by_slot("faults", "Fault flags that are set", |unit| Some(unit.faults()?.len() as f64));
    for exported in exported(view.profile) {
        out.by_slot(exported.metric, exported.description, |unit| {
            Some(unit.measure(exported.quantity)? * exported.factor)
        });
    }
    out.by_slot("timeouts_total", "Requests that it missed", |unit| Some(unit.link.timeouts));
    out.by_slot("corrupt_replies_total", "Replies that arrived damaged", |unit| {
        Some(unit.link.corrupt_replies)
    });
}

/// Only an override that is in force has series.
fn add_overrides(out: &mut Exposition<'_>, view: &ShelfView) {
    let mut in_force = Vec::new();
    for unit in view.slots() {
        for active in unit.overrides {
            in_force.push((vec![("slot", unit.slot.to_string()), ("kind", name_of(active.kind))], active));
        }
    }
    let name = format!("{}_override", out.unit_prefix);
    for (labels, active) in &in_force {
        let mut labels = labels.clone();
        labels.push(("end", name_of(active.end)));
        out.series(&name, "An override in force, and what ends it", labels, Some(1.0));
    }
    let name = format!("{name}_left_seconds");
    for (labels, active) in in_force {
        out.series(&name, "Until it ends by itself, at the latest", labels, active.ends_in_s.map(f64::from));
    }
}

/// What batteries and capacitor banks have in common.
fn add_storage(out: &mut Exposition<'_>, ready_help: &str) {
    out.by_slot("ready", ready_help, |unit| unit.would_discharge());
    out.by_slot("end_of_life", "Whether its pack is worn out", |unit| unit.is_at_end_of_life());
    let cells = |unit: &SlotView<'_>| unit.cell_volts().into_iter().flatten();
    out.by_slot("lowest_cell_volts", "Lowest cell group", |unit| cells(unit).reduce(f64::min));
    out.by_slot("highest_cell_volts", "Highest cell group", |unit| cells(unit).reduce(f64::max));
}

fn add_batteries(out: &mut Exposition<'_>, view: &ShelfView) {
    out.single("shelf_outage", "Whether the shelf is in an outage", Some(view.outage.is_some()));
    out.single(
        "shelf_outages_total",
        "Outages since the daemon started, which a scrape may fall between",
        Some(view.outages),
    );
    out.by_slot("soh_test", "Whether it is in its SOH test", |unit| unit.is_in_soh_test());
    out.by_slot("soh_test_waiting", "Whether a due SOH test is held up", |unit| unit.soh_test_is_waiting());
    out.by_slot(
        "cell_resistance_ohms",
        "One cell of the weakest group, in a pulse of 10 s at 25 °C",
        |unit| Some(unit.pack()?.resistance_mohm? / 1000.0),
    );
    out.by_slot("backup_seconds", "The backup that it promises at full power", |unit| unit.pack()?.backup_s);
    out.by_slot("rated_backup_seconds", "The same from the recharge threshold at 25 °C", |unit| {
        unit.pack()?.rated_backup_s
    });
    out.by_slot("life_left_seconds", "Until its expected end of life", |unit| {
        Some(f64::from(unit.pack()?.days_left?) * 86_400.0)
    });
    out.by_slot("discharges_total", "Outages that it has backed up", |unit| {
        unit.measure(Quantity::Discharges)
    });
}

fn add_supplies(out: &mut Exposition<'_>, view: &ShelfView) {
    // Not `shelf_outages_total`, which says that batteries have carried the rack.
    out.single(
        "shelf_mains_losses_total",
        "Losses of mains since the daemon started, which a scrape may fall between",
        Some(view.outages),
    );
    out.single("shelf_input_watts", "Power from the mains", view.total(Quantity::InputPower));
    out.single("shelf_capacity_watts", "The rating of the PSUs that feed the bus", view.capacity_watts());
    out.by_slot("mains", "Whether it has mains", |unit| unit.has_mains());
    out.by_slot("supplying", "Whether it feeds the bus", |unit| {
        unit.has_mains()?;
        Some(unit.state() == State::Supplying)
    });
    out.by_slot("rated_watts", "Its rating", |unit| unit.link.present.then_some(view.rated_watts));
}
