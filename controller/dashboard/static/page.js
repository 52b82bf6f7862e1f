// What both pages share. Whatever comes from the server is put in as text, never as markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

/** `spec` is a tag with classes, such as "p.note". Strings among the children become text. */
export function el(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  node.append(...present(children));
  return node;
}

/** Leaves an unchanged part alone, so that focus and selection survive a refresh. */
export function fill(parent, ...children) {
  const fresh = el("div", children);
  if (fresh.innerHTML !== parent.innerHTML) parent.replaceChildren(...fresh.childNodes);
}

export function coloured(node, colour) {
  node.style.setProperty("--colour", `var(--${colour})`);
  return node;
}

export const dot = (colour) => coloured(el("span.dot"), colour);
export const pill = (text, tone = "") => el(`span.pill.${tone}`, text);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function bar(share, colour) {
  const part = coloured(el("i"), colour);
  part.style.width = `${Math.round(100 * Math.min(Math.max(share, 0), 1))}%`;
  return el("div.bar", part);
}

export function tile(title, colour, value, unit, note) {
  return el("div.tile", el("h3", dot(colour), title), el("b", value, " ", el("small", unit)), el("p", note));
}

export function table(header, rows) {
  const line = (tag, cells) => el("tr", cells.map((cell) => el(tag, cell)));
  return el("table", el("thead", line("th", header)), el("tbody", rows.map((row) => line("td", row))));
}

export function number(value, decimals = 1) {
  if (value == null) return "–";
  const text = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export const seconds = (iso) => Date.parse(iso) / 1000;

/** Times as the wall clock of `zone` shows them, wherever the browser is. */
export function clockIn(zone) {
  const style = (options) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone: zone, hourCycle: "h23", ...options });
    return (time) => format.format(time * 1000);
  };
  const time = style({ hour: "2-digit", minute: "2-digit" });
  const day = style({ weekday: "short", day: "numeric", month: "short" });
  const date = style({ year: "numeric", month: "2-digit", day: "2-digit" });
  return {
    zone,
    time,
    weekday: style({ weekday: "short" }),
    full: (at) => `${day(at)}, ${time(at)}`,
    input: (at) => `${date(at).split("/").reverse().join("-")}T${time(at)}`,
  };
}

export async function ask(path, body) {
  const change = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = await fetch(path, { ...(body && change), signal: AbortSignal.timeout(40_000) });
  if (answer.status === 401) location.reload();
  const content = await answer.json();
  if (!answer.ok) throw new Error(content.error);
  return content;
}

/** Calls `refresh` for as long as the page is in sight. Returns a function that calls it at once. */
export function keepFresh(refresh, everyMs, silence) {
  let timer, running, again;
  async function run() {
    clearTimeout(timer);
    if (running) return void (again = true);
    running = true;
    let fault = null;
    try {
      await refresh();
    } catch (error) {
      fault = error;
    }
    byId("offline").textContent = fault ? `${silence} (${fault.message}). What you see may be old.` : "";
    byId("offline").hidden = !fault;
    document.body.classList.toggle("stale", Boolean(fault));
    if (!document.hidden) timer = setTimeout(run, again ? 0 : everyMs);
    running = again = false;
  }
  document.addEventListener("visibilitychange", run);
  run();
  return run;
}

let toastTimer;
export function toast(text) {
  Object.assign(byId("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), 5000);
}
