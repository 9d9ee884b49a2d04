// The address holds all that the reader has chosen, so that a link, Back and a reload each show the same again.

const DEFAULTS = { find: "", order: "worst", start: 0, sensor: "" };

/** What the address asks for. Anything in it that makes no sense is left at its default. */
export function readAddress(orders) {
  const given = new URLSearchParams(location.hash.slice(1));
  const start = Number(given.get("start"));
  return {
    find: given.get("find") ?? DEFAULTS.find,
    order: orders.includes(given.get("order")) ? given.get("order") : DEFAULTS.order,
    start: Number.isSafeInteger(start) && start > 0 ? start : DEFAULTS.start,
    sensor: given.get("sensor") ?? DEFAULTS.sensor,
  };
}

/** With `isStep`, Back returns to the address before. */
export function writeAddress(question, isStep = false) {
  const given = String(new URLSearchParams(Object.entries(question).filter(([key, value]) => value !== DEFAULTS[key])));
  const isSame = given === location.hash.slice(1);
  if (isSame && !isNewLink()) return;
  const address = given ? `#${given}` : location.pathname + location.search;
  if (isStep && !isSame) history.pushState("shown", "", address);
  else history.replaceState("shown", "", address);
}

/** Whether the reader has just followed a link here, and has not come back. */
export const isNewLink = () => !history.state;
