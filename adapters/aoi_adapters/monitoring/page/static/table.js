// The sensors, a screenful at a time.

import { byId, write } from "./dom.js";
import { battery, count, counted, isAlsoStale, lastSeen, loss, meanAndLimit, queue, STATES, span } from "./words.js";

export function showTable({ cell, table, chosen }) {
  const body = byId("rows");
  const focused = document.activeElement;
  // A sensor keeps its own row as the order changes, and so keeps the keyboard's focus.
  const old = new Map([...body.rows].map((row) => [row.dataset.id, row]));
  const rows = table.rows.map((sensor) => {
    const row = old.get(sensor.id) ?? byId("row").content.firstElementChild.cloneNode(true);
    fillRow(row, sensor, cell.slot_duration_s, sensor.id === chosen?.id);
    return row;
  });
  if (rows.length !== body.rows.length || rows.some((row, place) => row !== body.rows[place])) {
    body.replaceChildren(...rows);
    if (body.contains(focused)) focused.focus({ preventScroll: true });
  }
  byId("sensors").classList.toggle("no-batteries", !cell.has_batteries);
  byId("sensors").classList.toggle("no-queues", !cell.has_grants);
  showPaging(table);
}

function fillRow(row, sensor, slotS, isChosen) {
  const [name, state, age, mean, debt, lost, life] = row.cells;
  row.dataset.id = sensor.id;
  write(name.firstChild, sensor.label);
  name.firstChild.setAttribute("aria-current", isChosen);
  write(state.firstChild, STATES[sensor.state].name, STATES[sensor.state].tone);
  write(age.firstChild, span(sensor.age_slots * slotS));
  write(name.lastChild, sensor.stale ? `last seen ${lastSeen(sensor)}` : "");
  write(state.lastChild, isAlsoStale(sensor) ? "and stale" : "");
  write(age.lastChild, sensor.stale ? `deadline ${span(sensor.max_age_slots * slotS, 100)}` : "");
  const share = sensor.heard ? sensor.recent_mean_age_slots / sensor.limit_slots : 0;
  mean.firstChild.style.setProperty("--share", share.toFixed(2));
  write(mean.lastChild, meanAndLimit(sensor, slotS));
  write(debt, queue(sensor));
  write(lost, loss(sensor));
  write(life, battery(sensor));
}

function showPaging({ found, start, rows }) {
  const end = start + rows.length;
  const paged = rows.length < found;
  const all = found ? counted(found, "sensor") : "No sensor's name or id holds that text.";
  write(byId("found"), paged ? `${count(start + 1)}–${count(end)} of ${count(found)}` : all);
  for (const [id, isAtEnd] of Object.entries({ previous: start === 0, next: end === found })) {
    byId(id).hidden = !paged;
    byId(id).setAttribute("aria-disabled", isAtEnd); // `disabled` would drop the focus
  }
}
