//! `/metrics`, in Prometheus's text format. A value that is not known has no series.

use hyper::StatusCode;
use pmc_core::model::alarm::AlarmKind;
use pmc_core::model::snapshots::Counters;
use pmc_core::model::text::name_of;
use pmc_core::profile::Quantity;
use pmc_core::shelf::{Label, ShelfView, SlotView};
use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{Counter, Gauge, Opts, TextEncoder};
use strum::VariantArray;

use super::exchange::{self, Outcome};
use super::quantities::EXPORTED;

type Labels = Vec<(&'static str, String)>;

struct Exposition<'a> {
    families: Vec<MetricFamily>,
    view: &'a ShelfView,
}

impl Exposition<'_> {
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

    fn by_slot<T: Into<f64>>(&mut self, name: &str, help: &str, value: impl Fn(&SlotView<'_>) -> Option<T>) {
        let mut series = Vec::new();
        for unit in self.view.slots() {
            series.push((vec![("slot", unit.slot.to_string())], value(&unit).map(Into::into)));
        }
        self.family(&format!("bbu_{name}"), help, series);
    }
}

pub(super) fn reply(view: &ShelfView) -> Outcome {
    let mut out = Exposition { families: Vec::new(), view };
    shelf(&mut out, view);
    units(&mut out, view);
    let text = TextEncoder.encode_to_string(&out.families).map_err(anyhow::Error::from)?;
    Ok(exchange::reply(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text))
}

fn shelf(out: &mut Exposition<'_>, view: &ShelfView) {
    let (reserve, fru) = (view.reserve, view.board.fru.clone().unwrap_or_default());
    let identity = vec![
        ("version", env!("CARGO_PKG_VERSION").into()),
        ("rack_address", view.address.get().to_string()),
        ("model", fru.model.unwrap_or_default()),
        ("serial", fru.serial.unwrap_or_default()),
    ];
    out.family("shelf_info", "The shelf and its controller", [(identity, Some(1.0))]);
    out.single("shelf_uptime_seconds", "Time since the daemon started", Some(view.uptime.as_secs() as f64));
    out.single("shelf_siren", "Whether PLS is asserted", Some(view.siren.asserted));
    out.single("shelf_redundancy_lost", "Whether BKP_RED is asserted", Some(view.redundancy.asserted));
    out.single("shelf_outage", "Whether the shelf is in an outage", Some(view.outage.is_some()));
    out.single(
        "shelf_outages_total",
        "Outages since the daemon started, which a scrape may fall between",
        Some(view.outages),
    );
    out.single("shelf_bus_volts", "Busbar voltage", view.bus_volts);
    out.single("shelf_output_watts", "Power from this shelf's BBUs", view.output_watts);
    out.single("shelf_temperature_celsius", "The board's sensor", view.board.temperature_c);
    let raised = |kind| Some(view.has_alarm(kind).into());
    out.family(
        "shelf_alarm",
        "Whether an alarm is raised",
        AlarmKind::VARIANTS.iter().map(|&kind| (vec![("kind", name_of(kind))], raised(kind))),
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
        let ports = ["shelf", "chain"].into_iter().zip(view.can);
        out.family(
            &format!("can_{name}_total"),
            help,
            ports.map(|(port, all)| (vec![("port", port.into())], all.map(|all| count(all) as f64))),
        );
    }
}

fn units(out: &mut Exposition<'_>, view: &ShelfView) {
    out.family("bbu_info", "The unit in a slot", view.slots().map(|unit| identity(&unit)));
    out.by_slot("planned", "Whether the slot should hold a unit", |unit| Some(view.is_planned(unit.slot)));
    out.by_slot("present", "Whether a unit answers", |unit| Some(unit.link.present));
    out.by_slot("ready", "Whether it can back up the rack", |unit| unit.would_discharge());
    out.by_slot("failed", "Whether it has a permanent fault", |unit| unit.has_failed());
    out.by_slot("end_of_life", "Whether its pack is worn out", |unit| unit.is_at_end_of_life());
    out.by_slot("soh_test", "Whether it is in its SOH test", |unit| unit.is_in_soh_test());
    out.by_slot("soh_test_waiting", "Whether a due SOH test is held up", |unit| unit.soh_test_is_waiting());
    out.by_slot("faults", "Fault flags that are set", |unit| Some(unit.faults()?.len() as f64));
    for exported in EXPORTED {
        out.by_slot(exported.metric, exported.about, |unit| {
            Some(unit.measure(exported.quantity)? * exported.factor)
        });
    }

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

    let cells = |unit: &SlotView<'_>| unit.cell_volts().into_iter().flatten();
    out.by_slot("lowest_cell_volts", "Lowest cell group", |unit| cells(unit).reduce(f64::min));
    out.by_slot("highest_cell_volts", "Highest cell group", |unit| cells(unit).reduce(f64::max));
    out.by_slot("discharges_total", "Outages that it has backed up", |unit| {
        unit.measure(Quantity::Discharges)
    });
    out.by_slot("timeouts_total", "Requests that it missed", |unit| Some(unit.link.timeouts));
    out.by_slot("corrupt_replies_total", "Replies that arrived damaged", |unit| {
        Some(unit.link.corrupt_replies)
    });
}

/// A unit has its series once its serial number is known.
fn identity(unit: &SlotView<'_>) -> (Labels, Option<f64>) {
    let text = |label| unit.label(label).unwrap_or_default();
    let labels = vec![
        ("slot", unit.slot.to_string()),
        ("manufacturer", text(Label::Manufacturer)),
        ("model", text(Label::Model)),
        ("serial", text(Label::Serial)),
        ("firmware", text(Label::Firmware)),
    ];
    (labels, unit.label(Label::Serial).is_some().then_some(1.0))
}
