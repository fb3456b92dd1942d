// A stream's recent events, in words.

import { html } from "./dom.js";
import { count, duration, known, number, whole } from "./format.js";

const KINDS = {
  level: "unusual level",
  time_of_day: "unusual for the time of day",
  errors: "erratic",
  stuck: "stuck sensor",
  plant: "not following its inputs",
  spike: "lone wild value",
  off: "off for too long",
  on: "on for too long",
  missing: "no values",
  silent: "silent",
};

export const kindOf = ({ kind }) => KINDS[kind] ?? kind;

const WORDS = {
  alarm: (event) => [event.priority === "low" ? "Alarm, low priority" : "Alarm", event.why],
  clear: (event) => ["Cleared", `the alarm is over: ${kindOf(event)}`],
  plant: (event) => ["Plant changed", `${event.to.name}: ${changes(event.from, event.to)}`],
  orders: (event) => ["New orders", `${event.from} → ${event.to}`],
  anomaly: (event) => ["Anomaly", `${number(event.y)}, where ${number(event.expected)} was expected`],
  drift: () => ["Drift", "errors have been above their usual size for a while"],
  gap: (event) => ["Gap", `${count(event.missing, "sample")} missing`],
  stale: (event) => ["Stale", `silent since ${clock(event.since)}`],
  restart: () => ["Restart", "after a spell of garbage, the model started again"],
  clock: (event) => ["Clock", `${count(event.jumps, "jump")} in the samples’ times`],
  period: (event) => ["Period", `a sample every ${number(event.to)} s, no longer ${number(event.from)} s`],
  inputs: (event) => ["Inputs", `${event.from} → ${event.to}, so the model starts again`],
};

let shown = "";

export function showEvents(list, events) {
  const key = JSON.stringify(events);
  if (key !== shown) list.replaceChildren(...events.map(row).reverse());
  shown = key;
}

function row(event) {
  const [title, text] = WORDS[event.event]?.(event) ?? [event.event, ""];
  return html(
    "li",
    { class: event.event },
    html("span", {}, html("b", {}, title), ` at ${whole(event.seq)}`),
    html("time", {}, clock(event.time)),
    html("p", {}, text),
  );
}

/** The figures that read differently after a change of the plant. */
function changes(...plants) {
  const [before, after] = plants.map((plant) => {
    const time = (field) => duration(plant.seconds?.[field] ?? plant[field], plant.seconds);
    return {
      gain: known(plant.gain) ? number(plant.gain, 3) : "none",
      slope: known(plant.slope) ? number(plant.slope, 3) : "none",
      "dead time": time("dead_time"),
      "rise time": time("rise_time"),
    };
  });
  const changed = Object.keys(after).filter((name) => before[name] !== after[name]);
  const parts = changed.map((name) => `${name} ${before[name]} → ${after[name]}`);
  return parts.join(", ") || "the shape of its response";
}

function clock(seconds) {
  const time = new Date(1000 * seconds);
  const today = time.toDateString() === new Date().toDateString();
  return today ? time.toLocaleTimeString() : time.toLocaleString();
}
