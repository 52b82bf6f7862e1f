// Charts stacked on one time axis, drawn by uPlot.
//
// A panel is { id, title, height, decimals, lines, zero?, range? }. A line is { values, colour } with:
// label (shown in the legend), shown (the legend's values, where they differ), step, dash, width,
// fill (an opacity), and from (the lower edge of a filled band).

import { dot, el, fill, number } from "./page.js";

const HOUR = 3600;
const TICKS = [300, 900, 1800, ...[1, 2, 3, 6, 12, 24, 48].map((hours) => hours * HOUR)];
const FONT = "11px system-ui, sans-serif";

let palette = {};
function paint(colour, opacity = 1) {
  palette[colour] ??= getComputedStyle(document.documentElement).getPropertyValue(`--${colour}`).trim();
  return palette[colour] + Math.round(255 * opacity).toString(16).padStart(2, "0");
}

/** Turns signed powers into bands that pile up above and below zero. */
export function stacked(lines) {
  const edges = [1, -1].map(() => lines[0].values.map(() => 0));
  return lines.flatMap(({ label, values, colour }) =>
    [Math.max, Math.min].map((side, below) => {
      const from = edges[below];
      edges[below] = from.map((edge, at) => edge + side(values[at] ?? 0, 0));
      const band = { values: edges[below], from, colour, step: true, width: 0, fill: 0.8 };
      return below ? band : { ...band, label, shown: values };
    }),
  );
}

export class Charts {
  #plots = [];
  #shape;
  #view;
  #zoom = null;

  /** `onCursor` hears the time under the pointer, or null. */
  constructor(parent, onCursor = () => {}) {
    Object.assign(this, { parent, onCursor });
    new ResizeObserver(() => {
      for (const plot of this.#plots) plot.setSize({ width: parent.clientWidth, height: plot.height });
    }).observe(parent);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      palette = {};
      for (const plot of this.#plots) plot.redraw(true, true);
    });
  }

  /** `view` is { times, now, clock, spans: [{ start, end }], panels }. */
  show(view) {
    this.#view = view;
    const shape = JSON.stringify(view.panels.map(({ id, title, lines }) => [id, title, lines.map((x) => x.label)]));
    if (shape !== this.#shape) {
      this.#shape = shape;
      this.#zoom = null;
      for (const plot of this.#plots) plot.destroy();
      this.parent.replaceChildren();
      this.#plots = view.panels.map((_, at) => this.#build(at));
    }
    this.#plots.forEach((plot, at) => {
      plot.setData([view.times, ...columns(view.panels[at]).map((line) => line.values)]);
      if (this.#zoom) plot.setScale("x", this.#zoom);
    });
  }

  #build(at) {
    const { clock, panels } = this.#view;
    const panel = panels[at];
    const lines = columns(panel);
    const keys = el("figcaption");
    const figure = el("figure.chart", keys);
    figure.dataset.chart = panel.id;
    this.parent.append(figure);
    const axis = { stroke: () => paint("soft"), font: FONT, ticks: { show: false }, gap: 3 };
    const grid = { stroke: () => paint("line", 0.8), width: 1 };
    const tick = (time) => (clock.time(time) === "00:00" ? clock.weekday(time) : clock.time(time));
    const legend = (plot) => this.#legend(plot, this.#view.panels[at], keys);
    const options = {
      width: this.parent.clientWidth,
      height: panel.height + (at ? 22 : 32),
      padding: [at ? 8 : 18, 18, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: this.parent.id } },
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), clock.zone),
      scales: { y: { range: (_, low, high) => extent(this.#view.panels[at], low, high) } },
      axes: [
        { ...axis, grid, size: 22, space: 52, incrs: TICKS, values: (_, times) => times.map(tick) },
        { ...axis, grid, size: 40, space: 20, values: (_, values) => values.map((x) => `${+x.toFixed(4)}`) },
      ],
      series: [{}, ...lines.map(series)],
      hooks: {
        drawClear: [(plot) => this.#shade(plot)],
        drawAxes: [(plot) => drawBands(plot, this.#view.panels[at], this.#view.times)],
        draw: [(plot) => this.#mark(plot, at === 0), legend],
        setCursor: [legend],
        setSelect: [(plot) => this.#zoomed(plot)],
      },
    };
    const plot = new uPlot(options, [[], ...lines.map(() => [])], figure);
    plot.over.addEventListener("dblclick", () => (this.#zoom = null));
    plot.ctx.canvas.setAttribute("role", "img");
    plot.ctx.canvas.setAttribute("aria-label", `Chart: ${panel.title}`);
    return plot;
  }

  #zoomed(plot) {
    const { left, width } = plot.select;
    if (width > 0) this.#zoom = { min: plot.posToVal(left, "x"), max: plot.posToVal(left + width, "x") };
  }

  /** The values under the pointer, or else the present ones. */
  #legend(plot, panel, keys) {
    const { times, now } = this.#view;
    const pointed = plot.cursor.idx ?? null;
    const index = pointed ?? times.findLastIndex((time) => time <= now);
    const key = ({ label, colour, values, shown }) =>
      el("span.key", dot(colour), label, el("b", number((shown ?? values)[index], panel.decimals)));
    fill(keys, el("h3", panel.title), panel.lines.filter((line) => line.label).map(key));
    this.onCursor(pointed === null ? null : times[pointed]);
  }

  #shade(plot) {
    plot.ctx.fillStyle = paint("call", 0.12);
    for (const { start, end } of this.#view.spans) {
      const [left, right] = [start, end].map((time) => place(plot, time));
      plot.ctx.fillRect(left, plot.bbox.top, right - left, plot.bbox.height);
    }
  }

  #mark(plot, labelled) {
    const { ctx, bbox } = plot;
    const { now, spans } = this.#view;
    const inside = (time) => time > plot.scales.x.min && time < plot.scales.x.max;
    const ratio = devicePixelRatio;
    ctx.save();
    ctx.font = `600 ${11 * ratio}px system-ui, sans-serif`;
    ctx.textAlign = "center";
    ctx.textBaseline = "bottom";
    if (inside(now)) {
      ctx.fillStyle = paint("text", 0.75);
      ctx.fillRect(Math.round(place(plot, now)), bbox.top, ratio, bbox.height);
      if (labelled) ctx.fillText("now", place(plot, now), bbox.top - ratio);
    }
    ctx.fillStyle = paint("call");
    for (const middle of labelled ? spans.map(({ start, end }) => (start + end) / 2).filter(inside) : []) {
      const crowded = Math.abs(place(plot, middle) - place(plot, now)) < 28 * ratio;
      ctx.fillText("call", place(plot, middle), crowded ? bbox.top + bbox.height : bbox.top - ratio);
    }
    ctx.restore();
  }
}

const place = (plot, time) =>
  Math.min(Math.max(plot.valToPos(time, "x", true), plot.bbox.left), plot.bbox.left + plot.bbox.width);

/** A band's lower edge counts for the scale, and so is a column of its own. */
const columns = (panel) =>
  panel.lines.flatMap((line) => (line.from ? [line, { values: line.from, colour: line.colour, width: 0 }] : [line]));

function series(line) {
  return {
    stroke: () => paint(line.colour),
    fill: line.fill && !line.from ? () => paint(line.colour, line.fill) : undefined,
    width: line.width ?? 1.75,
    dash: line.dash ? [4 * devicePixelRatio, 3 * devicePixelRatio] : undefined,
    paths: line.width === 0 ? () => null : line.step ? uPlot.paths.stepped({ align: 1 }) : undefined,
    points: { show: false },
  };
}

/** uPlot's own bands need an upper and a lower series, which a pile on both sides of zero does not have. */
function drawBands(plot, panel, times) {
  const { ctx, bbox } = plot;
  const xs = times.map((time) => Math.round(place(plot, time)));
  const y = (value) => Math.round(Math.min(Math.max(plot.valToPos(value, "y", true), bbox.top), bbox.top + bbox.height));
  ctx.save();
  for (const { values, from, colour, fill: opacity } of panel.lines.filter((line) => line.from)) {
    ctx.fillStyle = paint(colour, opacity);
    for (let at = 0; at < times.length - 1; at++) {
      if (values[at] == null || from[at] == null) continue;
      ctx.fillRect(xs[at], y(from[at]), xs[at + 1] - xs[at], y(values[at]) - y(from[at]));
    }
  }
  ctx.restore();
}

function extent(panel, low, high) {
  if (panel.range) return panel.range;
  if (low == null) return [0, 1];
  if (panel.zero) [low, high] = [Math.min(low, 0), Math.max(high, 0)];
  const margin = 0.06 * (high - low) || 0.5;
  return [panel.zero && low === 0 ? 0 : low - margin, high + margin];
}
