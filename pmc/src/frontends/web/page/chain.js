// Draws every shelf of the chain as a row of its slots.

import { stateOf } from "./slot.js";
import { byId, element, formatPower } from "./view.js";

function chip(slot, { name, tone }, charge) {
  const detail = charge == null ? "" : `${Math.round(charge)} %`;
  return element("span", `chip ${tone}`, element("small", "", `${slot}`), element("b", "", name.replace("Discharging", "Dis\u00adcharging")), element("small", "", detail));
}

function ownRow(state) {
  const chips = state.slots.map((slot) => chip(slot.slot, stateOf(slot, state), slot.charge_percent));
  return row(element("h3", "", `This shelf, at address ${state.rack_address}`), chips);
}

function summary({ has_controller, ready_units, redundancy_lost, units }) {
  if (!has_controller) return units.some(Boolean) ? "its controller is not heard" : "not heard";
  return `${ready_units ?? "?"} BBUs ready${redundancy_lost ? ", redundancy lost" : ""}`;
}

function otherRow(shelf, url) {
  const name = element(url ? "a" : "span", "", `Shelf ${shelf.rack_address}`);
  if (url) name.href = url;
  const chips = shelf.units.map((unit, slot) => {
    if (!unit) return chip(slot, { name: "Silent", tone: shelf.redundancy_lost === false ? "" : "warn" });
    const look = stateOf(unit);
    const tone = unit.is_ready || look.tone === "bad" ? look.tone : "warn";
    return chip(slot, { ...look, tone }, unit.charge_percent);
  });
  return row(element("h3", "", name, `: ${summary(shelf)}`), chips);
}

function psuRow({ rack_address, supplying, without_mains, failed, unknown, output_w }) {
  const counts = { supplying, "without mains": without_mains, failed, silent: unknown };
  const parts = Object.entries(counts).filter(([, count]) => count > 0).map(([what, count]) => `${count} ${what}`);
  if (output_w != null) parts.push(formatPower(output_w));
  const tone = without_mains + failed + unknown > 0 ? "warn" : "";
  return element("div", `psu-shelf ${tone}`, element("h3", "", `PSU shelf ${rack_address}: ${parts.join(", ")}`));
}

const row = (heading, chips) => element("div", "shelf", heading, element("div", "chips", ...chips));

let drawn = "";

export function drawChain(state) {
  const others = state.shelf.other_shelves.map((shelf) => otherRow(shelf, state.shelf_urls[shelf.rack_address]));
  const rows = [ownRow(state), ...others, ...state.shelf.psu_shelves.map(psuRow)];
  // A link that is drawn again loses the focus, and a tap in progress.
  const markup = rows.map((node) => node.outerHTML).join("");
  if (markup !== drawn) byId("chain").replaceChildren(...rows);
  drawn = markup;
}
