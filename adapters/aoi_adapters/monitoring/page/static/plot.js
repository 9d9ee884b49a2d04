// One sensor: its recent ages as a sawtooth, and its figures.

import { MARGIN, sideLabel, ticks, timeAxis } from "./axes.js";
import { byId, element, fill, shape, write } from "./dom.js";
import { count, isAlsoStale, lastSeen, loss, metric, percent, queue, STATES, span, volts } from "./words.js";

const HEIGHT = 170;
const SPAN_LIMITS = 12; // some six packets
const WAKES = {
  every_slot: "every slot",
  to_report: "to report",
  to_send: "to send",
};

export function showChosen({ cell, chosen }) {
  const state = STATES[chosen.state];
  write(byId("chosen-label"), chosen.label);
  const alsoStale = isAlsoStale(chosen);
  write(byId("chosen-state"), alsoStale ? `${state.name} and stale` : state.name, alsoStale ? "bad" : state.tone);
  const advice = [state.advice, alsoStale && STATES.stale.advice, slowRateAdvice(chosen)];
  write(byId("advice"), advice.filter(Boolean).join(" "));
  write(byId("chosen-id"), chosen.label === chosen.id ? "" : chosen.id);
  showReading(chosen);
  draw(byId("plot"), chosen, cell.slot_duration_s);
  const known = Object.entries(facts(chosen, cell.slot_duration_s)).filter(([, value]) => value);
  const items = known.map(([name, value]) => element("div", element("dt", name), element("dd", value)));
  fill(byId("facts"), items);
}

function slowRateAdvice({ spare_snr_db: spareDb }) {
  if (spareDb == null) return "";
  return `It stays at a slow data rate with ${Math.round(spareDb)} dB to spare, which wastes its battery. Check ADR.`;
}

function showReading({ reading, reading_withheld: withheld }) {
  byId("newest").hidden = !reading && !withheld;
  byId("reading").hidden = withheld;
  byId("withheld").hidden = !withheld;
  write(byId("reading"), reading ?? "");
}

/** Those that do not apply to this sensor are false, 0 or undefined, and are left out. */
function facts(sensor, slotS) {
  const when = (value, words) => value != null && words(value);
  const isLorawan = sensor.wakes === "on_interval";
  return {
    "Last seen": lastSeen(sensor),
    Deadline: span(sensor.max_age_slots * slotS, 100),
    "Mean age": sensor.heard && span(sensor.recent_mean_age_slots * slotS, 100),
    Limit: span(sensor.limit_slots * slotS, 100),
    "Virtual queue": !isLorawan && `${queue(sensor)} slots`,
    Wakes: WAKES[sensor.wakes],
    "Packets lost": !isLorawan && sensor.grants && `${count(sensor.losses)} of ${count(sensor.grants)}`,
    "Samples lost": isLorawan && sensor.loss != null && loss(sensor),
    Current: when(sensor.mean_current_ua, (ua) => metric(ua / 1e6, "A")),
    Power: sensor.mean_current_ua == null && sensor.mean_draw_w && metric(sensor.mean_draw_w, "W"),
    "Battery left": sensor.battery_left,
    Charge: when(sensor.battery_percent, percent),
    Voltage: when(sensor.battery_v, volts),
    "Sends every": when(sensor.interval_s, span),
    "Asked for": when(sensor.asked_interval_s, span),
    Signal: when(sensor.rssi_dbm, (dbm) => `${Math.round(dbm)} dBm`),
    "Data rate": when(sensor.spreading_factor, (factor) => `SF${factor}`),
  };
}

/** The line's corners as [slots ago, age], from the present back to `spanSlots` or to the oldest delivery kept. */
function corners({ age_slots: ageSlots, deliveries }, spanSlots) {
  const points = [[0, ageSlots]];
  const pieces = deliveries.length ? [...deliveries].reverse() : [[ageSlots, ageSlots]];
  let until = 0;
  for (const [arrived, sampled] of pieces) {
    const from = Math.min(arrived, spanSlots);
    points.push([until, sampled - until], [from, sampled - from]);
    if (from === spanSlots) break;
    until = arrived;
  }
  return points;
}

function draw(svg, sensor, slotS) {
  const [left, right, bottom] = [MARGIN.left, svg.clientWidth - MARGIN.right, HEIGHT - MARGIN.bottom];
  // A sensor that has long been silent is shown from before it stopped.
  const spanSlots = Math.max(SPAN_LIMITS * sensor.limit_slots, 1.25 * sensor.age_slots);
  const points = corners(sensor, spanSlots);
  const peak = Math.max(...points.map(([, age]) => age));
  const top = sensor.limit_slots * Math.max(Math.ceil(peak / sensor.limit_slots - 0.5) + 0.5, 2.5);
  const x = (ago) => right - (ago / spanSlots) * (right - left);
  const y = (age) => bottom - (age / top) * (bottom - MARGIN.top);
  const line = `M${points.map(([ago, age]) => `${x(ago)} ${y(age)}`).join("L")}`;
  const levels = ticks(top * slotS, 4).map(([seconds, label]) => [y(seconds / slotS), label]);
  const limitY = y(sensor.limit_slots);
  const deadlineY = y(sensor.max_age_slots);
  const deadline = [
    shape("path", { class: "deadline", d: `M${left} ${deadlineY}H${right}` }),
    shape("text", { class: "deadline", x: left + 4, y: deadlineY - 8 }, "deadline"),
  ];
  const summary = `Over the last ${span(spanSlots * slotS)}, the age rose to ${span(peak * slotS)} at most.`;
  svg.setAttribute("height", HEIGHT);
  svg.setAttribute("aria-label", summary);
  svg.replaceChildren(
    shape("path", { class: "rule", d: levels.map(([level]) => `M${left} ${level}H${right}`).join("") }),
    ...levels.map(([level, label]) => sideLabel(level, label)),
    ...timeAxis(spanSlots * slotS, left, right, bottom),
    shape("path", { class: "under-age", d: `${line}V${bottom}H${right}Z` }),
    shape("path", { class: "limit", d: `M${left} ${limitY}H${right}` }),
    shape("text", { class: "limit", x: right + 6, y: limitY }, "limit"),
    ...(sensor.max_age_slots <= top ? deadline : []),
    shape("path", { class: "age", d: line }),
  );
}
