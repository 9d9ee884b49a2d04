// The two answers at the top of the page, and the notices below them.

import { byId, list, write } from "./dom.js";
import { battery, count, counted, isolated, metric, STATES, span } from "./words.js";

// It says nothing about freshness, so it is a notice and not the verdict.
const isNotice = (trouble) => trouble.key === "reload_refused";
const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const inFull = ({ title, advice }) => `${capitalized(title)}. ${advice}`;
const some = (number, cell) => `${count(number)} of ${counted(cell.sensors, "sensor")} ${number === 1 ? "is" : "are"}`;

export function showFreshness(cell) {
  const [gravest, ...others] = cell.troubles.filter((trouble) => !isNotice(trouble));
  const [verdict, tone] = gravest ? [capitalized(gravest.title), "bad"] : judge(cell);
  const reasons = gravest ? [gravest.advice, ...others.map(inFull)] : [];
  if (gravest && cell.overdue_slots) {
    reasons.push(`The cell has stood still for ${span(cell.overdue_slots * cell.slot_duration_s)}.`);
  }
  const tally = Object.entries(cell.states)
    .filter(([, number]) => number)
    .map(([state, number]) => `${count(number)} ${STATES[state].name.toLowerCase()}`);
  if (!cell.sensors) reasons.push("Each device appears here with its first uplink.");
  else if (tone === "good") reasons.push("No sensor is offline, stale or over its age limit.");
  else if (cell.states.unknown < cell.sensors) reasons.push(tally.join(" · "));
  if (cell.stale && !verdict.endsWith("stale")) reasons.push(`${some(cell.stale, cell)} stale.`);
  announce(verdict, tone, reasons, cell.name);
}

export function announce(verdict, tone, reasons, cellName) {
  write(byId("verdict"), verdict, tone);
  list(byId("reasons"), reasons);
  document.title = `${verdict} · ${cellName}`;
}

export function showNotices({ troubles, unlisted, slow }) {
  const notices = troubles.filter(isNotice).map(inFull);
  if (unlisted.count) {
    notices.push(`Heard, but not watched: ${examples(unlisted)}. List them in the config, or see lorawan.watch_all.`);
  }
  if (slow.count) notices.push(`At a slow data rate with signal to spare, so check ADR: ${examples(slow)}.`);
  list(byId("notices"), notices);
  byId("notices").hidden = !notices.length;
}

/** Which battery dies first or, in a cell with no batteries, the power that it spends. */
export function showCost(cell) {
  const first = cell.first_to_die;
  const [question, answer, basis] = cell.has_batteries ? firstBattery(cell) : power(cell);
  write(byId("cost-title"), question);
  byId("first").hidden = !first;
  byId("first").dataset.id = first?.id ?? "";
  byId("first").title = first?.label ?? "";
  write(byId("first"), first?.label ?? "");
  write(byId("cost-answer"), answer);
  list(byId("cost-basis"), [basis]);
}

function judge(cell) {
  const { states, sensors } = cell;
  const offline = states.silent + states.unreachable + states.unresponsive;
  if (!sensors) return ["No device has been heard yet", "unsure"];
  if (offline) return [`No: ${some(offline, cell)} offline`, "bad"];
  if (cell.stale) return [`No: ${some(cell.stale, cell)} stale`, "bad"];
  if (states.over_limit) return [`No: ${some(states.over_limit, cell)} over the limit`, "warn"];
  if (states.fresh < sensors) return [`Too soon to tell for ${counted(sensors - states.fresh, "sensor")}`, "unsure"];
  return [sensors === 1 ? "Yes, the sensor is fresh" : `Yes, all ${count(sensors)} sensors are fresh`, "good"];
}

function firstBattery(cell) {
  const question = "Which battery dies first?";
  const first = cell.first_to_die;
  if (!first) {
    const why = cell.lorawan ? "No live device has reported its charge." : "It takes a few packets from a live sensor.";
    return [question, "Not known", why];
  }
  let basis = "The lowest charge that a device reports.";
  if (first.mean_current_ua != null) basis = `Counted down, at its recent ${metric(first.mean_current_ua / 1e6, "A")}.`;
  else if (first.battery_left) basis = "By the charge that it reports.";
  const unknown = cell.sensors - cell.batteries;
  if (unknown) basis += ` Not known for ${counted(unknown, "sensor")}.`;
  return [question, `has ${battery(first)} left`, basis];
}

function power(cell) {
  const question = "How much power does it spend?";
  if (!cell.draw_w) return [question, "Not known", "It takes a few packets to tell."];
  return [question, `${metric(cell.draw_w, "W")} in all`, "The mean for samples, packets and reports, without sleep."];
}

function examples({ count: all, examples: labels }) {
  const named = labels.map(isolated).join(", ");
  return all > labels.length ? `${named} and ${count(all - labels.length)} more` : named;
}
