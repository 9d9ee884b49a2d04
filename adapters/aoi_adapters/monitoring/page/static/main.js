// Asks the daemon once a second, shows the answer, and says so when the answers stop.

import { isNewLink, readAddress, writeAddress } from "./address.js";
import { announce, showCost, showFreshness, showNotices } from "./answers.js";
import { byId, write } from "./dom.js";
import { showPicture } from "./picture.js";
import { showChosen } from "./plot.js";
import { showTable } from "./table.js";
import { counted, span } from "./words.js";

const EVERY_MS = 1000;
const TIMEOUT_MS = 4000;

const question = {};
let scrollsToChosen = false; // when the next answer has come
let shown = null;
let shownAt = null;
let asking = false;
let timer = null;

/** One request at a time, so that a slow answer cannot overwrite a newer one. */
async function ask() {
  if (asking) return;
  asking = true;
  clearTimeout(timer);
  const query = String(new URLSearchParams(question));
  const overtaken = () => query !== String(new URLSearchParams(question));
  const request = new AbortController();
  const timeout = setTimeout(() => request.abort(), TIMEOUT_MS);
  let answer = null;
  try {
    const response = await fetch(`page/cell?${query}`, { signal: request.signal });
    if (response.ok) answer = await response.json();
    else showStale(`The controller answers with an error (${response.status}).`);
  } catch (error) {
    console.warn(error);
    showStale("The controller does not answer.");
  }
  clearTimeout(timeout);
  asking = false;
  if (answer && overtaken()) return ask();
  timer = setTimeout(ask, EVERY_MS);
  try {
    if (answer) accept(answer);
  } catch (error) {
    showStale("This page could not show the controller's answer. Reload it.");
    throw error;
  }
}

function accept(answer) {
  const { cell } = answer;
  [shown, shownAt] = [answer, new Date()];
  // The plot stays with its sensor when the order changes.
  Object.assign(question, { start: answer.table.start, sensor: answer.chosen?.id ?? question.sensor });
  if (location.hash) writeAddress(question);
  document.body.classList.remove("stale");
  byId("stale").hidden = true;
  document.querySelector("main").hidden = false;
  write(byId("name"), cell.name);
  write(byId("about"), about(cell));
  write(byId("link"), `Live at ${shownAt.toLocaleTimeString()}`);
  showNotices(cell);
  showFreshness(cell);
  showCost(cell);
  byId("missing").hidden = Boolean(answer.chosen || !question.sensor);
  write(byId("missing-id"), question.sensor);
  byId("sensors").hidden = !cell.sensors;
  byId("charts").hidden = !cell.sensors;
  if (cell.sensors) showTable(answer);
  showCharts();
  if (scrollsToChosen) byId(answer.chosen ? "chosen" : "missing").scrollIntoView({ block: "nearest" });
  scrollsToChosen = false;
}

function about(cell) {
  if (cell.lorawan) return counted(cell.sensors, "LoRaWAN device");
  const slots = `slots of ${span(cell.slot_duration_s, 100)}`;
  const pace = cell.clock === "lockstep" ? " (in lockstep: times count slots, not the clock)" : "";
  const size = [counted(cell.sensors, "sensor"), counted(cell.picture.subchannels, "subchannel")];
  return [...size, `${cell.policy} policy`, slots + pace, `slot ${cell.slot}`].join(" · ");
}

function showCharts() {
  if (!shown?.cell.sensors) return;
  byId("chosen").hidden = !shown.chosen;
  if (shown.chosen) showChosen(shown);
  showPicture(shown);
}

function showStale(cause) {
  document.body.classList.add("stale");
  byId("stale").hidden = false;
  const since = shown ? ` All below is from ${shownAt.toLocaleString()}.` : "";
  write(byId("stale"), `Stale data. ${cause}${since} Trying again.`, "warn");
  write(byId("link"), "Not live");
  if (!shown) return;
  const silence = `Nothing new for ${span(Math.max(Math.round((Date.now() - shownAt) / 1000), 1))}.`;
  announce("Not known: this page is stale", "unsure", [silence], shown.cell.name);
}

function followAddress() {
  const orders = [...byId("order").options].map((option) => option.value);
  Object.assign(question, readAddress(orders));
  byId("find").value = question.find;
  byId("order").value = question.order;
  scrollsToChosen = Boolean(question.sensor) && isNewLink();
  ask();
}

function change(changes, isStep = false) {
  Object.assign(question, changes);
  writeAddress(question, isStep);
  ask();
}

function choose(sensor, click) {
  scrollsToChosen = click.detail > 0; // not from the keyboard, whose focus must stay in sight
  change({ sensor }, true);
}

function turn(pages) {
  change({ start: Math.max(question.start + pages * shown.table.step, 0) });
}

byId("find").addEventListener("input", ({ target }) => change({ find: target.value, start: 0, sensor: "" }));
byId("order").addEventListener("change", ({ target }) => change({ order: target.value, start: 0 }));
byId("previous").addEventListener("click", () => turn(-1));
byId("next").addEventListener("click", () => turn(1));
byId("rows").addEventListener("click", (click) => choose(click.target.closest("tr").dataset.id, click));
byId("first").addEventListener("click", (click) => choose(click.target.dataset.id, click));
addEventListener("hashchange", followAddress);
addEventListener("resize", showCharts);
// A hidden page may run no timers, so its figures can be old when it is shown again.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (shown && Date.now() - shownAt > EVERY_MS + TIMEOUT_MS) showStale("This page has been asleep.");
  ask();
});
followAddress();
