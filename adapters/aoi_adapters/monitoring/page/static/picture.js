// Recent slots: time runs to the right, and each subchannel has a row.

import { MARGIN, sideLabel, timeAxis } from "./axes.js";
import { byId, shape, write } from "./dom.js";
import { counted, span } from "./words.js";

const HEIGHT = 150; // of the rows together, at most
const ROW_HEIGHT = 22; // at most
const LABEL_HEIGHT = 16;

export function showPicture({ cell, chosen }) {
  const svg = byId("picture");
  const { columns, column_slots: columnSlots, subchannels, ids, marks } = cell.picture;
  // An uplink has no subchannel, and a gateway need not say which a packet came on. They get a row below the rest.
  const rowOf = (subchannel) => Math.min(subchannel ?? subchannels, subchannels);
  const rows = subchannels + (!subchannels || marks.some(([, subchannel]) => rowOf(subchannel) === subchannels));
  const [left, right] = [MARGIN.left, svg.clientWidth - MARGIN.right];
  const [width, height] = [(right - left) / columns, Math.min(HEIGHT / rows, ROW_HEIGHT)];
  const x = (column) => left + column * width;
  const y = (row) => MARGIN.top + row * height;

  const paths = { heard: "", unheard: "", own: "" };
  for (const [column, subchannel, sensor, heard] of marks) {
    const kind = !heard ? "unheard" : ids[sensor] === chosen?.id ? "own" : "heard";
    paths[kind] += OUTLINES[kind](x(column + 0.5), y(rowOf(subchannel) + 0.5), width, height);
  }
  const every = Math.ceil(LABEL_HEIGHT / height);
  const labels = [];
  for (let row = 0; row < subchannels - (rows > subchannels) * (every - 1); row += every) {
    labels.push(sideLabel(y(row + 0.5), String(row)));
  }
  if (rows > subchannels && subchannels) labels.push(sideLabel(y(rows - 0.5), "?"));

  const columnS = columnSlots * cell.slot_duration_s;
  const heard = marks.filter((mark) => mark[3]).length;
  const known = x(cell.picture.first_column);
  svg.setAttribute("height", y(rows) + MARGIN.bottom);
  svg.setAttribute("aria-label", `${heard} heard and ${marks.length - heard} not, in ${span(columns * columnS)}.`);
  svg.replaceChildren(
    shape("rect", { class: "slots", x: known, y: y(0), width: Math.max(right - known, 0), height: rows * height }),
    shape("path", { class: "rule", d: `M${left} ${y(0)}H${right}V${y(rows)}H${left}Z` }),
    ...Object.entries(paths).map(([kind, d]) => shape("path", { class: kind, d })),
    ...labels,
    ...timeAxis(columns * columnS, left, right, y(rows)),
  );
  write(byId("picture-title"), subchannels ? "Recent slots by subchannel" : "Recent uplinks");
  write(byId("picture-scale"), `${subchannels ? counted(columnSlots, "slot") : span(columnS)} a column`);
  write(byId("legend-label"), chosen?.label ?? "");
  byId("legend-own").hidden = !chosen;
  byId("legend-unheard").hidden = !cell.has_grants;
}

// A shape for each kind of mark, around its centre.
const OUTLINES = {
  heard(x, y, width, height) {
    return `M${x - 0.4 * width} ${y - 0.4 * height}h${0.8 * width}v${0.8 * height}h${-0.8 * width}z`;
  },
  unheard(x, y, width, height) {
    const arm = Math.max(0.4 * Math.min(width, height), 1.5);
    return `M${x - arm} ${y - arm}L${x + arm} ${y + arm}M${x - arm} ${y + arm}L${x + arm} ${y - arm}`;
  },
  own(x, y) {
    return `M${x} ${y - 7}l6 7l-6 7l-6 -7z`;
  },
};
