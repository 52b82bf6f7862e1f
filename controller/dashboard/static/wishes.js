// The owner's controls.

import { ask, byId, capital, el, seconds, toast } from "./page.js";

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const NEW_PERIOD = { from: "17:00", to: "22:00", low_c: 20, high_c: 23 };
const PLAIN_WORDS = [
  [/^(comfort|away|boost)(\.\w+)?: /, ""],
  [/comfort\.periods\.(\d+)(\.\w+)?/g, (_, at) => `period ${Number(at) + 1}`],
  [/low_c/g, "the lowest temperature"],
  [/high_c/g, "the highest"],
];

const plainly = (fault) => `${capital(PLAIN_WORDS.reduce((text, words) => text.replace(...words), fault))}.`;

/** `refresh` redraws the page. Returns { show(state, clock), change(path, body, done) }. */
export function ownerControls(refresh) {
  let state, clock;

  async function change(path, body, done, dialog) {
    try {
      await ask(path, body);
      dialog?.close();
      toast(done);
    } catch (error) {
      if (dialog) dialog.querySelector(".fault").textContent = plainly(error.message);
      else toast(plainly(error.message));
    }
    refresh();
  }
  const wish = (body, done, dialog) => change("api/wishes", body, done, dialog);
  const isAway = () => state.wishes.away && seconds(state.wishes.away.end) > seconds(state.time);

  function form(id, save) {
    const dialog = byId(id);
    dialog.querySelector("[data-close]").onclick = () => dialog.close();
    dialog.querySelector("form").onsubmit = (event) => {
      event.preventDefault();
      save(dialog);
    };
    return () => {
      dialog.querySelector(".fault").textContent = "";
      dialog.showModal();
    };
  }

  const awayField = (name) => field(byId("away-dialog"), name);
  const openAway = form("away-dialog", (dialog) => {
    const away = { start: awayField("start").value, end: awayField("end").value };
    wish({ away }, "Your absence is in the plan.", dialog);
  });
  const openComfort = form("comfort-dialog", (dialog) => {
    const periods = [...byId("periods").children].map(readPeriod);
    if (periods.some((period) => !period.days)) {
      dialog.querySelector(".fault").textContent = "Choose at least one day for each period.";
      return;
    }
    wish({ comfort: { ...readBand(byId("other-times")), periods } }, "The new schedule is in the plan.", dialog);
  });

  byId("boost").onclick = () => {
    const boost = !state.wishes.boost_until;
    wish({ boost }, boost ? "The water is being heated." : "The boost has ended.");
  };
  byId("pause").onclick = () => {
    const paused = !state.wishes.paused;
    wish({ paused }, paused ? "Paused: the devices run on their own controls." : "Hearthflex steers again.");
  };
  byId("away").onclick = () => {
    if (isAway()) return wish({ away: null }, "Your absence has ended.");
    awayField("start").value = clock.input(seconds(state.time));
    awayField("end").value = `${clock.input(seconds(state.time) + 3 * 86400).slice(0, 10)}T17:00`;
    openAway();
  };
  byId("edit-comfort").onclick = () => {
    const { periods, low_c, high_c } = state.comfort;
    byId("periods").replaceChildren(...periods.map((period, at) => periodFields(period, state.period_days[at])));
    field(byId("other-times"), "low_c").value = low_c;
    field(byId("other-times"), "high_c").value = high_c;
    byId("reset-comfort").hidden = !state.wishes.comfort;
    openComfort();
  };
  byId("add-period").onclick = () => byId("periods").append(periodFields(NEW_PERIOD, [...DAYS.keys()]));
  byId("reset-comfort").onclick = () =>
    wish({ comfort: null }, "The original schedule holds again.", byId("comfort-dialog"));

  function row(name, text, action, active) {
    const item = byId(`wish-${name}`);
    item.hidden = !state.can.includes(name);
    item.querySelector("p").textContent = text;
    item.querySelector("button").textContent = action;
    item.querySelector("button").classList.toggle("primary", Boolean(active));
  }

  function show(...news) {
    [state, clock] = news;
    const { boost_until: boosting, paused, away } = state.wishes;
    const band = ({ low_c, high_c }) => `${low_c}–${high_c}\u00a0°C`;
    const periods = state.comfort.periods.map((x) => `${dayNames(x.days)} ${x.from}–${x.to}: ${band(x)}`);
    const schedule = [...periods, `${periods.length ? "Otherwise" : "Always"} ${band(state.comfort)}`].join("\n");
    const dates = isAway() && `${clock.full(seconds(away.start))} to ${clock.full(seconds(away.end))}`;
    const steering = "A pause hands every device back to its own controls, and ends open calls.";
    row("boost", boosting ? "Heating to the top of its band." : "Heat it fully, now.", boosting ? "Stop" : "Boost", boosting);
    row("comfort", schedule, "Change");
    row("away", dates || "Save while nobody is home.", dates ? "End" : "Set dates", dates);
    row("paused", paused ? "Paused until you resume." : steering, paused ? "Resume" : "Pause", paused);
    byId("boost").disabled = paused;
  }

  return { show, change };
}

const dayNames = (days) => days.replace(/[a-z]+/gi, capital).replaceAll("-", "–").replace(/,\s*/g, ", ");
const field = (parent, name) => parent.querySelector(`[name="${name}"]`);

function readBand(parent) {
  return { low_c: field(parent, "low_c").valueAsNumber, high_c: field(parent, "high_c").valueAsNumber };
}

function readPeriod(parent) {
  const chosen = [...parent.querySelectorAll("[aria-pressed]")].map((day) => day.getAttribute("aria-pressed") === "true");
  const runs = DAYS.flatMap((day, at) => {
    if (!chosen[at] || chosen[at - 1]) return [];
    const last = [...chosen, false].indexOf(false, at) - 1;
    return last > at ? `${day}-${DAYS[last]}` : day;
  });
  const to = field(parent, "to").value;
  return {
    days: chosen.every(Boolean) ? "daily" : runs.join(","),
    from: field(parent, "from").value,
    to: to === "00:00" ? "24:00" : to,
    ...readBand(parent),
  };
}

function periodFields(period, weekdays) {
  const button = (spec, text, onclick) => Object.assign(el(spec, text), { type: "button", onclick });
  const days = DAYS.map((name, at) => {
    const day = button("button", capital(name).slice(0, 2), () =>
      day.setAttribute("aria-pressed", day.getAttribute("aria-pressed") !== "true"),
    );
    day.setAttribute("aria-pressed", weekdays.includes(at));
    return day;
  });
  const input = (label, name, properties) =>
    el("label", label, Object.assign(el("input"), { name, required: true, ...properties }));
  const time = (label, name) => input(label, name, { type: "time", value: period[name].replace("24:", "00:") });
  const degrees = (label, name) =>
    input(label, name, { type: "number", min: 0, max: 45, step: "any", value: period[name] });
  const remove = button("button.remove", "×", () => fields.remove());
  remove.setAttribute("aria-label", "Remove this period");
  const fields = el(
    "fieldset",
    el("div.days", days, remove),
    el("div.fields", time("From", "from"), time("To", "to"), degrees("Lowest °C", "low_c"), degrees("Highest °C", "high_c")),
  );
  return fields;
}
