"use strict";
// The report's data, and how it is worded. A table is a Map from a header to its column.

const address = new URLSearchParams(location.hash.slice(1));
// Each stage of a plan has its own data. The last is the default.
const data = JSON.parse((document.getElementById(`content-${address.get("stage")}`) ?? document.getElementById("content")).textContent);
const { front, units } = data;
const [BLUE, ORANGE, GREEN, VERMILION, PURPLE] = data.colours;
const GREY = "#8A8A8A";
const DRAWN = front.design.length - 1;
const designs = front.design.slice(0, DRAWN).map((_, row) => row);
const state = { selected: 0, other: DRAWN };

const element = (id) => document.getElementById(id);
const indices = (list) => Array.from(list, (_, index) => index);
// Plotly reads tags and %{...} in its text, so users' words must be escaped.
const plain = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const formats = [0, 1, 2, 3, 4, 5, 6, 7].map(
  (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative", roundingMode: "halfEven" }));
const number = (value, digits = 0) => formats[digits].format(value);
const money = (cost) => `${number(cost)} ${units.currency}`.trim();
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const nameOf = (row) => (row === DRAWN ? "As drawn" : `Design ${front.design[row]}`);
const header = (name, quantity) => `${name} (${units[quantity]})`;

function unpacked(columns) {
  const readers = columns.map(({ name, rows, varies, values, width, codes }) => {
    const text = atob(codes);
    const bytes = new Uint8Array(text.length);
    for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
    const cells = new { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array }[width](bytes.buffer);
    const read = (first) => Array.from(cells.subarray(first, first + rows), (code) => values[code]);
    return [name, (row) => read(varies ? row * rows : 0)];
  });
  return (row) => new Map(readers.map(([name, read]) => [name, read(row)]));
}

const [quantitiesOf, pipesOf, nodesOf, marksOf] = [data.quantities, data.pipes, data.nodes, data.marks].map(unpacked);
const only = (table, rows) => new Map([...table].map(([name, cells]) => [name, rows.map((row) => cells[row])]));
const where = (table, name, test) => only(table, indices(table.get(name)).filter((row) => test(table.get(name)[row], row)));

/** The junctions' pressures in one load case, or with null in the one where each is tightest. */
function pressuresIn(nodes, loadCase) {
  const spare = header("least spare", "pressure");
  if (loadCase === null) return nodes.get(spare);
  const [pressure, least] = ["pressure", "minimum"].map((word) => nodes.get(header(`${word}, ${data.cases[loadCase]}`, "pressure")));
  return pressure.map((value, node) => (value === null || least[node] === null ? null : value - least[node]));
}

function weakHydrants(row) {
  if (!data.details[row]) return null;
  const [ids, , needed, , available] = data.details[row].hydrants.map(([, cells]) => cells);
  return ids.filter((_, n) => available[n] < needed[n]);
}
