// Draws the card of one slot.

import { monthAfter } from "./health.js";
import { element, format, formatEnergy, sentence, withCode } from "./view.js";

const STATES = {
  standby: { name: "Standby", tone: "good" },
  charging: { name: "Charging", tone: "good" },
  discharging: { name: "Discharging", tone: "warn" },
  armed: { name: "Armed", tone: "" },
  supplying: { name: "Supplying", tone: "good" },
  no_mains: { name: "No mains", tone: "bad" },
  soh_test: { name: "SOH test", tone: "" },
  updating: { name: "Updating", tone: "" },
  not_ready: { name: "Not ready", tone: "bad" },
  fault: { name: "Fault", tone: "bad" },
  unknown: { name: "Unknown", tone: "warn" },
  absent: { name: "Empty", tone: "" },
};
const LEDS = ["OK", "LOW V", "EOL", "FAULT"];
const LED_MODES = ["off", "on", "blink", "blink"];
const BATTERY_CELL_VOLTS = { low: 2.5, high: 4.2 };
// A capacitor empties to 0 V. Its full voltage is not public, so the scale grows if a cell passes this.
const CAPACITOR_CELL_VOLTS = 3;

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

function meter(percent, properties) {
  return Object.assign(element("meter", ""), { max: 100, ...properties, value: percent ?? 0, hidden: percent == null });
}

// Charge that the rack cannot draw on is shown in grey.
function chargeMeter(slot) {
  const isUsable = !["fault", "not_ready", "updating", "unknown"].includes(slot.state);
  const ariaLabel = isUsable ? "Charge" : "Charge, which gives no backup";
  return meter(slot.charge_percent, { low: 30, optimum: 100, ariaLabel, className: isUsable ? "" : "unusable" });
}

function cellRange(cells) {
  const known = cells.filter((volts) => volts != null);
  if (known.length === 0) return "?";
  return `${Math.min(...known).toFixed(2)}–${format(Math.max(...known), 2, "V")}`;
}

function readingList(rows) {
  const list = element("dl", "");
  for (const [term, value] of rows) list.append(element("div", "", element("dt", "", term), element("dd", "", value)));
  return list;
}

function cellBars(cells, { low, high }) {
  const bars = element("div", "cells");
  for (const volts of cells) {
    const percent = (100 * (volts - low)) / (high - low);
    const bar = element("i", "");
    bar.style.height = `${Math.min(100, Math.max(0, percent))}%`;
    bars.append(bar);
  }
  return bars;
}

function batteryReadings(slot) {
  const rows = [
    ["Charge", format(slot.charge_percent, 0, "%")],
    ["Health", format(slot.health_percent, 0, "%")],
    ["Resistance", format(slot.pack?.resistance_mohm, 0, "mΩ")],
    ["Worn out", monthAfter(slot.pack?.days_left)],
    ["Pack", format(slot.pack_a, 1, "A")],
    ["Hottest", format(slot.cell_temp_c, 0, "°C")],
    ["Cells", cellRange(slot.cell_v)],
  ];
  return [ledRow(slot.leds), chargeMeter(slot), readingList(rows), cellBars(slot.cell_v, BATTERY_CELL_VOLTS)];
}

function capacitorReadings(slot) {
  const rows = [
    ["Charge", format(slot.charge_percent, 0, "%")],
    ["Stored", formatEnergy(slot.stored_wh)],
    ["Health", format(slot.health_percent, 0, "%")],
    ["Voltage", format(slot.pack_v, 1, "V")],
    ["Current", format(slot.pack_a, 1, "A")],
    ["Hottest", format(slot.cell_temp_c, 0, "°C")],
    ["Cells", cellRange(slot.cell_v)],
  ];
  const scale = { low: 0, high: Math.ceil(Math.max(CAPACITOR_CELL_VOLTS, ...slot.cell_v)) };
  return [ledRow(slot.leds), chargeMeter(slot), readingList(rows), cellBars(slot.cell_v, scale)];
}

function supplyReadings(slot, profile) {
  const rows = [
    ["Output", format(slot.output_w, 0, "W")],
    ["Voltage", format(slot.output_v, 2, "V")],
    ["Current", format(slot.output_a, 1, "A")],
    ["Input", format(slot.input_w, 0, "W")],
    ["Mains", `${format(slot.input_v, 0, "V")}, ${format(slot.input_hz, 0, "Hz")}`],
    ["Hottest", format(slot.temp_c, 0, "°C")],
    ["Fan", format(slot.fan_rpm, 0, "rpm")],
  ];
  const percent = slot.output_w == null ? null : (100 * slot.output_w) / profile.rated_w;
  return [meter(percent, { high: 90, optimum: 0, ariaLabel: "Load" }), readingList(rows)];
}

const READINGS = { battery: batteryReadings, capacitor: capacitorReadings, supply: supplyReadings };

// `state` is the page's, and is left out for a unit of another shelf.
export function stateOf(slot, state) {
  const look = STATES[slot.state] ?? STATES.unknown;
  if (!state) return look;
  // Evening out pulses of load is a capacitor's everyday work.
  if (state.profile.kind === "capacitor" && slot.state === "discharging") return { ...look, tone: "good" };
  const isDetached = slot.overrides.some((override) => override.kind === "detach");
  if (isDetached && slot.state === "not_ready") return { name: "Detached", tone: "bad" };
  const hasProblem = state.shelf.problems.some((problem) => problem.slot === slot.slot);
  return hasProblem && look.tone !== "bad" ? { ...look, tone: "warn" } : look;
}

function notes(slot, { shelf }) {
  const parts = [];
  for (const { message, advice } of shelf.problems.filter((problem) => problem.slot === slot.slot)) {
    const what = sentence(message.replace(/^slot \d /, "it ").replaceAll("_", " "));
    parts.push(element("p", "note", element("span", "problem", what), " ", ...withCode(advice)));
  }
  for (const { message } of slot.overrides) parts.push(element("p", "note override", `It ${message}.`));
  return parts;
}

// Only the readings are drawn again, so that an open list or a focused button is left alone.
export function drawSlot(card, slot, state) {
  const { profile } = state;
  const { name, tone } = stateOf(slot, state);
  card.className = `card slot ${tone} ${slot.state}`;
  card.querySelector(".cell-details").hidden = !slot.present || slot.cell_v.length === 0;

  const address = element("span", "", `0x${slot.address.toString(16)}`);
  const heading = element("h2", "", element("span", "", `Slot ${slot.slot}`), address);
  const parts = [heading, element("div", "state", name), ...notes(slot, state)];
  if (slot.present) {
    parts.push(
      ...READINGS[profile.kind](slot, profile),
      element("small", "serial", `${slot.serial ?? "?"} · ${slot.firmware ?? "?"}`),
    );
    const cells = slot.cell_v.map((volts) => volts?.toFixed(3) ?? "?");
    card.querySelector(".cell-list").textContent = cells.join(" ");
  }
  card.firstElementChild.replaceChildren(...parts);
}
