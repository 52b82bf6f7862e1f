// The home's page.

import { Charts } from "./charts.js";
import { flowPicture } from "./flow.js";
import { ask, bar, byId, capital, clockIn, dot, el, fill, keepFresh, number, pill, seconds, table, tile } from "./page.js";
import { homeCharts } from "./timeline.js";
import { ownerControls } from "./wishes.js";

const REFRESH_MS = 2000;
const CALLS_SHOWN = 4;
const KINDS = ["heat_pump", "water_heater", "pump", "battery", "pv", "thermostat", "meter", "contact"];
const CHART_HINT = "Dashed: planned or estimated";

let clock, drawnFor;
let allCalls = false;
const charts = new Charts(byId("charts"), (time) => {
  byId("cursor").textContent = time === null ? CHART_HINT : clock.full(time);
});
const refresh = keepFresh(draw, REFRESH_MS, "The gateway does not answer");
const controls = ownerControls(refresh);

byId("send-call").onclick = () => controls.change("api/demo", {}, "The aggregator has sent a call.");
byId("calls").onclick = ({ target }) => {
  if (target.dataset.call) controls.change("api/opt-out", { id: target.dataset.call }, "You have opted out.");
  if (target.dataset.more) (allCalls = true), refresh();
};

async function draw() {
  const state = await ask("api/state");
  if (!clock) byId("send-call").hidden = !(await ask("api/demo")).demo;
  if (clock?.zone !== state.timezone) clock = clockIn(state.timezone);
  document.querySelector("main").hidden = false;
  showHeader(state);
  fill(byId("tiles"), tiles(state));
  fill(byId("devices"), devices(state).map(([name, device]) => deviceRow(state, name, device)));
  fill(byId("flow"), flowPicture(flows(state)) ?? el("p.note", "No power flows, as far as the devices tell."));
  fill(byId("calls"), calls(state));
  fill(byId("savings"), savings(state));
  fill(byId("learned"), learned(state));
  byId("learned-card").hidden = !state.learned.facts.length;
  controls.show(state, clock);
  const occasion = JSON.stringify([state.plans, state.mode, state.wishes, Math.floor(seconds(state.time) / 300)]);
  if (occasion !== drawnFor) {
    charts.show(homeCharts(state, await ask("api/timeline"), clock));
    drawnFor = occasion;
  }
}

function showHeader(state) {
  document.title = `${state.site} · Hearthflex`;
  byId("site").textContent = state.site;
  byId("clock").textContent = seconds(state.time) ? clock.full(seconds(state.time)) : "";
  const released = state.wishes.paused ? "Paused" : "Own controls";
  const text = { planning: "Steering", dry_run: "Dry run", released }[state.mode];
  Object.assign(byId("mode"), { textContent: text, className: `pill ${state.mode === "planning" ? "good" : "warn"}` });
  const notes = [
    state.mode === "released" && `Every device runs on its own controls: ${state.reason}`,
    state.mode === "dry_run" && "This is a dry run: the page shows what would be done, and no device is steered",
    state.operator_limit_kw !== null && `The grid operator limits your devices to ${state.operator_limit_kw} kW`,
    ...state.warnings,
  ];
  fill(byId("banners"), notes.filter(Boolean).map((note) => el("p.banner.warn", `${capital(note)}.`)));
}

function devices(state) {
  const rank = ([, device]) => KINDS.indexOf(device.kind);
  return Object.entries(state.devices).sort((one, other) => rank(one) - rank(other));
}

function tiles(state) {
  const band = (name, unit) => `Kept at ${state.bands[name].map((bound) => +bound.toFixed(1)).join("–")} ${unit}`;
  const stores = devices(state).map(([name, { kind, reading }]) => {
    const label = state.labels[name];
    if (kind === "water_heater") return tile(label, kind, number(reading.temperature_c, 0), "°C", band(name, "°C"));
    if (kind === "pump") return tile(label, kind, number(reading.level_m, 2), "m", band(name, "m"));
    if (kind !== "battery") return null;
    const kw = reading.power_kw;
    const doing = Math.abs(kw) > 0.05 ? `${kw > 0 ? "Charging" : "Giving"} ${number(Math.abs(kw))} kW` : "At rest";
    return tile(label, kind, number(reading.soc && 100 * reading.soc, 0), "%", kw == null ? "No reading" : doing);
  });
  const hasRoom = devices(state).some(([, device]) => device.kind === "thermostat");
  const outdoors = state.outdoor_c === null ? "" : `Outdoors ${number(state.outdoor_c)} °C`;
  const direction = state.grid_kw === null ? "No reading" : state.grid_kw < -0.05 ? "Selling" : state.grid_kw > 0.05 ? "Buying" : "In balance";
  const sale = state.import_per_kwh === null ? "No price is known" : `Selling earns ${number(state.export_per_kwh, 2)}`;
  const week = state.savings.week;
  return [
    hasRoom && tile("Room", "heat_pump", number(state.room_c), "°C", outdoors),
    stores,
    tile("Grid", "meter", number(state.grid_kw && Math.abs(state.grid_kw)), "kW", direction),
    tile("Price", "price", number(state.import_per_kwh, 2), `${state.currency}/kWh`, sale),
    tile("Saved in 7 days", "good", number(week.hours ? week.saved : null, 2), state.currency, "An estimate"),
  ];
}

function deviceRow(state, name, { kind, reading, health, cause }) {
  const power = reading.power_kw == null ? null : `${number(reading.power_kw)} kW`;
  const figure = kind === "thermostat" && reading.temperature_c != null ? `${number(reading.temperature_c)} °C` : power;
  const why = state.why[name];
  const row = el(
    "li",
    dot(kind === "thermostat" || kind === "contact" ? "load" : kind),
    el("b", state.labels[name]),
    el("div.text", el("p.why", why.replace(/(\d) (?=%|°C|kW|m\b)/g, "$1\u00a0")), cause && !why.includes(cause) ? el("p.fault", `${capital(cause)}.`) : null),
    el("span.reading", figure, health === "ok" ? pill("OK", "good") : pill(capital(health.replaceAll("_", " ")), "bad")),
  );
  row.dataset.device = name;
  return row;
}

function flows(state) {
  const parts = devices(state)
    .filter(([, { reading }]) => reading.power_kw != null)
    .map(([name, { kind, reading }]) => ({
      label: kind === "meter" ? "Grid" : state.labels[name],
      colour: kind,
      kw: ["meter", "pv"].includes(kind) ? -reading.power_kw : reading.power_kw,
    }));
  // While a device is silent, its power cannot be told from the household's.
  const rest = state.grid_kw === null ? 0 : -parts.reduce((total, part) => total + part.kw, 0);
  return [...parts, { label: state.load_kw === null ? "The rest" : "Household", colour: "load", kw: state.load_kw ?? rest }];
}

function calls(state) {
  const now = seconds(state.time);
  const isOpen = (call) => ["accepted", "partial"].includes(call.status) && seconds(call.end) > now;
  const newest = [...state.calls].reverse();
  const shown = newest.filter((call, at) => allCalls || at < CALLS_SHOWN || isOpen(call));
  if (!shown.length) return el("li", el("p", "No aggregator has asked this home for help in the last week."));
  const more = el("button", `Show all ${newest.length}`);
  more.dataset.more = "all";
  return [shown.map((call) => callRow(call, isOpen(call), now)), shown.length < newest.length && el("li", more)];
}

function callRow(call, open, now) {
  const [start, end] = [seconds(call.start), seconds(call.end)];
  const kw = call.committed_kw || call.kind === "limit" ? `${number(call.committed_kw)} kW` : "";
  const title = { reduce: `Draw ${kw} less`, increase: `Draw ${kw} more`, limit: `Stay under ${kw}` }[call.kind];
  const taken = ["accepted", "partial"].includes(call.status);
  const status = open ? (start <= now ? "Running" : "Coming") : taken ? "Done" : capital(call.status);
  const optOut = el("button", "Opt out");
  optOut.dataset.call = call.id;
  const delivered = `${number(call.delivered_kwh, 2)} of ${number(call.committed_kwh, 2)} kWh delivered`;
  return el(
    "li",
    el("div.spread", el("b", taken || call.committed_kw ? title : `Call to ${call.kind}`), pill(status, taken ? "good" : "")),
    el("p", `${clock.full(start)}–${clock.time(end)} · ${call.id}`),
    call.reason ? el("p", `${capital(call.reason)}.`) : null,
    call.committed_kwh > 0 && [bar(call.delivered_kwh / call.committed_kwh, "call"), el("p", delivered, open && " so far")],
    open && optOut,
  );
}

function savings(state) {
  if (!state.savings.ever.hours) return el("p.note", "It needs the meter and prices for a few minutes first.");
  const spans = { today: "Today", week: "Last 7 days", month: "Last 30 days", ever: "Since the start" };
  const hours = Object.keys(spans).map((span) => state.savings[span].hours);
  const telling = Object.entries(spans).filter((_, at) => !at || hours[at] !== hours[at + 1]);
  const rows = telling.map(([span, label]) => {
    const { bill, saved } = state.savings[span];
    return [label, number(bill, 2), el(saved > 0 ? "b.good" : "b", number(saved, 2))];
  });
  return table([state.currency, "Bill", "Saved"], rows);
}

function learned(state) {
  const { facts, fitted_at: fitted } = state.learned;
  const names = [...new Set(facts.map((fact) => fact.device))];
  const heats = (name) => state.devices[name].kind === "heat_pump";
  const tables = names.map((name) =>
    table(
      [heats(name) ? "House and heat pump" : state.labels[name], ""],
      facts.filter((fact) => fact.device === name).map((fact) => [fact.label, `${fact.value} ${fact.unit}`]),
    ),
  );
  const note = fitted
    ? `The house's model was last fitted on ${clock.full(seconds(fitted))}.`
    : "Each figure starts as a guess from the nameplate, and settles within a few days.";
  return [tables, el("p.note", note)];
}
