// The two answers at the top of the page.

import { byId, list, write } from "./dom.js";
import { battery, count, counted, metric, STATES, span } from "./words.js";

// Gravest first.
const TROUBLES = {
  no_broker: ["No broker", "The controller has no broker that answers, so it hears no sensor. It keeps trying."],
  gateway_silent: ["The gateway radio is silent", "No batch comes from it, so no slot begins. Check it and its login."],
  second_controller: ["Two controllers", "Another controller seems to run this cell. Stop one of them."],
  overloaded: [
    "The cell is overloaded",
    "The limits cannot fit the subchannels. Raise the limits, or add subchannels.",
  ],
};

export function showFreshness(cell) {
  const troubles = Object.entries(TROUBLES).flatMap(([name, words]) => (cell.troubles[name] ? [words] : []));
  const [verdict, tone] = troubles.length ? [troubles[0][0], "bad"] : judge(cell);
  const reasons = troubles.map(([title, cause], place) => (place ? `${title}. ${cause}` : cause));
  if (troubles.length && cell.overdue_slots) {
    reasons.push(`The cell has stood still for ${span(cell.overdue_slots * cell.slot_duration_s)}.`);
  }
  const tally = Object.entries(cell.states)
    .filter(([, number]) => number)
    .map(([state, number]) => `${count(number)} ${STATES[state].name.toLowerCase()}`);
  if (tone === "good") reasons.push("No sensor is offline or over its age limit.");
  else if (!cell.states.unknown) reasons.push(tally.join(" · "));
  announce(verdict, tone, reasons, cell.name);
}

export function announce(verdict, tone, reasons, cellName) {
  write(byId("verdict"), verdict, tone);
  list(byId("reasons"), reasons);
  document.title = `${verdict} · ${cellName}`;
}

export function showBattery(cell) {
  const first = cell.first_to_die;
  byId("first-id").hidden = !first;
  write(byId("first-id"), first?.id ?? "");
  write(byId("first-life"), first ? `${cell.lorawan ? "is at" : "lasts"} ${battery(first)}` : "Not known");
  const unknown = first && cell.sensors - cell.batteries;
  list(byId("first-basis"), [basis(cell, first) + (unknown ? ` Not known for ${counted(unknown, "sensor")}.` : "")]);
}

function judge({ states, sensors }) {
  const offline = states.silent + states.unreachable + states.unresponsive;
  const some = (number) => `${count(number)} of ${counted(sensors, "sensor")} ${number === 1 ? "is" : "are"}`;
  if (offline) return [`No: ${some(offline)} offline`, "bad"];
  if (states.over_limit) return [`No: ${some(states.over_limit)} over the limit`, "warn"];
  if (states.fresh < sensors) return [`Too soon to tell for ${counted(sensors - states.fresh, "sensor")}`, "unsure"];
  return [sensors === 1 ? "Yes, the sensor is fresh" : `Yes, all ${count(sensors)} sensors are fresh`, "good"];
}

function basis(cell, first) {
  if (cell.lorawan) return first ? "The lowest charge that a device reports." : "No device has reported its charge.";
  if (first) return `From full, at its recent ${metric(first.mean_current_ua / 1e6, "A")}.`;
  return cell.has_batteries ? "It takes a few packets to tell." : "Set a radio profile and battery_mah to see it.";
}
