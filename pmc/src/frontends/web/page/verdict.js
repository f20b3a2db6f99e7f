// Answers the person on call: is the rack safe, for how long, what limits that, which unit, and what to do.

import { byId, element, formatPower, sentence, withCode } from "./view.js";

const LOADS = {
  measured: "The whole rack draws",
  // In a sag the PSUs still give a part, which only a PSU shelf can tell.
  measuredByBbus: "The BBUs together carry",
  reported: "The rack monitor reports a load of",
  design: "This assumes the rack's design load,",
};
// More would push the rest off a phone's first screen. The cards below have them all.
const MOST_LINES = 3;
// Units that were told one after another end a moment apart, and still share a line.
const SAME_END_SECONDS = 5;

function timeLeft(reserve) {
  if (reserve?.time_left_s == null) return "an unknown time";
  return `${reserve.time_is_estimate ? "about " : ""}${reserve.time_left_s} s`;
}

// With mains, the question is what an outage would do.
function readiness({ reserve, redundancy_lost, problems, alarms }) {
  if (reserve.time_left_s === 0) {
    return { tone: "bad", flag: "NO BACKUP", headline: "No backup: an outage would drop the rack" };
  }
  if (reserve.time_left_s == null) return { tone: "warn", headline: "On mains, but the backup is not known" };
  const backup = `${timeLeft(reserve)} of backup`;
  if (alarms.some((alarm) => alarm.kind === "siren_too_late")) {
    return { tone: "warn", headline: `At risk: only ${backup}` };
  }
  if (reserve.survives_one_more_failure === false) {
    return { tone: "warn", headline: `At risk: ${backup}, and no BBU to spare` };
  }
  if (redundancy_lost.asserted || problems.length > 0) {
    return { tone: "warn", headline: `Safe for now: on mains, with ${backup}` };
  }
  return { tone: "good", headline: `Safe: on mains, with ${backup}` };
}

function ofBatteries({ power, shelf }) {
  const { reserve } = shelf;
  if (power === "battery") {
    const flag = `ON BATTERY${reserve.time_left_s == null ? "" : `, ${reserve.time_left_s} s`}`;
    const action = "Restore the mains, or shut the load down in that time.";
    return { tone: "bad", flag, headline: `On battery: the rack drops in ${timeLeft(reserve)}`, action };
  }
  if (power === "unknown") {
    const action = "Check the mains and the rack itself.";
    return { tone: "warn", flag: "UNKNOWN", headline: "It is not known whether the rack has power", action };
  }
  const verdict = readiness(shelf);
  if (power === "mains" || verdict.tone === "bad") return verdict;
  const backup = `${timeLeft(reserve)} of backup`;
  if (power === "shave") return { tone: "warn", flag: "Shaving", headline: `Peak shaving: mains are on, with ${backup}` };
  return { tone: verdict.tone, headline: `SOH test: mains are on, with ${backup}` };
}

// PSUs and capacitors know of the backup only what the battery shelves tell the chain.
function ofOtherModules({ power, shelf, capacity_w, output_w, profile }) {
  const action = "Restore the mains.";
  if (power === "battery") {
    const where = "A battery shelf's page has the time that is left.";
    return { tone: "bad", flag: "ON BATTERY", headline: "The rack is on battery", action: `${action} ${where}` };
  }
  if (shelf.mains === false) return { tone: "bad", flag: "NO MAINS", headline: "The PSUs have no mains", action };
  if (capacity_w === 0) return { tone: "bad", flag: "NO OUTPUT", headline: "No PSU feeds the bus" };
  if (capacity_w != null && output_w > capacity_w) {
    const headline = `The PSUs are overloaded: ${formatPower(output_w)} of ${formatPower(capacity_w)}`;
    return { tone: "bad", flag: "OVERLOAD", headline, action: "Lower the load, or put more PSUs into service." };
  }
  const doing = { shave: " The BBUs are peak shaving.", test: " A BBU is in its SOH test." }[power] ?? "";
  if (shelf.problems.length > 0) return { tone: "warn", headline: `This shelf needs attention.${doing}` };
  return { tone: "good", headline: `Every ${profile.noun} is sound.${doing}` };
}

function verdictOf(state) {
  if (state.power === "dead") {
    const action = state.shelf.mains ? "The PSUs have mains: look for a short or an overload." : "Restore the mains.";
    return { tone: "bad", flag: "RACK DOWN", headline: "The rack is down: the bus is dead", action };
  }
  return state.shelf.reserve ? ofBatteries(state) : ofOtherModules(state);
}

function facts({ power, shelf: { reserve, mains }, limit }) {
  if (!reserve || power === "dead") return "";
  const source = reserve.load_source === "measured" && mains == null ? "measuredByBbus" : reserve.load_source;
  const load = `${LOADS[source]} ${formatPower(reserve.load_w)}.`;
  if (!limit) return load;
  const aside = reserve.limited_by === "time_limit" ? ", not by their charge" : "";
  return `Limited by ${limit}${aside}. ${load}`;
}

// Gives one line for all the entries that have the same `detail`.
function grouped(entries) {
  const groups = new Map();
  for (const entry of entries) groups.set(entry.detail, [...(groups.get(entry.detail) ?? []), entry]);
  return [...groups.values()];
}

function problemLine([first, ...others]) {
  const slots = others.map((other) => other.slot).filter((slot) => slot != null);
  const likewise = slots.length > 0 ? `; likewise slot ${slots.join(", ")}` : "";
  const what = element("b", "", sentence(`${first.message.replaceAll("_", " ")}${likewise}`));
  return element("li", "", what, " ", ...withCode(first.detail));
}

function overrideLine(group) {
  const slots = group.map((entry) => entry.slot).join(", ");
  const subject = group.length > 1 ? `Each of slots ${slots}` : `Slot ${slots}`;
  return element("li", "override", `${subject} ${group[0].message}.`);
}

function isAlike(one, other) {
  const effect = ({ message }) => message.slice(0, message.lastIndexOf(","));
  const gap = Math.abs(one.ends_in_s - other.ends_in_s);
  return effect(one) === effect(other) && one.end === other.end && gap <= SAME_END_SECONDS;
}

function lines({ shelf, slots }) {
  const problems = shelf.problems.map((problem) => ({ ...problem, detail: problem.advice }));
  const all = grouped(problems).map(problemLine);
  const shown = all.slice(0, MOST_LINES);
  if (all.length > MOST_LINES) shown.push(element("li", "", `And ${all.length - MOST_LINES} more, below.`));

  const overrides = [];
  for (const { slot, overrides: inForce } of slots) {
    for (const override of inForce) {
      const twin = overrides.find((other) => isAlike(override, other));
      overrides.push({ ...override, slot, detail: twin?.detail ?? override.message });
    }
  }
  return [...shown, ...grouped(overrides).map(overrideLine)];
}

// Returns what the tab's title should begin with, if anything.
export function drawVerdict(state) {
  const { tone, flag, headline, action } = verdictOf(state);
  const parts = [element("h2", "", headline)];
  if (state.shelf.pls.asserted) parts.push(element("p", "bad-text", "The power loss siren is sounding."));
  if (action) parts.push(element("p", "action", action));
  parts.push(element("p", "facts", facts(state)), element("ul", "", ...lines(state)));
  byId("verdict").className = `card ${tone}`;
  byId("verdict").replaceChildren(...parts);
  return flag;
}
