// Signs in, asks for the state each second, and carries out the controls through Redfish.

import { addEvents, byId, drawChart, drawSlot, drawSummary, element } from "./view.js";

const STALE_AFTER_MS = 3000;
const SHELF = "/redfish/v1/PowerEquipment/PowerShelves/Shelf/Actions/Oem/Orv3Pmc";
const battery = (slot) => `/redfish/v1/Chassis/Shelf/PowerSubsystem/Batteries/${slot}`;
const main = document.querySelector("main");

let state = null;
let trend = [];
let lastEvent = 0;
let lastAnswer = performance.now();
let isSigningIn = false;

async function call(method, path, body, timeout = 15000) {
  const headers = { "X-Requested-With": "page", "Content-Type": "application/json" };
  if (sessionStorage.token) headers["X-Auth-Token"] = sessionStorage.token;
  const reply = await fetch(path, { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(timeout) });
  if (reply.ok) return reply;
  throw Object.assign(new Error((await reply.json()).error.message), { status: reply.status });
}

function askToSignIn(wanted) {
  isSigningIn = wanted;
  byId("sign-in").hidden = !wanted;
  main.hidden = byId("session").hidden = wanted;
}

function draw() {
  document.title = byId("title").textContent = `Battery shelf at rack address ${state.rack_address}`;
  byId("account").textContent = state.account?.name ?? "";
  byId("session").textContent = state.account ? "Sign out" : "Sign in";
  drawSummary(state);
  state.slots.forEach((slot) => drawSlot(byId("slots").children[slot.slot], slot));
  [...byId("slots").children].forEach((card, slot) => (card.hidden = slot >= state.slots.length));
  byId("volts").parentElement.hidden = !state.profile.measures_bus;
  const mayAct = state.profile.takes_commands && ["Operator", "Administrator"].includes(state.account?.role);
  byId("controls").hidden = !mayAct;
  if (!mayAct) document.querySelectorAll(".actions").forEach((actions) => (actions.hidden = true));
  drawChart(byId("volts"), trend.map(([second, volts]) => [second, volts]), state.second, [46, 52]);
  drawChart(byId("power"), trend.map(([second, , watts]) => [second, watts == null ? null : watts / 1000]), state.second, [0, 2]);
}

async function refresh() {
  // After a gap the daemon may have restarted, and numbered its events afresh.
  if (performance.now() - lastAnswer > STALE_AFTER_MS) [lastEvent, trend] = [0, []];
  try {
    state = await (await call("GET", `/page/state?after=${lastEvent}&since=${trend.at(-1)?.[0] ?? 0}`, undefined, 2500)).json();
  } catch (error) {
    if (error.status === 401) {
      sessionStorage.clear();
      askToSignIn(true);
    }
    return;
  }
  lastAnswer = performance.now();
  trend = [...trend, ...state.trend].filter(([second]) => state.second - second <= 600);
  if (lastEvent === 0) byId("events").replaceChildren();
  addEvents(state.events);
  lastEvent = state.events.at(-1)?.[0] ?? lastEvent;
  if (!isSigningIn) askToSignIn(false);
  draw();
}

function checkStaleness() {
  const age = performance.now() - lastAnswer;
  const isStale = age > STALE_AFTER_MS && !isSigningIn;
  byId("stale").hidden = !isStale;
  byId("stale").textContent = `The controller has not answered for ${Math.round(age / 1000)} s. What you see is stale.`;
  main.classList.toggle("stale", isStale);
}

// `request` gets the number that was typed, or null, and gives the method, the path and the body.
function control(label, warning, request, prompt) {
  const button = element("button", "", label);
  button.onclick = () => {
    const dialog = byId("confirm");
    const field = dialog.querySelector("input");
    dialog.querySelector("h2").textContent = label;
    dialog.querySelector("p").textContent = warning;
    dialog.querySelector("label").hidden = !prompt;
    dialog.querySelector("span").textContent = prompt ?? "";
    field.value = dialog.returnValue = "";
    dialog.onclose = async () => {
      if (dialog.returnValue !== "yes") return;
      const failure = await call(...request(field.value === "" ? null : Number(field.value))).then(() => null, (error) => error.message);
      const outcome = Object.assign(byId("outcome"), { hidden: false, className: `banner ${failure ? "bad" : "good"}` });
      outcome.textContent = `${label}: ${failure ?? "done"}`;
      clearTimeout(outcome.timer);
      outcome.timer = setTimeout(() => (outcome.hidden = true), 8000);
    };
    dialog.showModal();
  };
  return button;
}

function slotCard(slot) {
  const action = (name, body = {}) => () => ["POST", `${battery(slot)}/Actions/${name}`, body];
  const locate = () => ["PATCH", battery(slot), { LocationIndicatorActive: !state.slots[slot].locating }];
  const buttons = [
    control("Locate", `Starts or stops the blinking of slot ${slot}'s FAULT LED.`, locate),
    control("SOH test", `Queues a test of slot ${slot}, which discharges about 40 % of its pack.`, action("Battery.SelfTest")),
    control("Clear faults", `Clears slot ${slot}'s latched faults.`, action("Oem/Orv3Pmc.ClearFaults")),
    control("Reset", `Restarts slot ${slot}. It cannot back up the rack meanwhile.`, action("Battery.Reset", { ResetType: "ForceRestart" })),
  ];
  return element("article", "card slot", element("div", ""),
    element("details", "", element("summary", "", "Cell voltages"), element("div", "cell-list")),
    element("details", "actions", element("summary", "", "Actions"), element("div", "buttons", ...buttons)));
}

byId("slots").append(...[0, 1, 2, 3, 4, 5].map(slotCard));
byId("controls").lastElementChild.append(
  control("Forced discharge", "The BBUs carry the rack, which spends backup time.",
    (Seconds) => ["POST", `${SHELF}.ForcedDischarge`, { Seconds }], "Seconds, which also become the setting; empty for as is set"),
  control("Detach", "This shelf gives NO BACKUP until the time is up.",
    (Minutes) => ["POST", `${SHELF}.Detach`, { Minutes }], "Minutes, which also become the setting; empty for as is set"),
  control("Back to normal", "Ends a forced discharge or a detach.", () => ["POST", `${SHELF}.Resume`, {}]),
  control("Charge limit", "Overrides each BBU's charging current. 0 postpones charging.",
    (Amps) => ["POST", `${SHELF}.LimitCharge`, { Amps }], "Amperes, up to 5; empty for no limit"),
);

byId("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  try {
    const reply = await call("POST", "/redfish/v1/SessionService/Sessions", Object.fromEntries(new FormData(event.target)));
    Object.assign(sessionStorage, { token: reply.headers.get("X-Auth-Token"), session: reply.headers.get("Location") });
    event.target.reset();
    byId("sign-in-error").textContent = "";
    [isSigningIn, lastAnswer] = [false, performance.now()];
  } catch (error) {
    byId("sign-in-error").textContent = error.status === 401 ? "The name or the password is wrong." : error.message;
  }
};

byId("session").onclick = async () => {
  if (sessionStorage.session) await call("DELETE", sessionStorage.session).catch(() => {});
  sessionStorage.clear();
  byId("account").textContent = "";
  askToSignIn(true);
};

setInterval(checkStaleness, 500);
for (;;) {
  if (!isSigningIn) await refresh();
  await new Promise((resolve) => setTimeout(resolve, isSigningIn ? 100 : 1000));
}
