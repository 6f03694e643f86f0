"use strict";
// What the page says of the chosen design, in words and tables.

const listings = {
  pipes: new Listing("pipes", "cost", -1),
  junctions: new Listing("junctions", header("spare", "pressure")),
  hydrants: element("hydrants") ? new Listing("hydrants", header("available after", "flow")) : null,
};
const VERBS = { size: "lay", replace: "replace", duplicate: "duplicate", clean: "clean", standby: "give standby power to", set: "change" };
const sum = (cells) => cells.reduce((total, cell) => total + cell, 0);

const made = (tag, properties) => Object.assign(document.createElement(tag), properties);
/** Words between backticks are a command or a key. */
const withCode = (text) => text.split(/`([^`]*)`/).map((part, n) => (n % 2 ? made("code", { textContent: part }) : part));
const jobsOf = (row) => data.map.equipment[row].map(([job]) => job);

function workInWords(quantities, jobs) {
  const works = [...new Set(quantities.get("action"))].map((action) => {
    const part = where(quantities, "action", (other) => other === action);
    const total = sum(part.get(header("length", "length")));
    return `${VERBS[action]} ${counted(sum(part.get("pipes")), "pipe")} (${number(total, total < 100 ? 2 : 0)}\u00a0${units.length})`;
  });
  for (const words of new Set(jobs.map(([kind, , action]) => `${action} ${kind}`))) {
    const [action, kind] = words.split(" ");
    works.push(`${VERBS[action] ?? action} ${counted(jobs.filter((job) => job[0] === kind && job[2] === action).length, kind)}`);
  }
  return works.join(", ");
}

function stateWork() {
  const { selected } = state;
  const [quantities, jobs] = [where(quantitiesOf(selected), "pipes", (count) => count > 0), jobsOf(selected)];
  const isPlanned = data.plan && selected !== EXISTING;
  const hasNoPrice = front.cost[selected] === null;
  const work = hasNoPrice ? "its new pipes have the sizes in the file, which are only placeholders" : workInWords(quantities, jobs) || (front.feasible[selected] ? "no work is needed" : "build nothing");
  element("design-title").textContent = `${nameAndCost(selected)}${isPlanned ? " in present worth" : ""}`;
  element("work").textContent = capitalised(`${isPlanned ? `by year ${data.plan.year}: ` : ""}${work}.`);

  element("equipment").hidden = !jobs.length;
  fillTable(element("equipment").querySelector("table"), new Map(["kind", "id", "action", "value", "cost"].map((name, n) => [name, jobs.map((job) => job[n])])));
  for (const [words, costs] of Object.entries(data.otherCosts)) {
    for (const [name, cells] of quantities) cells.push({ action: words, cost: costs[selected] }[name] ?? null);
  }
  const summed = ["pipes", header("length", "length"), "cost"];
  for (const [name, cells] of quantities) cells.push(name === "action" ? "total" : summed.includes(name) ? sum(cells) : null);
  fillTable(element("schedule"), quantities);
  element("schedule").hidden = hasNoPrice;
  const design = front.design[selected];
  const year = data.plan ? ` --year ${data.plan.year}` : "";
  element("export").textContent = selected === EXISTING ? "" : `wdn-opt export . ${design}${year} -o ${fileStem(selected)}.inp`;
  for (const command of document.querySelectorAll(".headlines-only code")) command.textContent = `wdn-opt check . --design ${design}${year} --out ${fileStem(selected)}`;
}

/** The verdict names the kinds of warning, and leads to them. In a plan it covers the other stages too. */
function stateVerdict() {
  const { selected } = state;
  const { text, isSound, warnings } = data.verdicts[selected];
  const others = (selected !== EXISTING && data.plan?.otherStages[selected]) || "";
  const before = selected === EXISTING || data.isDrawn ? "" : `The existing network ${front.feasible[EXISTING] ? "meets every limit" : "misses its limits"}.`;
  const link = made("a", { href: "#warnings", textContent: warnings.map(([kind]) => `${kind}.`).join(" ") });
  link.onclick = (event) => (event.preventDefault(), element("warnings").scrollIntoView());
  element("verdict").replaceChildren(`${data.plan ? `Year ${data.plan.year}: ` : ""}${text}. `, warnings.length ? link : before, others && ` ${others}.`);
  element("verdict").className = isSound && !others ? "good" : "warning";
  element("warnings").hidden = !warnings.length;
  element("reservations").replaceChildren(...warnings.map(([kind, words]) => {
    const line = made("p", { className: "warning" });
    line.append(made("strong", { textContent: `${kind}. ` }), ...withCode(`${capitalised(words)}.`));
    return line;
  }));
}

function statePlan() {
  const { selected } = state;
  const hasOrder = data.projects[selected]?.[0][1].length > 1; // one project needs none
  fillOrHide("projects", data.projects[selected], element("projects").closest("main section") ?? element("projects"));
  linkProjects();
  if (element("project-count")) element("project-count").textContent = `${number(data.projects[selected]?.[0][1].length ?? 0)} in all`;
  fillOrHide("priorities", hasOrder ? data.priorities[selected] : [], element("priorities").closest("section"));
  if (!data.plan) return;
  element("plan").hidden = selected === EXISTING;
  if (selected === EXISTING) return;
  fillOrHide("stages", data.plan.stages[selected]);
  fillOrHide("backlog", data.plan.backlog[selected]);
  fillOrHide("baselines", data.plan.baselines);
  drawSpending(new Map(data.plan.stages[selected]));
}

/** A project's number leads to its pipes, on the map and in their table. */
function linkProjects() {
  const projectOf = data.projectOf[state.selected] ?? [];
  for (const { cells: [cell] } of element("projects").tBodies[0]?.rows ?? []) {
    const project = Number(cell.textContent.replaceAll(",", ""));
    const pipes = indices(projectOf).filter((pipe) => projectOf[pipe] === project);
    const onclick = () => {
      listings.pipes.parts.input.value = `project ${project}`;
      listings.pipes.draw();
      zoomTo(pipes.flatMap((pipe) => data.map.paths[pipe]));
      element("map").scrollIntoView({ block: "nearest" });
    };
    if (pipes.length) cell.replaceChildren(made("button", { textContent: project, title: "Show its pipes", onclick }));
  }
}

function stateDetails() {
  const details = data.details[state.selected];
  element("age").textContent = details?.age ? `${details.age}.` : "";
  for (const note of document.querySelectorAll(".headlines-only")) note.hidden = Boolean(details);
  listings.hydrants?.show(new Map(details?.hydrants ?? data.details[EXISTING].hydrants.slice(0, 4)));
  const tables = { "tank-table": details?.tanks, "pump-table": details?.pumpTable, "burst-table": details?.bursts?.worst, "valve-table": details?.bursts?.valves };
  for (const [id, columns] of Object.entries(tables)) if (element(id)) fillOrHide(id, columns);
}

function compare() {
  const pair = [state.selected, state.other];
  const measures = Object.entries(data.axes).filter(([axis]) => EXISTING > 1 && !["cost", "carbon", "deficit", "spare_pressure_m"].includes(axis));
  const figures = [
    ...data.summary.map(([label, cells]) => [label, (row) => cells[row], label === data.meanPrice ? 4 : Math.min(2, digitsFor(cells))]),
    ...(listings.hydrants ? [["Hydrants short of flow", (row) => weakHydrants(row)?.length, 0], ["Weakest hydrant", weakestHydrant]] : []),
    ...measures.map(([axis, label]) => [label, (row) => front[axis][row], axis === "reliability" ? 7 : 4]),
    ...(front.critical_pipe ? [["Pipe whose loss hurts most", (row) => front.critical_pipe[row]]] : []),
  ];
  const column = (row) => Object.assign(figures.map(([, of, digits]) => (typeof of(row) === "number" ? number(of(row), digits) : of(row))), { isFigures: true });
  fillTable(element("figures"), new Map([["", figures.map(([label]) => label)], ...pair.map((row) => [nameOf(row), column(row)])]));
  listDifferences();
}

function listDifferences() {
  const { pipes, equipment } = state.differences;
  const items = equipment.length ? ` and ${counted(equipment.length, "item")} of equipment` : "";
  element("differences").querySelector("summary").textContent = `They differ in ${counted(pipes.length, "pipe")}${items}`;
  const rows = element("differences").open ? [...equipment, ...pipes] : [];
  const sides = [state.selected, state.other].map((row, side) => [nameOf(row), rows.map(({ work }) => work[side])]);
  fillTable(element("differences").querySelector("table"), new Map([["", rows.map(({ name }) => name)], ...sides]));
}

function listJunctions() {
  const { nodes, loadCase } = state;
  const names = loadCase === null ? data.cases.slice(0, 4) : [data.cases[loadCase]];
  const wanted = names.flatMap((name) => ["pressure", "minimum", "maximum"].map((word) => header(`${word}, ${name}`, "pressure")));
  const [id, elevation] = nodes;
  const spare = [header("spare", "pressure"), pressuresIn(nodes, loadCase)];
  listings.junctions.show(new Map([id, elevation, spare, ...[...nodes].filter(([name]) => wanted.includes(name))]), nodes);
}
