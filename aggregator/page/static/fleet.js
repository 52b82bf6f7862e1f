// The fleet's page. Times are the browser's.

import { Charts } from "./charts.js";
import { ask, bar, byId, capital, clockIn, el, fill, keepFresh, number, pill, seconds, table, tile } from "./page.js";

const REFRESH_MS = 2000;
const SLOT_S = 300;
const percent = (share) => `${number(100 * share, 0)} %`;
const change = (share) => `${share >= 0.0005 ? "+" : ""}${number(100 * share)} %`;
const METRICS = {
  ppr: ["Power payback", "The rise of the fleet's peak", change],
  epr: ["Energy payback", "Drawn afterwards, of what was moved", percent],
  tecr: ["Total energy change", "Before, in and after the call", change],
  coincidence_factor: ["Coincidence factor", "The fleet's peak over the homes' peaks", (x) => number(x, 2)],
  cmr: ["Constant to maximum", "Of the flexibility, what a constant offer uses", percent],
  idp: ["Homes affected", "Those whose running time changed", percent],
  add: ["Disruption", "In an affected home", (x) => `${number(x, 0)} min`],
  apc: ["Contribution", "Of an affected home", (x) => `${number(x, 2)} kW`],
  pocv: ["Comfort variation", "The share of homes that would notice", percent],
};

const clock = clockIn(Intl.DateTimeFormat().resolvedOptions().timeZone);
const chartsIn = (name) =>
  new Charts(byId(`${name}-charts`), (time) => (byId(`${name}-cursor`).textContent = time ? clock.full(time) : ""));
const [callCharts, trailCharts] = ["call", "trail"].map(chartsIn);
let chosen;
const refresh = keepFresh(draw, REFRESH_MS, "The aggregator does not answer");

byId("calls").onclick = ({ target }) => {
  chosen = target.closest("button")?.dataset.call ?? chosen;
  refresh();
};

async function draw() {
  const fleet = await ask("api/state");
  const now = fleet.time ? seconds(fleet.time) : 0;
  const call = fleet.calls.find(({ id }) => id === chosen) ?? fleet.calls[0];
  const count = Object.values(fleet.presence).reduce((total, homes) => total + homes);
  document.querySelector("main").hidden = false;
  document.title = `${fleet.id} · Hearthflex`;
  byId("fleet").textContent = `fleet ${fleet.id}`;
  byId("clock").textContent = now ? clock.full(now) : "";
  const [textContent, tone] = fleet.connected ? ["Connected", "good"] : ["No broker", "bad"];
  Object.assign(byId("mode"), { textContent, className: `pill ${tone}` });
  fill(byId("tiles"), tiles(fleet, count));
  const none = el("li", el("p", "No call has been made. Make one with: hearthflex aggregator call"));
  fill(byId("calls"), call ? fleet.calls.map((each) => callRow(each, each === call)) : none);
  fill(byId("homes"), homes(fleet.homes));
  byId("homes-note").textContent = count > fleet.homes.length ? `${fleet.homes.length} of ${count}, faults first` : "";
  byId("call-card").hidden = byId("metrics-card").hidden = !call;
  if (call) showCall(call, now);
  showTrail(fleet, now);
}

function tiles(fleet, count) {
  const absent = Object.entries(fleet.presence).filter(([presence]) => presence !== "online");
  const note = absent.map(([presence, homes]) => `${homes} ${presence}`).join(", ") || "All are heard";
  const last = fleet.calls.find((call) => call.delivered_share !== null);
  return [
    tile("Homes online", "good", `${fleet.presence.online}`, `of ${count}`, note),
    tile("Drawing", "meter", number(fleet.power_kw), "kW", "By the last meter slots"),
    tile("Can draw less", "battery", number(fleet.up_kw), "kW", "On offer now"),
    tile("Can draw more", "water_heater", number(fleet.down_kw), "kW", "On offer now"),
    tile("Delivered", "call", number(last && 100 * last.delivered_share, 0), "%", last ? `Of the call ${last.id}` : "No call yet"),
  ];
}

const span = (call) => `${clock.full(seconds(call.start))}–${clock.time(seconds(call.end))}`;
const title = (call) => `${number(call.requested_kw)} kW ${call.kind === "reduce" ? "less" : "more"}`;

function callRow(call, shown) {
  const failed = ["declined", "cancelled"].includes(call.outcome);
  const tone = failed ? "warn" : call.state === "settled" ? "" : "good";
  const button = el(
    "button",
    el("div.spread", el("b", `${call.id}: ${title(call)}`), pill(capital(failed ? call.outcome : call.state), tone)),
    el("p", span(call)),
    call.delivered_share !== null && [
      bar(call.delivered_share, "call"),
      el("p", `${number(call.delivered_kwh, 2)} of ${number(call.committed_kwh, 2)} kWh delivered`),
    ],
  );
  button.dataset.call = call.id;
  button.setAttribute("aria-pressed", shown);
  return el("li", button);
}

function showCall(call, now) {
  byId("call-title").textContent = `Call ${call.id}: delivery against its target`;
  const again = call.redispatches ? `, and shared out again ${call.redispatches === 1 ? "once" : `${call.redispatches} times`}` : "";
  byId("call-summary").textContent =
    `${span(call)}: ${number(call.committed_kw)} of ${number(call.requested_kw)} kW are committed, ` +
    `on ${call.homes_holding} homes by the ${call.strategy} strategy${again}.`;
  const known = Object.entries(METRICS).filter(([key]) => call.metrics[key] != null);
  const metric = ([key, [name, meaning, style]]) =>
    el("li.spread", el("div", name, el("p", meaning)), el("b", style(call.metrics[key])));
  fill(byId("metrics"), known.length ? known.map(metric) : el("li", el("p", "They come with the meters' readings.")));

  const rows = [...call.slots, ...call.power];
  const times = [...new Set(rows.flatMap((row) => [seconds(row.start), seconds(row.end)]))].sort((a, b) => a - b);
  byId("call-charts").hidden = !times.length;
  if (!times.length) return;
  const along = (slots, key, outside = null) => {
    const spans = slots.map((slot) => [seconds(slot.start), seconds(slot.end), slot[key]]);
    return times.map((time) => (spans.find(([start, end]) => start <= time && time < end) ?? [0, 0, outside])[2]);
  };
  const delivery = [
    { label: "Delivered", colour: "call", values: along(call.slots, "delivered_kw"), from: times.map(() => 0), fill: 0.6, width: 0 },
    { label: "Held by the homes", colour: "load", values: along(call.slots, "held_kw", 0), step: true, dash: true },
    { label: "Target", colour: "meter", values: along(call.slots, "target_kw", 0), step: true },
  ];
  const power = [
    { label: "Forecast without it", colour: "load", values: closed(along(call.power, "forecast_kw")), step: true, dash: true },
    { label: "Metered", colour: "water_heater", values: closed(along(call.power, "metered_kw")), step: true, fill: 0.12 },
  ];
  callCharts.show({
    times,
    now,
    clock,
    spans: [{ start: seconds(call.start), end: seconds(call.end) }],
    panels: [
      { id: "delivery", title: "Delivery, kW", height: 170, decimals: 1, zero: true, lines: delivery },
      call.power.length && { id: "power", title: "The fleet's power, kW", height: 150, decimals: 1, zero: true, lines: power },
    ].filter(Boolean),
  });
}

/** A stepped line needs a point at the end of its last step. */
const closed = (values) => values.map((value, at) => value ?? values[at - 1] ?? null);

function showTrail({ trail, calls }, now) {
  byId("trail-note").hidden = !(byId("trail-charts").hidden = trail.length < 2);
  if (trail.length < 2) return;
  const along = (value) => [...trail, trail.at(-1)].map(value);
  const times = [...trail.map(({ time }) => seconds(time)), seconds(trail.at(-1).time) + SLOT_S];
  // A meter tells of a slot once it has ended.
  const metered = along((moment, at) => (trail[at + 1] ?? moment).power_kw);
  const drawn = metered.map((kw) => kw ?? 0);
  const reach = (label, colour, key, sign) => {
    const shown = along((moment) => moment[key]);
    return { label, colour, shown, values: shown.map((kw, at) => drawn[at] + sign * kw), from: drawn, fill: 0.35, width: 0 };
  };
  const lines = [
    reach("Can draw more", "water_heater", "down_kw", 1),
    reach("Can draw less", "battery", "up_kw", -1),
    { label: "Drawing", colour: "meter", values: metered, step: true },
  ];
  const spans = calls.filter((call) => call.committed_kw).map((call) => ({ start: seconds(call.start), end: seconds(call.end) }));
  trailCharts.show({ times, now, clock, spans, panels: [{ id: "trail", title: "kW", height: 160, decimals: 1, zero: true, lines }] });
}

function homes(list) {
  const row = (home) => [
    [home.id, home.last_fault ? el("p.fault", home.last_fault) : null],
    pill(capital(home.presence), home.presence === "online" ? "good" : "bad"),
    ...[home.presence === "online" ? home.power_kw : null, home.up_kw, home.down_kw].map((kw) => number(kw, 2)),
  ];
  return table(["Home", "", "Draws, kW", "Can less", "Can more"], list.map(row));
}
