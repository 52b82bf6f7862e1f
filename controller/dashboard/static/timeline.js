// The home's charts: which lines stand in which panel.

import { stacked } from "./charts.js";
import { seconds } from "./page.js";

export function homeCharts(state, line, clock) {
  const kind = (name) => state.devices[name].kind;
  const taken = state.calls.filter((call) => ["accepted", "partial"].includes(call.status) || call.committed_kwh);
  const powers = Object.entries(line.power_kw).map(([name, values]) => ({
    label: state.labels[name],
    colour: kind(name),
    values: kind(name) === "pv" ? values.map((kw) => kw && -kw) : values,
  }));
  const power = [
    ...stacked([{ label: "Household", colour: "load", values: line.load_kw }, ...powers]),
    { label: "Grid", colour: "meter", values: line.grid_kw, step: true, width: 1 },
  ];
  return {
    times: line.times,
    now: line.now,
    clock,
    spans: taken.map((call) => ({ start: seconds(call.start), end: seconds(call.end) })),
    panels: [
      pricePanel(state, line),
      { id: "power", title: "Power, kW", height: 190, decimals: 1, zero: true, lines: power },
      ...Object.entries(line.levels).map(([name, level]) => levelPanel(name, state.labels[name], kind(name), level)),
    ],
  };
}

function pricePanel(state, line) {
  const { times, import_per_kwh: buy, export_per_kwh: sell } = line;
  const from = line.prices_estimated_from ?? Infinity;
  const known = (values) => values.map((price, at) => (times[at] <= from ? price : null));
  const guessed = buy.map((price, at) => (times[at] >= from ? price : null));
  const sells = Object.values(state.devices).some((device) => ["pv", "battery"].includes(device.kind));
  return {
    id: "price",
    title: state.currency ? `Price, ${state.currency}/kWh` : "Price for a kWh",
    height: 104,
    decimals: 2,
    zero: true,
    lines: [
      { label: "Buy", colour: "price", values: known(buy), shown: buy, step: true, fill: 0.12 },
      { colour: "price", values: guessed, step: true, dash: true, width: 1.25 },
      ...(sells ? [{ label: "Sell", colour: "load", values: known(sell), shown: sell, step: true, width: 1.25 }] : []),
    ],
  };
}

function levelPanel(name, label, kind, level) {
  const title = {
    heat_pump: "Room in its comfort band, °C",
    water_heater: `${label}, °C`,
    pump: `${label}: level, m`,
    battery: `${label}: charge, %`,
  }[kind];
  const battery = kind === "battery";
  const scaled = (values) => values.map((value) => value && value * (battery ? 100 : 1));
  const [measured, planned, low, high] = [level.measured, level.planned, level.low, level.high].map(scaled);
  const shown = measured.map((value, at) => value ?? planned[at]);
  return {
    id: `level-${name}`,
    title,
    height: kind === "heat_pump" ? 130 : 92,
    decimals: battery ? 0 : 1,
    range: battery ? [0, 100] : undefined,
    lines: [
      { colour: kind, values: high, from: low, fill: 0.11, width: 0 },
      { label: kind === "heat_pump" ? "Room" : label, colour: kind, values: measured, shown },
      { colour: kind, values: planned, dash: true },
    ],
  };
}
