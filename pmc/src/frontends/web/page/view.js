// Draws the state. Everything is set as text, never as markup, so a BBU's strings stay text.

const LOAD_SOURCES = { measured: "measured", reported: "reported", design: "design load" };
const SURVIVAL = { true: "Survives one more failure", false: "Would not survive one more failure", null: "" };
const STATES = {
  standby: { name: "Standby", tone: "good" },
  charging: { name: "Charging", tone: "good" },
  discharging: { name: "Discharging", tone: "warn" },
  armed: { name: "Armed", tone: "" },
  soh_test: { name: "SOH test", tone: "" },
  updating: { name: "Updating", tone: "" },
  not_ready: { name: "Not ready", tone: "bad" },
  fault: { name: "Fault", tone: "bad" },
  unknown: { name: "Unknown", tone: "warn" },
  absent: { name: "Empty", tone: "" },
};
const LEDS = ["OK", "LOW V", "EOL", "FAULT"];
const LED_MODES = ["off", "on", "blink", "blink"];
const CELL_VOLTS = { low: 2.5, high: 4.2 };
const MAX_EVENTS = 100;

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export const toKilowatts = (watts) => (watts == null ? null : watts / 1000);
const format = (value, decimals, unit) => (value == null ? "?" : `${value.toFixed(decimals)} ${unit}`);
const formatPower = (watts) => format(toKilowatts(watts), 1, "kW");
const reasons = (signal) => signal.reasons.map((reason) => reason.message).join("; ");

function tile(id, title, { tone, value, note }) {
  const node = element("div", `card ${tone}`, element("h2", "", title));
  node.append(element("strong", "", value), element("small", "", note));
  node.id = id;
  return node;
}

function supply({ shelf, bus_v, output_w, profile }) {
  const bus = profile.measures_bus ? `Bus ${format(bus_v, 2, "V")}` : profile.title;
  if (shelf.outage) {
    const note = `${bus}, ${formatPower(output_w)} for ${Math.round(shelf.outage.duration_s)} s`;
    return { tone: "warn", value: "On battery", note };
  }
  const reading = profile.measures_bus ? bus_v : output_w;
  if (reading == null) return { tone: "warn", value: "Unknown", note: "No BBU gives a reading" };
  return { tone: "good", value: output_w > 0 ? "AC, discharging" : "AC", note: bus };
}

export function drawSummary(state) {
  const { reserve, pls, redundancy_lost, alarms } = state.shelf;
  const load = `${formatPower(reserve.load_w)}, ${LOAD_SOURCES[reserve.load_source]}`;
  byId("tiles").replaceChildren(
    tile("supply", "Supply", supply(state)),
    tile("backup", reserve.time_is_estimate ? "Backup time left, estimated" : "Backup time left", {
      tone: reserve.time_left_s === 0 ? "bad" : "",
      value: format(reserve.time_left_s, 0, "s"),
      note: `At ${load}. ${SURVIVAL[reserve.survives_one_more_failure]}`,
    }),
    tile("siren", "Power loss siren", {
      tone: pls.asserted ? "bad" : "good",
      value: pls.asserted ? "Sounding" : "Quiet",
      note: reasons(pls),
    }),
    tile("redundancy", "Redundancy", {
      tone: redundancy_lost.asserted ? "bad" : "good",
      value: redundancy_lost.asserted ? "Lost" : "Whole",
      note: reasons(redundancy_lost) || `${reserve.ready_units ?? "?"} BBUs ready`,
    }),
  );
  byId("alarms").replaceChildren(...alarms.map((alarm) => element("p", "banner warn", alarm.message)));
}

// Each LED has two of the bits, starting with the lowest.
function ledRow(bits) {
  const row = element("div", "leds");
  for (const [index, label] of LEDS.entries()) {
    const mode = bits == null ? "unknown" : LED_MODES[(bits >> (2 * index)) & 3];
    const led = element("span", `led ${mode}`, label);
    led.title = mode;
    row.append(led);
  }
  return row;
}

function chargeMeter(percent) {
  return Object.assign(element("meter", ""), {
    max: 100,
    low: 30,
    optimum: 100,
    value: percent ?? 0,
    ariaLabel: "Charge",
    hidden: percent == null,
  });
}

function monthAfter(days) {
  if (days == null) return "?";
  return new Date(Date.now() + days * 86400e3).toISOString().slice(0, "YYYY-MM".length);
}

function cellRange(cells) {
  const known = cells.filter((volts) => volts != null);
  if (known.length === 0) return "?";
  return `${Math.min(...known).toFixed(2)}–${format(Math.max(...known), 2, "V")}`;
}

function readingList(slot) {
  const rows = [
    ["Charge", format(slot.charge_percent, 0, "%")],
    ["Health", format(slot.health_percent, 0, "%")],
    ["Resistance", format(slot.pack?.resistance_mohm, 0, "mΩ")],
    ["Worn out", monthAfter(slot.pack?.days_left)],
    ["Pack", format(slot.pack_a, 1, "A")],
    ["Hottest", format(slot.cell_temp_c, 0, "°C")],
    ["Cells", cellRange(slot.cell_v)],
  ];
  const list = element("dl", "");
  for (const [term, value] of rows) list.append(element("dt", "", term), element("dd", "", value));
  return list;
}

function cellBars(cells) {
  const bars = element("div", "cells");
  for (const volts of cells) {
    const percent = (100 * (volts - CELL_VOLTS.low)) / (CELL_VOLTS.high - CELL_VOLTS.low);
    const bar = element("i", "");
    bar.style.height = `${Math.min(100, Math.max(0, percent))}%`;
    bars.append(bar);
  }
  return bars;
}

// Only the readings are drawn again, so that an open list or a focused button is left alone.
export function drawSlot(card, slot) {
  const { name, tone } = STATES[slot.state] ?? STATES.unknown;
  card.className = `card slot ${tone} ${slot.state}`;
  for (const details of card.querySelectorAll("details")) details.hidden = !slot.present;

  const address = element("span", "", `0x${slot.address.toString(16)}`);
  const heading = element("h2", "", element("span", "", `Slot ${slot.slot}`), address);
  const parts = [heading, element("div", "state", name)];
  if (slot.present) {
    parts.push(
      ledRow(slot.leds),
      chargeMeter(slot.charge_percent),
      readingList(slot),
      cellBars(slot.cell_v),
      element("small", "serial", `${slot.serial ?? "?"} · ${slot.firmware ?? "?"}`),
      element("div", "bad-text", (slot.faults ?? []).join(", ").replaceAll("_", " ")),
    );
    const cells = slot.cell_v.map((volts) => volts?.toFixed(3) ?? "?");
    card.querySelector(".cell-list").textContent = cells.join(" ");
  }
  card.firstElementChild.replaceChildren(...parts);
}

// Gives an SVG path's data. A missing value, or more than 2 s between points, breaks the line.
function linePath(points, x, y) {
  let path = "";
  let previous = null;
  for (const point of points) {
    if (point.value != null) {
      const isJoined = previous?.value != null && point.second - previous.second <= 2;
      // `h0` gives a lone point a segment to draw.
      path += `${isJoined ? "L" : "M"}${x(point.second)} ${y(point.value)}h0`;
    }
    previous = point;
  }
  return path;
}

// Each point has a `second` and a `value`. The vertical axis covers at least `range`.
export function drawChart(svg, points, now, range) {
  const { width, height } = svg.getBoundingClientRect();
  const values = points.map((point) => point.value).filter((value) => value != null);
  const low = Math.floor(Math.min(range.low, ...values));
  const high = Math.ceil(Math.max(range.high, ...values));
  const oldest = points[0]?.second ?? now;
  const minutes = Math.min(10, Math.max(1, Math.ceil((now - oldest) / 60)));
  // The labels take 32 px on the left and 20 px below.
  const x = (second) => width - 2 - ((now - second) / (minutes * 60)) * (width - 34);
  const y = (value) => 6 + ((high - value) / (high - low)) * (height - 26);

  const shapes = [];
  function addShape(tag, attributes, text = "") {
    const node = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    shapes.push(node);
  }
  for (const value of [low, (low + high) / 2, high]) {
    addShape("line", { x1: 32, x2: width, y1: y(value), y2: y(value) });
    addShape("text", { x: 27, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  addShape("text", { x: 32, y: height - 2 }, `${minutes} min ago`);
  addShape("text", { x: width, y: height - 2, "text-anchor": "end" }, "now");
  addShape("path", { d: linePath(points, x, y) });
  svg.replaceChildren(...shapes);
}

export function addEvents(events) {
  const list = byId("events");
  const timeFormat = { dateStyle: "short", timeStyle: "medium" };
  for (const [, event] of events) {
    const time = new Date(event.time_ms).toLocaleString(undefined, timeFormat);
    list.prepend(element("li", event.severity, element("time", "", time), event.message));
  }
  while (list.children.length > MAX_EVENTS) list.lastElementChild.remove();
}
