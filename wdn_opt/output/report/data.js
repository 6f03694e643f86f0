"use strict";
// The report's data, and how it is worded. A table is a Map from a header to its column.

const address = () => new URLSearchParams(location.hash.slice(1));
// Each stage of a plan has its own data. The last is the default.
const contentInAddress = () => document.getElementById(`year-${address().get("year")}`) ?? document.getElementById("content");
const GREY = "#8A8A8A";
let content, data, front, units, EXISTING, designs, quantitiesOf, pipesOf, nodesOf, marksOf;

function loadStage() {
  content = contentInAddress();
  data = JSON.parse(content.textContent);
  ({ front, units } = data);
  EXISTING = front.design.length - 1;
  designs = front.design.slice(0, EXISTING).map((_, row) => row);
  [quantitiesOf, pipesOf, nodesOf, marksOf] = [data.quantities, data.pipes, data.nodes, data.marks].map(unpacked);
}

loadStage();
const [BLUE, ORANGE, GREEN, VERMILION, PURPLE] = data.colours;
const EXISTING_NAME = data.isDrawn ? "network as drawn" : "existing network";
const state = { selected: 0, other: EXISTING, loadCase: null }; // no load case means the worst of all
const isTouchScreen = matchMedia("(pointer: coarse)").matches;

const element = (id) => document.getElementById(id);
const indices = (list) => Array.from(list, (_, index) => index);
// Plotly reads tags and %{...} in its text, so users' words must be escaped.
const plain = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const formats = [0, 1, 2, 3, 4, 5, 6, 7].map(
  (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative", roundingMode: "halfEven" }));
const number = (value, digits = 0) => formats[digits].format(value);
const money = (cost) => `${number(cost)} ${units.currency}`.trim();
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const capitalised = (text) => text.replace(/./, (letter) => letter.toUpperCase());
const nameOf = (row) => (row === EXISTING ? capitalised(EXISTING_NAME) : `Design ${front.design[row]}`);
const nameAndCost = (row) => (front.cost[row] === null ? nameOf(row) : `${nameOf(row)}: ${money(front.cost[row])}`);
const fileStem = (row) => `${nameOf(row).toLowerCase().replaceAll(" ", "-")}${data.plan ? `-year-${data.plan.year}` : ""}`;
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
  return [...new Set(ids.filter((_, n) => available[n] < needed[n]))];
}

/** The one with the least share of its needed flow, in words. */
function weakestHydrant(row) {
  if (!data.details[row]) return null;
  const [ids, , needed, , available] = data.details[row].hydrants.map(([, cells]) => cells);
  const [n] = indices(ids).filter((n) => available[n] !== null).sort((a, b) => available[a] / needed[a] - available[b] / needed[b]);
  return n === undefined ? null : `${ids[n]}, with ${number(available[n], digitsFor([needed[n]]))} ${units.flow}`;
}

/** With each pipe's project, where those are known. */
function withProjects(pipes, row) {
  if (!data.projectOf[row]) return pipes;
  const [id, ...rest] = pipes;
  return new Map([id, ["project", data.projectOf[row].map((project) => project || null)], ...rest]);
}

/** What a design does to each pipe, in words. */
function pipeWork(pipes) {
  const [laid, size] = [pipes.get(header("new diameter", "diameter")), pipes.get("size")];
  return pipes.get("action").map((action, n) => `${action} ${size?.[n] || (laid[n] ? `${laid[n]} ${units.diameter}` : "")}`.trim());
}

/** The pipes and the equipment in which two designs differ: each with its name, its place and both designs' work. */
function differences(row, other) {
  const [pipes, rows] = [pipesOf(row), [row, other]];
  const works = [pipes, pipesOf(other)].map(pipeWork);
  const differing = indices(works[0]).filter((pipe) => works[0][pipe] !== works[1][pipe]);
  const items = new Map();
  rows.forEach((design, side) => data.map.equipment[design].forEach(([[kind, id, action, value], point]) => {
    const name = `${kind} ${id}`;
    if (!items.has(name)) items.set(name, { name, points: [], work: ["none", "none"] });
    const { points, work } = items.get(name);
    points.push(point);
    work[side] = `${work[side] === "none" ? "" : `${work[side]}; `}${action} ${value}`;
  }));
  return {
    pipes: differing.map((pipe) => ({ name: `pipe ${pipes.get("pipe")[pipe]}`, path: data.map.paths[pipe], work: works.map((own) => own[pipe]) })),
    equipment: [...items.values()].filter(({ work }) => work[0] !== work[1]),
  };
}
