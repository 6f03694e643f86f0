"use strict";
// The controls. Each one writes to the address, and the page shows what the address says.

const EXISTING_WORD = "existing";
const CLICK_REACH = 30; // pixels
const wordFor = (row) => (row === EXISTING ? EXISTING_WORD : front.design[row]);
const defaults = { design: data.headlines.knee ?? Object.values(data.headlines).reduce((a, b) => Math.min(a, b)), compare: EXISTING_WORD, x: "cost", y: data.firstAxis };

/** Of a design's number, or else of the nearest one that the file holds. */
function rowOf(word) {
  if (word === EXISTING_WORD) return EXISTING;
  const distance = (row) => Math.abs(front.design[row] - Number(word));
  return designs.reduce((best, row) => (distance(row) < distance(best) ? row : best));
}

function choose(key, value) {
  const view = address();
  if (value === "") view.delete(key);
  else view.set(key, value);
  history.replaceState(null, "", `#${view}`);
  show();
}

function readAddress() {
  const view = { ...defaults, ...Object.fromEntries(address()) };
  const [x, y] = ["x", "y"].map((key) => (Object.hasOwn(data.axes, view[key]) ? view[key] : defaults[key]));
  const [selected, other] = [rowOf(view.design), rowOf(view.compare)];
  const loadCase = data.cases.includes(view.case) ? data.cases.indexOf(view.case) : data.cases.length > 1 ? null : 0;
  Object.assign(state, { selected, other, x, y, loadCase, differences: differences(selected, other) });
  Object.assign(state, { pipes: pipesOf(selected), nodes: nodesOf(selected), marks: marksOf(selected) });
}

function setControls() {
  const { selected, other, x, y, loadCase } = state;
  const values = { design: selected === EXISTING ? "" : front.design[selected], other: wordFor(other), "x-axis": x, "y-axis": y, "load-case": data.cases[loadCase] ?? "" };
  for (const [id, value] of Object.entries(values)) if (element(id)) element(id).value = value;
  for (const button of element("headlines").children) button.ariaPressed = rowOf(button.value) === selected;
}

function show() {
  if (contentInAddress() !== content) return location.reload();
  readAddress();
  setControls();
  stateWork();
  stateVerdict();
  statePlan();
  stateDetails();
  compare();
  listings.pipes.show(state.pipes);
  listJunctions();
  if (element("period")) drawPeriod();
  drawPumps();
  return Promise.all([drawMap(), element("front") && drawFront()]);
}

/** Plotly's own choice lags behind the pointer, and so picks a neighbour where designs are crowded. */
function chooseNearest({ clientX, clientY, target }) {
  if (!target.closest(".nsewdrag")) return;
  const [{ xaxis, yaxis }, { left, top }] = [element("front")._fullLayout, target.getBoundingClientRect()];
  const [x, y] = [scaled(state.x), scaled(state.y)];
  const distance = (row) => Math.hypot(left + xaxis.l2p(x[row]) - clientX, top + yaxis.l2p(y[row]) - clientY);
  const shown = element("front").data.filter(({ visible }) => visible !== "legendonly").flatMap(({ customdata }) => customdata ?? []);
  const [nearest] = shown.filter((row) => x[row] !== null && y[row] !== null && distance(row) < CLICK_REACH).sort((a, b) => distance(a) - distance(b));
  if (nearest !== undefined) choose("design", wordFor(nearest));
}

function offer(id, key, options) {
  if (!element(id)) return;
  for (const [label, value] of options) element(id).add(new Option(label, value));
  element(id).onchange = () => choose(key, element(id).value);
}

function whenOpened(id, action) {
  element(id)?.closest("details").addEventListener("toggle", action, { once: true });
}

const axisOptions = Object.entries(data.axes).map(([axis, label]) => [label, axis]);
offer("x-axis", "x", axisOptions);
offer("y-axis", "y", axisOptions);
offer("design", "design", []);
offer("other", "compare", [EXISTING, ...designs].map((row) => [`${nameOf(row)}: ${money(front.cost[row])}`, wordFor(row)]));
offer("load-case", "case", [...(data.cases.length > 1 ? [["worst of all", ""]] : []), ...data.cases.map((name) => [name, name])]);
if (data.plan) {
  offer("year", "year", data.plan.years.map((year) => [year, year]));
  element("year").value = data.plan.year;
}
const headlines = Object.entries(data.headlines).sort(([, a], [, b]) => a - b);
for (const [name, value] of [...headlines, ["existing network", EXISTING_WORD]]) {
  element("headlines").append(made("button", { textContent: name.replaceAll("_", " "), value, onclick: () => choose("design", value) }));
}
if (element("period")) {
  for (const name of Object.keys(data.periods[EXISTING])) element("period-case").add(new Option(name, name));
  element("period-case").onchange = drawPeriod;
}
if (element("by-burst")) element("by-burst").onchange = drawMap;
element("whole").onclick = zoomToWhole;
element("differences").ontoggle = listDifferences;
element("front")?.addEventListener("click", chooseNearest);
addEventListener("hashchange", show);
whenOpened("convergence", drawConvergence);
whenOpened("entropies", drawEntropies);

show().then(([map, plot]) => {
  map.on("plotly_relayout", drawMap);
  const fitting = new ResizeObserver((changes) => changes.forEach(({ target }) => Plotly.Plots.resize(target)));
  for (const each of [map, plot]) if (each) fitting.observe(each);
  drawMap(); // only now is its size known, which the labels need
});
