// Signs in, asks for the state each second, and carries out the controls through Redfish.

import { drawChain } from "./chain.js";
import { drawHealth } from "./health.js";
import { drawSlot } from "./slot.js";
import { drawSummary } from "./tiles.js";
import { drawVerdict } from "./verdict.js";
import { addEvents, byId, drawChart, element, toKilowatts } from "./view.js";

const STALE_AFTER_MS = 3000;
const REFRESH_TIMEOUT_MS = 2500;
const RESULT_SHOWN_MS = 8000;
const HEALTH_PERIOD_MS = 300000;
const TREND_SECONDS = 600;
const MAX_SLOTS = 6;
const SHELF_ACTIONS = "/redfish/v1/PowerEquipment/PowerShelves/Shelf/Actions/Oem/Orv3Pmc";
const main = document.querySelector("main");

let state = null;
let trend = [];
let testResults = [];
let nextHealthTime = 0;
// The control whose dialog is open.
let askedControl = null;
let lastEventId = 0;
let lastReplyTime = performance.now();
let isSigningIn = false;
let resultTimer;

// Throws unless the reply is a success. An error from the daemon carries the HTTP `status`.
async function request(method, path, body, timeoutMs = 30000) {
  // With X-Requested-With, the daemon sends no challenge that would open the browser's own sign-in dialog.
  const headers = { "X-Requested-With": "page", "Content-Type": "application/json" };
  if (sessionStorage.token) headers["X-Auth-Token"] = sessionStorage.token;
  const signal = AbortSignal.timeout(timeoutMs);
  const reply = await fetch(path, { method, headers, body: body && JSON.stringify(body), signal });
  if (reply.ok) return reply;
  const details = await reply.json();
  const error = new Error(details.error.message);
  error.status = reply.status;
  throw error;
}

function showSignIn(isShown) {
  isSigningIn = isShown;
  byId("sign-in").hidden = !isShown;
  byId("session").hidden = isShown;
  main.hidden = isShown;
}

// Shows those of a panel's buttons that are named, and the panel only if it has any.
function showControls(panel, names) {
  panel.hidden = names.length === 0;
  for (const button of panel.querySelectorAll("button")) button.hidden = !names.includes(button.name);
}

function draw() {
  const title = `${state.profile.shelf} at rack address ${state.rack_address}`;
  const flag = drawVerdict(state);
  document.title = flag ? `${flag} · ${title}` : title;
  byId("title").textContent = title;
  byId("account").textContent = state.account?.name ?? "";
  byId("session").textContent = state.account ? "Sign out" : "Sign in";
  drawChain(state);
  drawSummary(state);
  drawHealth(state, testResults);
  drawHazard();

  const mayAct = ["Operator", "Administrator"].includes(state.account?.role);
  const cards = [...byId("slots").children];
  for (const slot of state.slots) {
    drawSlot(cards[slot.slot], slot, state);
    showControls(cards[slot.slot].querySelector(".actions"), mayAct && slot.present ? slot.controls : []);
  }
  for (const [slot, card] of cards.entries()) card.hidden = slot >= state.slots.length;
  showControls(byId("controls"), mayAct ? state.profile.controls : []);
  byId("volts").parentElement.hidden = !state.profile.measures_bus;

  const voltage = trend.map(({ second, volts }) => ({ second, value: volts }));
  const power = trend.map(({ second, watts }) => ({ second, value: toKilowatts(watts) }));
  drawChart(byId("volts"), voltage, state.second, { low: 46, high: 52 });
  // The load of PSUs is drawn against what they could give.
  drawChart(byId("power"), power, state.second, { low: 0, high: Math.max(2, toKilowatts(state.capacity_w)) });
}

async function refreshHealth() {
  nextHealthTime = performance.now() + HEALTH_PERIOD_MS;
  const results = await request("GET", "/page/state?health=1").then((reply) => reply.json(), () => null);
  if (results) testResults = results.map(([, event]) => event);
}

async function refresh() {
  // After a gap the daemon may have restarted, and numbered its events afresh.
  if (performance.now() - lastReplyTime > STALE_AFTER_MS) {
    lastEventId = 0;
    trend = [];
    nextHealthTime = 0;
  }
  try {
    const path = `/page/state?after=${lastEventId}&since=${trend.at(-1)?.second ?? 0}`;
    const reply = await request("GET", path, undefined, REFRESH_TIMEOUT_MS);
    state = await reply.json();
  } catch (error) {
    if (error.status === 401) {
      sessionStorage.clear();
      showSignIn(true);
    }
    return;
  }
  lastReplyTime = performance.now();

  for (const [second, volts, watts] of state.trend) trend.push({ second, volts, watts });
  trend = trend.filter((point) => state.second - point.second <= TREND_SECONDS);
  const hasNewResult = state.events.some(([, event]) => event.kind === "soh_result");
  if (hasNewResult || performance.now() >= nextHealthTime) refreshHealth();
  if (lastEventId === 0) byId("events").replaceChildren();
  addEvents(state.events);
  for (const [id] of state.events) lastEventId = id;
  if (!isSigningIn) showSignIn(false);
  draw();
}

function checkStaleness() {
  const age = performance.now() - lastReplyTime;
  const isStale = age > STALE_AFTER_MS && !isSigningIn;
  const seconds = Math.round(age / 1000);
  byId("stale").hidden = !isStale;
  byId("stale").textContent = `The controller has not answered for ${seconds} s. What you see is stale.`;
  main.classList.toggle("stale", isStale);
  if (isStale) document.title = `NO ANSWER · ${byId("title").textContent}`;
}

function showWaiting(label) {
  clearTimeout(resultTimer);
  Object.assign(byId("outcome"), { hidden: false, className: "banner", textContent: `${label}: reading back…` });
}

function showResult(label, failure) {
  const banner = byId("outcome");
  banner.hidden = false;
  banner.className = `banner ${failure ? "bad" : "good"}`;
  banner.textContent = `${label}: ${failure ?? "done"}`;
  clearTimeout(resultTimer);
  // A failure says what to do, so it stays until it is clicked away.
  if (!failure) resultTimer = setTimeout(() => (banner.hidden = true), RESULT_SHOWN_MS);
}

// Drawn with every state, since the mains may fail while the dialog is open.
function drawHazard() {
  const hazard = askedControl?.hazard?.();
  const banner = byId("confirm").querySelector(".hazard");
  banner.hidden = !hazard;
  banner.textContent = hazard ?? "";
}

function confirmAndSend(control) {
  const { label, effect, prompt, send } = control;
  askedControl = control;
  drawHazard();
  const dialog = byId("confirm");
  const field = dialog.querySelector("input");
  dialog.querySelector("h2").textContent = label;
  dialog.querySelector(".effect").textContent = effect;
  dialog.querySelector("label").hidden = !prompt;
  dialog.querySelector("span").textContent = prompt ?? "";
  field.value = "";
  // The dialog is reused, and must not keep the last "yes".
  dialog.returnValue = "";
  dialog.onclose = async () => {
    if (dialog.returnValue !== "yes") return;
    const number = field.value === "" ? null : Number(field.value);
    showWaiting(label);
    const failure = await send(number).then(() => null, (error) => error.message);
    showResult(label, failure);
  };
  dialog.showModal();
}

// A control's `name` is the one by which the daemon lists it.
// One with a `prompt` asks for a number. `send` gets that number, or null, and makes the request.
// `hazard` gives the daemon's warning, if the control could drop the rack just now.
function controlButton(control) {
  const button = element("button", "", control.label);
  button.name = control.name;
  button.onclick = () => confirmAndSend(control);
  return button;
}

function slotControls(slot) {
  const unit = () => `/redfish/v1${state.slots[slot].path}`;
  return [
    {
      name: "Locate",
      label: "Locate",
      effect: `Starts or stops the blinking of slot ${slot}'s FAULT LED.`,
      send: () => request("PATCH", unit(), { LocationIndicatorActive: !state.slots[slot].locating }),
    },
    {
      name: "SelfTest",
      label: "SOH test",
      effect: `Queues a test of slot ${slot}, which discharges about 40 % of its pack.`,
      send: () => request("POST", `${unit()}/Actions/Battery.SelfTest`, {}),
    },
    {
      name: "ClearFaults",
      label: "Clear faults",
      effect: `Clears slot ${slot}'s latched faults.`,
      send: () => request("POST", `${unit()}/Actions/Oem/Orv3Pmc.ClearFaults`, {}),
    },
    {
      name: "Reset",
      label: "Reset",
      effect: `Restarts slot ${slot}. It cannot discharge meanwhile.`,
      hazard: () => state.slots[slot].reset_warning,
      send: () => request("POST", `${unit()}/Actions/Battery.Reset`, { ResetType: "ForceRestart" }),
    },
  ];
}

const SHELF_CONTROLS = [
  {
    name: "ForcedDischarge",
    label: "Forced discharge",
    effect: "The BBUs carry the rack, which spends backup time.",
    prompt: "Seconds, which also become the setting; empty for as is set",
    send: (seconds) => request("POST", `${SHELF_ACTIONS}.ForcedDischarge`, { Seconds: seconds }),
  },
  {
    name: "Detach",
    label: "Detach",
    effect: "This shelf gives NO BACKUP until the time is up.",
    hazard: () => state.detach_warning,
    prompt: "Minutes, which also become the setting; empty for as is set",
    send: (minutes) => request("POST", `${SHELF_ACTIONS}.Detach`, { Minutes: minutes }),
  },
  {
    name: "Resume",
    label: "Back to normal",
    effect: "Ends a forced discharge or a detach.",
    send: () => request("POST", `${SHELF_ACTIONS}.Resume`, {}),
  },
  {
    name: "LimitCharge",
    label: "Charge limit",
    effect: "Overrides each BBU's charging current. 0 postpones charging.",
    prompt: "Amperes, up to 5; empty for no limit",
    send: (amps) => request("POST", `${SHELF_ACTIONS}.LimitCharge`, { Amps: amps }),
  },
];

function slotCard(slot) {
  const readings = element("div", "");
  const cells = element("details", "cell-details", element("summary", "", "Cell voltages"));
  cells.append(element("div", "cell-list"));
  const buttons = element("div", "buttons", ...slotControls(slot).map(controlButton));
  const actions = element("details", "actions", element("summary", "", "Actions"), buttons);
  return element("article", "card slot", readings, cells, actions);
}

async function signIn(event) {
  event.preventDefault();
  try {
    const credentials = Object.fromEntries(new FormData(event.target));
    const reply = await request("POST", "/redfish/v1/SessionService/Sessions", credentials);
    sessionStorage.token = reply.headers.get("X-Auth-Token");
    sessionStorage.session = reply.headers.get("Location");
    event.target.reset();
    byId("sign-in-error").textContent = "";
    isSigningIn = false;
    lastReplyTime = performance.now();
  } catch (error) {
    const message = error.status === 401 ? "The name or the password is wrong." : error.message;
    byId("sign-in-error").textContent = message;
  }
}

async function signOut() {
  if (sessionStorage.session) await request("DELETE", sessionStorage.session).catch(() => {});
  sessionStorage.clear();
  byId("account").textContent = "";
  showSignIn(true);
}

for (let slot = 0; slot < MAX_SLOTS; slot++) byId("slots").append(slotCard(slot));
byId("controls").lastElementChild.append(...SHELF_CONTROLS.map(controlButton));
byId("sign-in").onsubmit = signIn;
byId("outcome").onclick = () => (byId("outcome").hidden = true);
byId("session").onclick = signOut;

setInterval(checkStaleness, 500);
for (;;) {
  if (!isSigningIn) await refresh();
  await new Promise((resolve) => setTimeout(resolve, isSigningIn ? 100 : 1000));
}
