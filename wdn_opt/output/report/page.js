"use strict";
// What the page says of the selected design, and its controls.

const listings = {
  pipes: new Listing("pipes", "cost", -1),
  junctions: new Listing("junctions", header("spare", "pressure")),
  hydrants: element("hydrants") && new Listing("hydrants", header("available after", "flow")),
};
const VERBS = { size: "lay", replace: "replace", duplicate: "duplicate", clean: "clean", standby: "give standby power to" };
const sum = (cells) => cells.reduce((total, cell) => total + cell, 0);

function stateDecision() {
  const { selected } = state;
  const quantities = where(quantitiesOf(selected), "pipes", (count) => count > 0);
  const length = header("length", "length");
  const works = [...new Set(quantities.get("action"))].map((action) => {
    const part = where(quantities, "action", (other) => other === action);
    const total = sum(part.get(length));
    return `${VERBS[action]} ${counted(sum(part.get("pipes")), "pipe")} (${number(total, total < 100 ? 2 : 0)}\u00a0${units.length})`;
  });
  const jobs = data.map.equipment[selected].map(([row]) => row);
  for (const words of new Set(jobs.map(([kind, , action]) => `${action} ${kind}`))) {
    const [action, kind] = words.split(" ");
    works.push(`${VERBS[action] ?? action} ${counted(jobs.filter((job) => job[0] === kind && job[2] === action).length, kind)}`);
  }
  element("equipment").hidden = !jobs.length;
  fillTable(element("equipment").querySelector("table"), new Map(["kind", "id", "action", "value", "cost"].map((name, n) => [name, jobs.map((job) => job[n])])));
  element("design-title").textContent = `${nameOf(selected)}: ${money(front.cost[selected])}${data.plan && selected !== DRAWN ? " in present worth" : ""}`;
  element("work").textContent = `${works.join(", ") || (front.feasible[selected] ? "no work is needed" : "build nothing")}.`.replace(/./, (letter) => letter.toUpperCase());
  const { text, isSound, warnings } = data.verdicts[selected];
  const before = selected === DRAWN ? "" : ` As drawn, the network ${front.feasible[DRAWN] ? "meets every limit" : "misses its limits"}.`;
  Object.assign(element("verdict"), { textContent: `${text}.${before}`, className: isSound ? "good" : "warning" });
  const lines = warnings.map((warning) => ({ textContent: `Warning: ${warning}.`, className: "warning" }));
  element("reservations").replaceChildren(...lines.map((line) => Object.assign(document.createElement("p"), line)));
  element("age").textContent = data.details[selected]?.age ? `${data.details[selected].age}.` : "";
  for (const [words, costs] of Object.entries(data.otherCosts)) {
    for (const [name, cells] of quantities) cells.push({ action: words, cost: costs[selected] }[name] ?? null);
  }
  for (const [name, cells] of quantities) cells.push(name === "action" ? "total" : ["pipes", length, "cost"].includes(name) ? sum(cells) : null);
  fillTable(element("schedule"), quantities);
  const file = `design-${front.design[selected]}`;
  element("export").textContent = selected === DRAWN ? "" : `wdn-opt export . ${front.design[selected]}${data.plan ? ` --year ${data.plan.year}` : ""} -o ${file}.inp`;
}

function statePlan() {
  const order = data.priorities[state.selected] ?? [];
  element("priorities").hidden = !order.length;
  if (order.length) fillTable(element("priorities").querySelector("table"), new Map(order));
  if (!data.plan) return;
  element("work").textContent = `By year ${data.plan.year}: ${element("work").textContent}`;
  element("plan").hidden = state.selected === DRAWN;
  if (state.selected === DRAWN) return;
  const stages = new Map(data.plan.stages[state.selected]);
  fillTable(element("stages"), stages);
  if (data.plan.baselines.length) fillTable(element("baselines"), new Map(data.plan.baselines));
  drawSpending(stages);
}

function compare() {
  const pair = [state.selected, state.other];
  const measures = Object.entries(data.axes).filter(([axis]) => DRAWN > 1 && !["cost", "carbon", "deficit", "spare_pressure_m"].includes(axis));
  const figures = [
    ...data.summary.map(([label, cells]) => [label, (row) => cells[row], label.startsWith("Mean price") ? 4 : Math.min(2, digitsFor(cells))]),
    ...(listings.hydrants ? [["Hydrants short of flow", (row) => weakHydrants(row)?.length, 0]] : []),
    ...measures.map(([axis, label]) => [label, (row) => front[axis][row], axis === "reliability" ? 7 : 4]),
    ...(front.critical_pipe ? [["Pipe whose loss hurts most", (row) => front.critical_pipe[row]]] : []),
  ];
  const column = (row) => Object.assign(figures.map(([, of, digits]) => (typeof of(row) === "number" ? number(of(row), digits) : of(row))), { isFigures: true });
  fillTable(element("figures"), new Map([["", figures.map(([label]) => label)], ...pair.map((row) => [nameOf(row), column(row)])]));

  const works = [state.pipes, pipesOf(state.other)].map((pipes) => {
    const [laid, size] = [pipes.get(header("new diameter", "diameter")), pipes.get("size")];
    return pipes.get("action").map((action, n) => `${action} ${size?.[n] || (laid[n] ? `${laid[n]} ${units.diameter}` : "")}`.trim());
  });
  const table = new Map([["pipe", state.pipes.get("pipe")], ...pair.map((row, n) => [nameOf(row), works[n]])]);
  const differing = indices(works[0]).filter((pipe) => works[0][pipe] !== works[1][pipe]);
  element("differences").querySelector("summary").textContent = `They differ in ${counted(differing.length, "pipe")}`;
  fillTable(element("differences").querySelector("table"), table, element("differences").open ? differing : []);
}

function listJunctions() {
  const { nodes } = state;
  const loadCase = element("load-case").value === "" ? null : Number(element("load-case").value);
  const names = loadCase === null ? data.cases.slice(0, 4) : [data.cases[loadCase]];
  const wanted = names.flatMap((name) => ["pressure", "minimum", "maximum"].map((word) => header(`${word}, ${name}`, "pressure")));
  const [id, elevation] = nodes;
  const spare = [header("spare", "pressure"), pressuresIn(nodes, loadCase)];
  listings.junctions.show(new Map([id, elevation, spare, ...[...nodes].filter(([name]) => wanted.includes(name))]), nodes);
}

function select(row) {
  Object.assign(state, { selected: row, pipes: pipesOf(row), nodes: nodesOf(row), marks: marksOf(row) });
  if (element("design")) element("design").value = row === DRAWN ? "" : front.design[row];
  stateDecision();
  statePlan();
  compare();
  listings.pipes.show(state.pipes);
  listJunctions();
  for (const note of document.querySelectorAll(".headlines-only")) note.hidden = row in data.details;
  if (listings.hydrants) listings.hydrants.show(new Map(data.details[row]?.hydrants ?? data.details[DRAWN].hydrants.slice(0, 4)));
  for (const [id, key] of element("plant") ? [["tank-table", "tanks"], ["pump-table", "pumpTable"]] : []) {
    const columns = data.details[row]?.[key] ?? [];
    element(id).hidden = columns.length < 2;
    if (columns.length > 1) fillTable(element(id), new Map(columns));
  }
  for (const [id, key] of element("bursts") ? [["burst-table", "worst"], ["valve-table", "valves"]] : []) {
    const columns = data.details[row]?.bursts?.[key];
    element(id).hidden = !columns;
    if (columns) fillTable(element(id), new Map(columns));
  }
  if (element("period")) drawPeriod();
  drawPumps();
  return Promise.all([drawMap(), element("front") && drawFront()]);
}

function rowOf(design) {
  const distance = (row) => Math.abs(front.design[row] - design);
  return designs.reduce((best, row) => (distance(row) < distance(best) ? row : best));
}

function whenOpened(id, action) {
  element(id)?.closest("details").addEventListener("toggle", action, { once: true });
}

if (data.cases.length > 1) element("load-case").add(new Option("worst of all", ""));
data.cases.forEach((name, n) => element("load-case").add(new Option(name, n)));
element("load-case").onchange = () => (drawMap(), listJunctions());
if (element("by-burst")) element("by-burst").onchange = drawMap;
element("whole").onclick = zoomToWhole;
for (const [name, row] of [...Object.entries(data.headlines).map(([name, design]) => [name, rowOf(design)]), ["as drawn", DRAWN]]) {
  element("headlines").append(Object.assign(document.createElement("button"), { textContent: name, onclick: () => select(row) }));
}
for (const row of [DRAWN, ...designs]) element("other").add(new Option(`${nameOf(row)}: ${money(front.cost[row])}`, row));
element("other").onchange = () => ((state.other = Number(element("other").value)), compare());
element("differences").ontoggle = compare;
if (element("period")) {
  for (const name of Object.keys(data.details[DRAWN].periods)) element("period-case").add(new Option(name, name));
  element("period-case").onchange = drawPeriod;
}
if (element("front")) {
  for (const [id, first] of [["x-axis", "cost"], ["y-axis", data.firstAxis]]) {
    for (const [axis, label] of Object.entries(data.axes)) element(id).add(new Option(label, axis, false, axis === first));
    element(id).onchange = drawFront;
  }
  element("design").onchange = () => select(rowOf(Number(element("design").value)));
}
if (data.plan) {
  data.plan.years.forEach((year, stage) => element("year").add(new Option(year, stage, false, year === data.plan.year)));
  element("year").onchange = () => {
    location.hash = new URLSearchParams({ stage: element("year").value, design: front.design[state.selected] });
    location.reload();
  };
}
fitToTown();
whenOpened("convergence", drawConvergence);
whenOpened("entropies", drawEntropies);

select(rowOf(Number(address.get("design")) || (data.headlines.knee ?? Object.values(data.headlines)[0]))).then(([map, plot]) => {
  map.on("plotly_relayout", drawMap);
  drawMap(); // only now is its size known, which the labels need
  plot?.on("plotly_click", ({ points: [point] }) => point.customdata === undefined || select(point.customdata));
  drawMap(); // now that its true extent is known
});
