"use strict";
// The controls. Each one writes to the address, and the page shows what the address says.

const EXISTING_WORD = "existing";
const CLICK_REACH = 30; // pixels
const DOUBLE_CLICK = 300; // ms, as in Plotly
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
  const values = { design: selected === EXISTING ? "" : front.design[selected], other: wordFor(other), "x-axis": x, "y-axis": y, "load-case": data.cases[loadCase] ?? "", year: data.plan?.year };
  for (const [id, value] of Object.entries(values)) if (element(id)) element(id).value = value;
  for (const button of element("headlines").children) button.ariaPressed = rowOf(button.value) === selected;
}

function show() {
  if (contentInAddress() !== content) {
    loadStage();
    offerLoadCases();
  }
  readAddress();
  setControls();
  stateWork();
  stateVerdict();
  statePlan();
  stateDetails();
  compare();
  listings.pipes.show(withProjects(state.pipes, state.selected));
  listJunctions();
  if (element("period")) drawPeriod();
  drawPumps();
  return Promise.all([drawMap(), element("front") && drawFront()]);
}

/** Plotly's own choice lags behind the pointer, so the tooltip and the click both use this one. */
function nearestDesign({ clientX, clientY, target }) {
  if (!target.closest(".nsewdrag")) return undefined;
  const [{ xaxis, yaxis }, { left, top }] = [element("front")._fullLayout, target.getBoundingClientRect()];
  const [x, y] = [scaled(state.x), scaled(state.y)];
  const distance = (row) => Math.hypot(left + xaxis.l2p(x[row]) - clientX, top + yaxis.l2p(y[row]) - clientY);
  const shown = element("front").data.filter(({ visible }) => visible !== "legendonly").flatMap(({ customdata }) => customdata ?? []);
  return shown.filter((row) => x[row] !== null && y[row] !== null && distance(row) < CLICK_REACH).sort((a, b) => distance(a) - distance(b))[0];
}

function showTooltip(event) {
  const [row, tooltip] = [nearestDesign(event), element("tooltip")];
  tooltip.hidden = row === undefined;
  if (tooltip.hidden) return;
  tooltip.textContent = nameAndCost(row);
  Object.assign(tooltip.style, { left: `${event.clientX + 12}px`, top: `${event.clientY + 12}px` });
}

let pendingClick = null;

/** A click waits, since a second one would make it a double click, which only zooms out. */
function chooseNearest(event) {
  const row = nearestDesign(event);
  if (pendingClick !== null) {
    clearTimeout(pendingClick);
    pendingClick = null;
    return;
  }
  pendingClick = setTimeout(() => {
    pendingClick = null;
    if (row !== undefined) choose("design", wordFor(row));
  }, DOUBLE_CLICK);
}

function offerLoadCases() {
  offer("load-case", "case", [...(data.cases.length > 1 ? [["worst of all", ""]] : []), ...data.cases.map((name) => [name, name])]);
  element("period-case")?.replaceChildren(...Object.keys(data.periods[EXISTING]).map((name) => new Option(name, name)));
  element("flow-case").textContent = data.flowCase;
}

function offer(id, key, options) {
  if (!element(id)) return;
  if (options.length) element(id).replaceChildren(...options.map(([label, value]) => new Option(label, value)));
  element(id).onchange = () => choose(key, element(id).value);
}

function whenOpened(id, action) {
  element(id)?.closest("details").addEventListener("toggle", action, { once: true });
}

const axisOptions = Object.entries(data.axes).map(([axis, label]) => [label, axis]);
offer("x-axis", "x", axisOptions);
offer("y-axis", "y", axisOptions);
offer("design", "design", []);
offer("other", "compare", [EXISTING, ...designs].map((row) => [nameAndCost(row), wordFor(row)]));
offerLoadCases();
if (data.plan) offer("year", "year", data.plan.years.map((year) => [year, year]));
const headlines = Object.entries(data.headlines).sort(([, a], [, b]) => a - b);
for (const [name, value] of [...headlines, [EXISTING_NAME, EXISTING_WORD]]) {
  element("headlines").append(made("button", { textContent: name.replaceAll("_", " "), value, onclick: () => choose("design", value) }));
}
if (element("period")) element("period-case").onchange = drawPeriod;
for (const words of document.querySelectorAll("#failure p, .caution")) words.replaceChildren(...withCode(words.textContent));
if (element("by-burst")) element("by-burst").onchange = drawMap;
element("whole").onclick = zoomToWhole;
element("differences").ontoggle = listDifferences;
element("front")?.addEventListener("click", chooseNearest);
element("front")?.addEventListener("mousemove", showTooltip);
element("front")?.addEventListener("mouseleave", () => (element("tooltip").hidden = true));
addEventListener("hashchange", show);
whenOpened("convergence", drawConvergence);
whenOpened("entropies", drawEntropies);

show().then(([map, plot]) => {
  map.on("plotly_relayout", drawMap);
  const fitting = new ResizeObserver((changes) => changes.forEach(({ target }) => Plotly.Plots.resize(target)));
  for (const each of [map, plot]) if (each) fitting.observe(each);
  drawMap(); // only now is its size known, which the labels need
});
