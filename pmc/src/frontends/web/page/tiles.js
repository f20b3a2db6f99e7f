// Draws the tiles that sum up the shelf, and its alarms.

import { byId, element, format, formatEnergy, formatPower, sentence, withCode } from "./view.js";

const SUPPLIES = {
  mains: { tone: "good", value: "Mains" },
  battery: { tone: "bad", value: "On battery" },
  shave: { tone: "warn", value: "Peak shave" },
  test: { tone: "", value: "SOH test" },
  dead: { tone: "bad", value: "Dead bus" },
  unknown: { tone: "warn", value: "Unknown" },
};
const SURVIVAL = {
  true: "At this load, the rack can still lose one more BBU.",
  false: "At this load, the rack cannot lose another BBU.",
};

const reasons = (signal) => signal.reasons.map((reason) => reason.message).join("; ");

function tile(id, title, { tone, value, note }) {
  const node = element("div", `card ${tone}`, element("h2", "", title));
  node.append(element("strong", "", value), element("small", "", note));
  node.id = id;
  return node;
}

const countIn = (slots, states) => slots.filter((slot) => states.includes(slot.state)).length;
const busNote = ({ bus_v, profile }) => (profile.measures_bus ? `Bus ${format(bus_v, 2, "V")}` : profile.title);
const unknown = (profile) => ({ tone: "warn", value: "Unknown", note: `No ${profile.noun} gives a reading` });

function supply(state) {
  const { power, shelf, output_w } = state;
  const notes = [busNote(state)];
  if (output_w > 0) notes.push(`This shelf gives ${formatPower(output_w)}`);
  if (shelf.outage) notes.push(`No mains for ${Math.round(shelf.outage.duration_s)} s`);
  else if (shelf.mains != null) notes.push(`The PSUs have ${shelf.mains ? "" : "no "}mains`);
  return { ...SUPPLIES[power], note: notes.join(". ") };
}

function backupTone({ power, shelf: { reserve } }) {
  if (power === "battery" || reserve.time_left_s === 0) return "bad";
  return reserve.limited_by === "time_limit" ? "" : "warn";
}

function batteryTiles(state) {
  const { reserve } = state.shelf;
  return [
    tile("supply", "Supply", supply(state)),
    tile("backup", reserve.time_is_estimate ? "Backup time left, estimated" : "Backup time left", {
      tone: backupTone(state),
      value: format(reserve.time_left_s, 0, "s"),
      note: state.power === "dead" ? "" : `For the whole rack at ${formatPower(reserve.load_w)}`,
    }),
  ];
}

function mains({ shelf, slots, input_w, profile }) {
  if (shelf.mains == null) return { tone: "warn", value: "Unknown", note: `Too few ${profile.noun}s answer` };
  if (!shelf.mains) {
    return { tone: "bad", value: "Lost", note: shelf.outage ? `For ${Math.round(shelf.outage.duration_s)} s` : "" };
  }
  const without = countIn(slots, ["no_mains"]);
  const drawing = `Drawing ${formatPower(input_w)}`;
  if (without === 0) return { tone: "good", value: "Present", note: drawing };
  const present = slots.filter((slot) => slot.present).length;
  return { tone: "warn", value: "Partly lost", note: `At ${without} of ${present} PSUs. ${drawing}` };
}

function load({ output_w, capacity_w, profile }) {
  const value = formatPower(output_w);
  if (capacity_w === 0) return { tone: "bad", value, note: "No PSU feeds the bus" };
  if (output_w == null || capacity_w == null) return { tone: "warn", value, note: "The capacity is not known" };
  const share = `${Math.round((100 * output_w) / capacity_w)} % of ${formatPower(capacity_w)}`;
  if (output_w > capacity_w) return { tone: "bad", value, note: `${share}. Overloaded` };
  const hasSpare = output_w <= capacity_w - profile.rated_w;
  const note = `${share}. ${hasSpare ? "A PSU can be spared" : "No PSU can be spared"}`;
  return { tone: hasSpare ? "" : "warn", value, note };
}

function supplyTiles(state) {
  const note = state.bus_v == null ? "Known only while a PSU feeds it" : "At the PSUs that feed it";
  const bus = { tone: "", value: format(state.bus_v, 2, "V"), note };
  return [tile("supply", "Mains", mains(state)), tile("load", "Load", load(state)), tile("bus", "Bus", bus)];
}

// Capacitors discharge with mains too, so nothing here says what carries the rack.
function capacitorTiles({ slots, bus_v, output_w, stored_wh, profile }) {
  const bus = { tone: "", value: format(bus_v, 2, "V"), note: `The CBUs give ${formatPower(output_w)}` };
  const charges = slots.map((slot) => slot.charge_percent).filter((percent) => percent != null);
  const note = charges.length > 0 ? `The emptiest is at ${format(Math.min(...charges), 0, "%")}` : "";
  return [
    tile("bus", "Bus", bus_v == null ? unknown(profile) : bus),
    tile("stored", "Stored energy", { tone: "", value: formatEnergy(stored_wh), note }),
  ];
}

function readyUnits({ shelf, slots, profile }) {
  if (shelf.reserve) return `${shelf.reserve.ready_units ?? "?"} BBUs ready`;
  if (profile.kind === "supply") return `${countIn(slots, ["supplying"])} PSUs supplying`;
  return `${countIn(slots, ["standby", "charging", "discharging", "armed"])} CBUs in service`;
}

function redundancy(state) {
  const { redundancy_lost, reserve } = state.shelf;
  const margin = state.power === "dead" ? "" : (SURVIVAL[reserve?.survives_one_more_failure] ?? "");
  if (redundancy_lost.asserted) {
    const [first, ...others] = redundancy_lost.reasons.filter((reason, index) => index === 0 || reason.cause !== "wire");
    const why = sentence(`${first.message}${others.length > 0 ? `, and ${others.length} more` : ""}`);
    // BKP_RED is about the planned units, and a light load may need fewer.
    const tone = reserve?.survives_one_more_failure ? "warn" : "bad";
    return { tone, value: "Below plan", note: `${why} ${margin}` };
  }
  // With no mains at all no PSU is at fault, and yet none is redundant.
  if (!reserve && state.capacity_w === 0) return { tone: "warn", value: "None", note: readyUnits(state) };
  return {
    tone: reserve?.survives_one_more_failure === false ? "warn" : "good",
    value: "As planned",
    note: `${readyUnits(state)}. ${margin}`,
  };
}

const TILES = { battery: batteryTiles, capacitor: capacitorTiles, supply: supplyTiles };

export function drawSummary(state) {
  const { pls, peers, problems } = state.shelf;
  const tiles = TILES[state.profile.kind](state);
  // The siren is the batteries'. A shelf that hears none cannot call it quiet.
  if (state.profile.kind === "battery" || peers.length > 0 || pls.asserted) {
    const value = pls.asserted ? "Sounding" : "Quiet";
    const quietTone = state.power === "dead" ? "" : "good";
    tiles.push(tile("siren", "Power loss siren", { tone: pls.asserted ? "bad" : quietTone, value, note: reasons(pls) }));
  }
  byId("tiles").replaceChildren(...tiles, tile("redundancy", "Redundancy", redundancy(state)));
  // A slot's own problems are on its card.
  const banners = [];
  for (const { slot, message, advice } of problems) {
    if (slot == null) banners.push(element("p", "banner warn", sentence(message), " ", ...withCode(advice)));
  }
  byId("alarms").replaceChildren(...banners);
}
