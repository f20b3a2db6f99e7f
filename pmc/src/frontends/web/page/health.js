// Draws each pack's health over time: the results of its SOH tests, and its figure now.

import { addShape, byId, drawAxes, element, format } from "./view.js";

const DAY_MS = 86400e3;
const LEAST_SPAN_MS = 90 * DAY_MS;

const dateOf = (timeMs) => new Date(timeMs).toISOString().slice(0, "YYYY-MM-DD".length);

export function monthAfter(days) {
  return days == null ? "?" : dateOf(Date.now() + days * DAY_MS).slice(0, "YYYY-MM".length);
}

// A result goes with the pack, so one that was taken in another slot counts, and a former pack's does not.
function pointsOf(slot, results, nowMs) {
  const own = results.filter((result) => (slot.serial ? result.serial === slot.serial : result.slot === slot.slot));
  const points = [...own, { time_ms: nowMs, health_percent: slot.health_percent }];
  return points.filter((point) => point.health_percent != null);
}

function legend({ slot, points }) {
  const [first] = points;
  const change = points.at(-1).health_percent - first.health_percent;
  const direction = change > 0 ? "up" : "down";
  const since = change === 0 ? "" : `, ${direction} from ${first.health_percent} % on ${dateOf(first.time_ms)}`;
  const end = slot.pack?.days_left == null ? "" : `, worn out by ${monthAfter(slot.pack.days_left)}`;
  return element("li", `series-${slot.slot}`, `Slot ${slot.slot}: ${format(slot.health_percent, 0, "%")}${since}${end}`);
}

export function drawHealth({ slots, now_ms, profile }, results) {
  const all = slots.filter((slot) => slot.present).map((slot) => ({ slot, points: pointsOf(slot, results, now_ms) }));
  const series = all.filter(({ points }) => points.length > 0);
  byId("health").hidden = profile.kind !== "battery" || series.length === 0;
  if (byId("health").hidden) return;

  const svg = byId("health").querySelector("svg");
  const { width, height } = svg.getBoundingClientRect();
  const points = series.flatMap((each) => each.points);
  const values = points.map((point) => point.health_percent);
  const low = 10 * Math.floor(Math.min(80, ...values) / 10);
  const high = 10 * Math.ceil(Math.max(100, ...values) / 10);
  const startMs = Math.min(now_ms - LEAST_SPAN_MS, ...points.map((point) => point.time_ms));
  const x = (timeMs) => 36 + ((timeMs - startMs) / (now_ms - startMs)) * (width - 42);
  const y = (value) => 6 + ((high - value) / (high - low)) * (height - 26);

  drawAxes(svg, { low, high }, y, dateOf(startMs));
  for (const { slot, points } of series) {
    const places = points.map((point) => [x(point.time_ms), y(point.health_percent)]);
    addShape(svg, "path", { class: `series-${slot.slot}`, d: `M${places.join("L")}` });
    for (const [cx, cy] of places) addShape(svg, "circle", { class: `series-${slot.slot}`, cx, cy, r: 3 });
  }
  byId("health").querySelector("ul").replaceChildren(...series.map(legend));
  byId("health").querySelector("small").hidden = results.length > 0;
}
