// Draws the state. Everything is set as text, never as markup, so a BBU's strings stay text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

const show = (value, decimals, unit) => (value == null ? "?" : `${value.toFixed(decimals)} ${unit}`);
const kilowatts = (watts) => show(watts == null ? null : watts / 1000, 1, "kW");
const reasons = (verdict) => verdict.reasons.map((reason) => reason.message).join("; ");

const LOAD_SOURCES = { measured: "measured", reported: "reported", design: "design load" };
const STATES = {
  standby: ["Standby", "good"],
  charging: ["Charging", "good"],
  discharging: ["Discharging", "warn"],
  armed: ["Armed", ""],
  soh_test: ["SOH test", ""],
  updating: ["Updating", ""],
  not_ready: ["Not ready", "bad"],
  fault: ["Fault", "bad"],
  unknown: ["Unknown", "warn"],
  absent: ["Empty", ""],
};
const LEDS = ["OK", "LOW V", "EOL", "FAULT"];
const CELL_SCALE = [2.5, 4.2];

export function drawSummary({ shelf, bus_v, output_w, profile }) {
  const { outage, reserve, pls, redundancy_lost } = shelf;
  const tile = (id, title, tone, value, note) =>
    Object.assign(element("div", `card ${tone}`, element("h2", "", title), element("strong", "", value), element("small", "", note)), { id });
  const bus = profile.measures_bus ? `Bus ${show(bus_v, 2, "V")}` : profile.title;
  const spare = { true: "Survives one more failure", false: "Would not survive one more failure", null: "" };
  const supply = outage
    ? ["warn", "On battery", `${bus}, ${kilowatts(output_w)} for ${Math.round(outage.duration_s)} s`]
    : (profile.measures_bus ? bus_v : output_w) == null
      ? ["warn", "Unknown", "No BBU gives a reading"]
      : ["good", output_w > 0 ? "AC, discharging" : "AC", bus];
  byId("tiles").replaceChildren(
    tile("supply", "Supply", ...supply),
    tile("backup", reserve.time_is_estimate ? "Backup time left, estimated" : "Backup time left", reserve.time_left_s === 0 ? "bad" : "", show(reserve.time_left_s, 0, "s"),
      `At ${kilowatts(reserve.load_w)}, ${LOAD_SOURCES[reserve.load_source]}. ${spare[reserve.survives_one_more_failure]}`),
    tile("siren", "Power loss siren", pls.asserted ? "bad" : "good", pls.asserted ? "Sounding" : "Quiet", reasons(pls)),
    tile("redundancy", "Redundancy", redundancy_lost.asserted ? "bad" : "good", redundancy_lost.asserted ? "Lost" : "Whole",
      reasons(redundancy_lost) || `${reserve.ready_units ?? "?"} BBUs ready`),
  );
  byId("alarms").replaceChildren(...shelf.alarms.map((alarm) => element("p", "banner warn", alarm.message)));
}

// Only the readings are drawn again, so that an open list or a focused button is left alone.
export function drawSlot(card, slot) {
  const [name, tone] = STATES[slot.state] ?? STATES.unknown;
  card.className = `card slot ${tone} ${slot.state}`;
  card.querySelectorAll("details").forEach((details) => (details.hidden = !slot.present));
  const parts = [
    element("h2", "", element("span", "", `Slot ${slot.slot}`), element("span", "", `0x${slot.address.toString(16)}`)),
    element("div", "state", name),
  ];
  if (slot.present) {
    const lit = (index) => (slot.leds == null ? "unknown" : ["off", "on", "blink", "blink"][(slot.leds >> (2 * index)) & 3]);
    const leds = LEDS.map((label, index) => Object.assign(element("span", `led ${lit(index)}`, label), { title: lit(index) }));
    const known = slot.cell_v.filter((volts) => volts != null);
    const rows = [
      ["Charge", show(slot.charge_percent, 0, "%")],
      ["Health", show(slot.health_percent, 0, "%")],
      ["Resistance", show(slot.pack?.resistance_mohm, 0, "mΩ")],
      ["Worn out", slot.pack?.days_left == null ? "?" : new Date(Date.now() + slot.pack.days_left * 86400e3).toISOString().slice(0, 7)],
      ["Pack", show(slot.pack_a, 1, "A")],
      ["Hottest", show(slot.cell_temp_c, 0, "°C")],
      ["Cells", known.length ? `${Math.min(...known).toFixed(2)}–${show(Math.max(...known), 2, "V")}` : "?"],
    ];
    const bars = slot.cell_v.map((volts) => {
      const bar = element("i", "");
      bar.style.height = `${Math.min(100, Math.max(0, (100 * (volts - CELL_SCALE[0])) / (CELL_SCALE[1] - CELL_SCALE[0])))}%`;
      return bar;
    });
    parts.push(
      element("div", "leds", ...leds),
      Object.assign(element("meter", ""), { max: 100, low: 30, optimum: 100, value: slot.charge_percent ?? 0, ariaLabel: "Charge", hidden: slot.charge_percent == null }),
      element("dl", "", ...rows.flatMap(([term, value]) => [element("dt", "", term), element("dd", "", value)])),
      element("div", "cells", ...bars),
      element("small", "serial", `${slot.serial ?? "?"} · ${slot.firmware ?? "?"}`),
      element("div", "bad-text", (slot.faults ?? []).join(", ").replaceAll("_", " ")),
    );
    card.querySelector(".cell-list").textContent = slot.cell_v.map((volts) => volts?.toFixed(3) ?? "?").join(" ");
  }
  card.firstElementChild.replaceChildren(...parts);
}

// A gap in the points is a gap in the line.
export function drawChart(svg, points, now, leastRange) {
  const { width, height } = svg.getBoundingClientRect();
  const shape = (tag, attributes, text = "") => {
    const node = document.createElementNS(svg.namespaceURI, tag);
    Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
    node.textContent = text;
    return node;
  };
  const values = points.map((point) => point[1]).filter((value) => value != null);
  const [low, high] = [Math.floor(Math.min(leastRange[0], ...values)), Math.ceil(Math.max(leastRange[1], ...values))];
  const minutes = Math.min(10, Math.max(1, Math.ceil((now - (points[0]?.[0] ?? now)) / 60)));
  const x = (second) => width - 2 - ((now - second) / (minutes * 60)) * (width - 34);
  const y = (value) => 6 + ((high - value) / (high - low)) * (height - 26);
  const joined = (index) => points[index - 1]?.[1] != null && points[index][0] - points[index - 1][0] <= 2;
  const steps = points.map(([second, value], index) => (value == null ? "" : `${joined(index) ? "L" : "M"}${x(second)} ${y(value)}h0`));
  svg.replaceChildren(
    ...[low, (low + high) / 2, high].flatMap((value) => [
      shape("line", { x1: 32, x2: width, y1: y(value), y2: y(value) }),
      shape("text", { x: 27, y: y(value) + 4, "text-anchor": "end" }, value),
    ]),
    shape("text", { x: 32, y: height - 2 }, `${minutes} min ago`),
    shape("text", { x: width, y: height - 2, "text-anchor": "end" }, "now"),
    shape("path", { d: steps.join("") }),
  );
}

export function addEvents(events) {
  const list = byId("events");
  for (const [, event] of events) {
    const time = new Date(event.time_ms).toLocaleString(undefined, { dateStyle: "short", timeStyle: "medium" });
    list.prepend(element("li", event.severity, element("time", "", time), event.message));
  }
  while (list.children.length > 100) list.lastElementChild.remove();
}
