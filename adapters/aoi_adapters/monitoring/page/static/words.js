// Figures and states, as people read them.

const DAY_S = 86400;
// Name, size, and how many there must be before it is used.
const SPANS = [
  ["years", 365.25 * DAY_S, 1],
  ["days", DAY_S, 2],
  ["h", 3600, 2],
  ["min", 60, 2],
  ["s", 1, 1],
  ["ms", 1e-3, 0],
];
const PREFIXES = [
  ["", 1],
  ["m", 1e-3],
  ["µ", 1e-6],
  ["n", 1e-9],
  ["p", 1e-12],
];
const UNKNOWN = "–";

export const STATES = {
  silent: { name: "Silent", tone: "bad", advice: "Nothing arrives from it. Check its battery and its range." },
  unreachable: { name: "Unreachable", tone: "bad", advice: "No setting in its range can keep its data fresh." },
  unresponsive: { name: "Unresponsive", tone: "bad", advice: "It is sent commands, but does not follow them." },
  over_limit: { name: "Over limit", tone: "warn", advice: "Its recent mean age is clearly over its limit." },
  stale: { name: "Stale", tone: "bad", advice: "Its newest data is older than its deadline." },
  unknown: { name: "Unknown", tone: "unsure", advice: "The controller could not hear it now, even if it were well." },
  not_heard: { name: "Not heard yet", tone: "unsure", advice: "No data has come from it so far, or since an outage." },
  settling: { name: "Settling", tone: "unsure", advice: "Its mean age is high, but it is too soon to judge." },
  fresh: { name: "Fresh", tone: "good", advice: "" },
};

export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A tenth is shown only below `tenthsBelow`, and only if there is one. */
const rounded = (number, tenthsBelow) => count(Number(number.toFixed(number < tenthsBelow ? 1 : 0)));

export function unitOf(seconds) {
  const [name, size] = SPANS.find(([, size, least]) => (seconds || 1) >= least * size);
  return { name, size };
}

export function span(seconds, tenthsBelow = 10) {
  if (seconds == null) return UNKNOWN;
  const unit = unitOf(seconds);
  return `${rounded(seconds / unit.size, tenthsBelow)} ${unit.name}`;
}

export function metric(value, unit) {
  const [prefix, size] = PREFIXES.find(([, size]) => value >= size) ?? PREFIXES[0];
  return `${rounded(value / size, 100)} ${prefix}${unit}`;
}

export const percent = (value) => (value == null ? UNKNOWN : `${Math.round(value)} %`);
export const loss = (sensor) => percent(sensor.loss == null ? null : 100 * sensor.loss);
export const volts = (value) => `${value.toFixed(2)} V`;

export function battery(sensor) {
  const onlyVolts = sensor.battery_percent == null && sensor.battery_v != null;
  const left = sensor.battery_left ?? (onlyVolts ? volts(sensor.battery_v) : percent(sensor.battery_percent));
  if (!sensor.battery_low) return left;
  return left === UNKNOWN ? "Low" : `${left} (low)`;
}
export const queue = (sensor) => rounded(sensor.virtual_queue, 10);
export const isAlsoStale = (sensor) => sensor.stale && sensor.state !== "stale";

/** By the reader's clock, with as much of the date as differs from today's. */
export function lastSeen(sensor) {
  if (!sensor.heard) return "never";
  const [seen, now] = [new Date(1000 * Math.round(sensor.last_seen)), new Date()];
  if (seen.toDateString() === now.toDateString()) return seen.toLocaleTimeString();
  const year = seen.getFullYear() === now.getFullYear() ? undefined : "numeric";
  return seen.toLocaleString([], { year, month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });
}

/** So that a name in Hebrew or Arabic does not reorder the sentence around it. */
export const isolated = (name) => `\u2068${name}\u2069`;

/** In one unit, where they are near enough to compare. */
export function meanAndLimit(sensor, slotS) {
  const [meanS, limitS] = [sensor.recent_mean_age_slots * slotS, sensor.limit_slots * slotS];
  if (!sensor.heard) return `${UNKNOWN} / ${span(limitS, 100)}`;
  const { size } = unitOf(limitS);
  const isNear = meanS >= limitS / 3 && meanS <= 3 * limitS;
  const mean = isNear ? (meanS / size).toFixed(limitS / size < 100 ? 1 : 0) : span(meanS);
  return `${mean} / ${span(limitS, 100)}`;
}
