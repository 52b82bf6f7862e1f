// Where the power comes from and where it goes, as ribbons into and out of the home.

import { number } from "./page.js";

const WIDTH = 344;
const LABEL = 86;
const HUB = 7;
const THICKEST = 84;
const ROW = 36;
const LEAST_KW = 0.025;

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Each part is { label, colour, kw }, positive when it draws. Null when nothing flows. */
export function flowPicture(parts) {
  const sides = [-1, 1].map((sign) =>
    parts.filter((part) => sign * part.kw > LEAST_KW).map((part) => ({ ...part, kw: sign * part.kw })),
  );
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const total = Math.max(...sides.map((side) => sum(side.map((part) => part.kw))));
  if (!total) return null;
  const thickness = (part) => Math.max((THICKEST * part.kw) / total, 1.5);
  const room = (part) => Math.max(thickness(part) + 8, ROW);
  const height = Math.max(150, ...sides.map((side) => sum(side.map(room))));

  const shapes = sides.flatMap((side, right) => {
    const x = (distance) => (right ? WIDTH - distance : distance);
    const [outer, inner, bend] = [LABEL + 4, WIDTH / 2 - HUB / 2, (LABEL + WIDTH / 2) / 2].map(x);
    let top = (height - sum(side.map(room))) / 2;
    let hubTop = (height - sum(side.map(thickness))) / 2;
    return side.flatMap((part) => {
      const [thick, middle, from] = [thickness(part), top + room(part) / 2, hubTop];
      const [upper, lower, fill] = [middle - thick / 2, middle + thick / 2, `var(--${part.colour})`];
      top += room(part);
      hubTop += thick;
      const ribbon = `M${outer} ${upper} C${bend} ${upper} ${bend} ${from} ${inner} ${from} v${thick}
        C${bend} ${hubTop} ${bend} ${lower} ${outer} ${lower}z`;
      const text = { x: x(LABEL - 7), "text-anchor": right ? "start" : "end" };
      const label = part.label.length > 12 ? `${part.label.slice(0, 11)}…` : part.label;
      return [
        svg("path", { d: ribbon, fill, opacity: 0.45 }),
        svg("rect", { x: right ? outer : outer - 5, y: upper, width: 5, height: thick, rx: 1.5, fill }),
        svg("text", { ...text, y: middle - 3 }, label),
        svg("text", { ...text, y: middle + 13, class: "figure" }, `${number(part.kw, part.kw < 0.1 ? 2 : 1)} kW`),
      ];
    });
  });
  const hub = { x: (WIDTH - HUB) / 2, y: (height - THICKEST) / 2, width: HUB, height: THICKEST, rx: 2 };
  const home = { x: WIDTH / 2, y: hub.y - 8, "text-anchor": "middle" };
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${height}` },
    ...shapes,
    svg("rect", { ...hub, fill: "var(--soft)" }),
    svg("text", home, "Home"),
  );
}
