// What the two charts share. Their margins are the same, in pixels.

import { shape } from "./dom.js";
import { unitOf } from "./words.js";

export const MARGIN = { left: 52, right: 34, top: 10, bottom: 24 };

// Each unit of time, with the multiples of it that a clock would mark.
const STEPS_S = [
  [1e-3, [1, 2, 5, 10, 20, 50, 100, 200, 500]],
  [1, [1, 2, 5, 10, 15, 30]],
  [60, [1, 2, 5, 10, 15, 30]],
  [3600, [1, 2, 3, 6, 12]],
  [86400, [1, 2, 5, 10, 20, 50, 100]],
].flatMap(([unitS, multiples]) => multiples.map((multiple) => multiple * unitS));

/** Round times from 0 to `endS`, in no more than `most` steps: each as [seconds, label]. */
export function ticks(endS, most) {
  const stepS = STEPS_S.find((stepS) => endS / stepS <= most) ?? endS;
  const { name, size } = unitOf(2 * stepS);
  const times = Array.from({ length: Math.floor(endS / stepS + 1e-9) + 1 }, (_, place) => place * stepS);
  return times.map((seconds) => [seconds, seconds ? `${Number((seconds / size).toFixed(1))} ${name}` : "0"]);
}

/** Labels below a chart that ends in the present. */
export function timeAxis(spanS, left, right, bottom) {
  return ticks(spanS, Math.max((right - left) / 80, 2)).map(([agoS, label]) => {
    const place = { x: right - (agoS / spanS) * (right - left), y: bottom + 14, "text-anchor": "middle" };
    return shape("text", place, agoS ? `−${label}` : "now");
  });
}

export const sideLabel = (y, text) => shape("text", { x: MARGIN.left - 7, y, "text-anchor": "end" }, text);
