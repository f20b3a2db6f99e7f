// Draws the charts and the events, and has what all drawing shares.
// Everything is set as text, never as markup, so a module's strings stay text.

const MAX_EVENTS = 100;

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export const toKilowatts = (watts) => (watts == null ? null : watts / 1000);
export const format = (value, decimals, unit) => (value == null ? "?" : `${value.toFixed(decimals)} ${unit}`);
export const formatPower = (watts) => format(toKilowatts(watts), 1, "kW");
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const formatEnergy = (wattHours) => format(wattHours == null ? null : wattHours * 3.6, 1, "kJ");

// Advice quotes commands in backticks.
export const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? element("code", "", part) : part));

export function addShape(svg, tag, attributes, text = "") {
  const node = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  svg.append(node);
}

// Empties the chart, and draws three levels and the two ends of its time. `y` gives a value's place.
export function drawAxes(svg, { low, high }, y, startLabel) {
  const { width, height } = svg.getBoundingClientRect();
  svg.replaceChildren();
  for (const value of [low, (low + high) / 2, high]) {
    addShape(svg, "line", { x1: 32, x2: width, y1: y(value), y2: y(value) });
    addShape(svg, "text", { x: 27, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  addShape(svg, "text", { x: 32, y: height - 2 }, startLabel);
  addShape(svg, "text", { x: width, y: height - 2, "text-anchor": "end" }, "now");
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

  drawAxes(svg, { low, high }, y, `${minutes} min ago`);
  addShape(svg, "path", { d: linePath(points, x, y) });
}

export function addEvents(events) {
  const list = byId("events");
  const timeFormat = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit", second: "2-digit", timeZoneName: "short" };
  for (const [, event] of events) {
    const time = new Date(event.time_ms).toLocaleString(undefined, timeFormat);
    list.prepend(element("li", event.severity, element("time", "", time), event.message));
  }
  while (list.children.length > MAX_EVENTS) list.lastElementChild.remove();
}
