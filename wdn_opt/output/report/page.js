"use strict";

const data = JSON.parse(document.getElementById("content").textContent);
const { front, nodes, links, units } = data;
const [BLUE, ORANGE, GREEN, VERMILION] = data.colours;
const GREY = "#8A8A8A";
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "x", "star"];
const MOST_HOVERED_LINKS = 3000;

const element = (id) => document.getElementById(id);
const unpack = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const options = unpack(data.options);
const spare = new Int16Array(unpack(data.spare).buffer);
const rows = front.design.map((_, row) => row);
let selected = 0;

// Plotly reads tags and %{...} in its text, so users' words must be escaped.
const plain = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const number = (value, digits = 0) =>
  value === null ? "-" : value.toLocaleString("en", { maximumFractionDigits: digits });
const money = (cost) => `${number(cost)} ${units.currency}`.trim();
const scaled = (table, axis) =>
  axis === "cost" ? table.cost.map((cost) => cost / data.costScale) : table[axis];

function draw(id, traces, layout) {
  const common = {
    margin: { l: 65, r: 10, t: 25, b: 45 },
    hovermode: "closest",
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" },
  };
  const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  return Plotly.react(id, traces, { ...common, ...layout }, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

const axisTitled = (text) => ({ title: { text: plain(text) }, zeroline: false, automargin: true });

function fillTable(id, header, body) {
  const line = (tag, cells) => {
    const row = document.createElement("tr");
    for (const cell of cells) row.appendChild(document.createElement(tag)).textContent = cell;
    return row;
  };
  element(id).replaceChildren(...(header.length ? [line("th", header)] : []));
  for (const cells of body) element(id).append(line("td", cells));
}

function drawFront() {
  const [across, up] = [element("x-axis").value, element("y-axis").value];
  const [x, y] = [scaled(front, across), scaled(front, up)];
  const points = (name, chosen, marker, height = y) => ({
    name, marker, mode: "markers", hoverinfo: "text", customdata: chosen,
    x: chosen.map((row) => x[row]),
    y: chosen.map((row) => height[row]),
    text: chosen.map((row) => plain(`Design ${front.design[row]}: ${money(front.cost[row])}`)),
  });
  const traces = [
    points("feasible design", rows.filter((row) => front.feasible[row]), { color: BLUE, size: 6 }),
    points("misses a limit", rows.filter((row) => !front.feasible[row]), { color: GREY, symbol: "x" }),
    { ...points("selected", [selected], { color: VERMILION, size: 16, symbol: "circle-open", line: { width: 3 } }), hoverinfo: "skip" },
  ];
  if (up === "entropy") {
    const dash = { color: GREY, size: 6, symbol: "line-ew-open" };
    traces.push({ ...points("alfa target", rows, dash, front.alfa_entropy), hoverinfo: "skip" });
  }
  if (across in data.drawn && up in data.drawn) {
    traces.push({
      name: data.drawn.feasible[0] ? "as drawn" : "as drawn (misses a limit)",
      x: scaled(data.drawn, across), y: scaled(data.drawn, up), mode: "markers", hoverinfo: "x+y+name",
      marker: { color: ORANGE, size: 14, symbol: "star", line: { width: 1, color: "black" } },
    });
  }
  const layout = { xaxis: axisTitled(data.axes[across]), yaxis: axisTitled(data.axes[up]) };
  return draw("front", traces, { ...layout, uirevision: `${across} ${up}` });
}

function chosen(link) {
  const kind = data.kinds[links.kind[link]];
  const decision = links.decision[link];
  const option = decision < 0 ? 0 : options[selected * data.decisions + decision];
  return { diameter: kind.diameter[option], changed: kind.changed[option], work: kind.work[option] };
}

function linkTraces(loadCase, weight) {
  const closed = new Set(data.closed[loadCase]);
  const built = links.id.map((_, link) => ({ link, ...chosen(link) }))
    .filter(({ link, diameter }) => diameter > 0 || !links.isPipe[link]);
  const widest = data.kinds.reduce((most, kind) => Math.max(most, ...kind.diameter), 0);
  const groups = new Map();
  for (const { link, diameter, changed } of built) {
    const name = closed.has(link) ? "closed" : !links.isPipe[link] ? "pump or valve" : changed ? "changed pipe" : "as drawn";
    const width = links.isPipe[link] ? 0.5 + Math.round((weight * 4 * diameter) / widest) / 4 : 3;
    const color = { closed: "black", "pump or valve": GREEN, "changed pipe": ORANGE }[name] ?? GREY;
    const line = { color, width, dash: name === "closed" ? "dot" : "solid" };
    const key = `${name} ${width}`;
    if (!groups.has(key)) groups.set(key, { name, line, legendgroup: name, x: [], y: [], mode: "lines", hoverinfo: "skip" });
    groups.get(key).x.push(...links.path[link].map(([x]) => x), null);
    groups.get(key).y.push(...links.path[link].map(([, y]) => y), null);
  }
  const traces = [...groups.values()];
  for (const trace of traces) trace.showlegend = trace === traces.find(({ name }) => name === trace.name);
  if (built.length > MOST_HOVERED_LINKS) return traces;
  return [...traces, {
    x: built.map(({ link }) => links.path[link][1][0]),
    y: built.map(({ link }) => links.path[link][1][1]),
    text: built.map(({ link, diameter }) =>
      plain(links.isPipe[link] ? `Pipe ${links.id[link]}: ${diameter} ${units.diameter}` : links.id[link])),
    mode: "markers", marker: { opacity: 0, color: GREY }, hoverinfo: "text", showlegend: false,
  }];
}

function drawMap() {
  const loadCase = element("load-case").selectedIndex;
  const first = (selected * data.cases.length + loadCase) * nodes.junctions;
  const pressure = (node) => spare[first + node] / 100 / data.metresPerPressure;
  const all = nodes.id.map((_, node) => node);
  const checked = all.filter((node) => node < nodes.junctions && spare[first + node] !== data.unchecked);
  const critical = data.criticalNode[selected][loadCase];
  const size = Math.max(3, Math.min(11, 110 / Math.sqrt(nodes.id.length)));
  const dots = (name, members, marker, describe) => ({
    name, marker, mode: "markers", hoverinfo: describe ? "text" : "skip",
    x: members.map((node) => nodes.xy[node][0]),
    y: members.map((node) => nodes.xy[node][1]),
    text: members.map((node) => plain(describe?.(node))),
  });
  const colorbar = { title: { text: `Spare pressure (${units.pressure})`, side: "right" }, thickness: 12 };
  const hidden = { visible: false };
  draw("map", [
    ...linkTraces(loadCase, size * 0.8),
    { ...dots("nodes", checked, { size, colorbar, color: checked.map(pressure), colorscale: "Viridis" },
      (node) => `Node ${nodes.id[node]}: ${number(pressure(node), 2)} ${units.pressure} spare`), showlegend: false },
    dots("source or tank", all.slice(nodes.junctions), { color: BLUE, size: 13, symbol: "square" }, (node) => nodes.id[node]),
    dots("critical node", [critical], { color: VERMILION, size: 20, symbol: "circle-open", line: { width: 3 } }),
  ], { xaxis: hidden, yaxis: { ...hidden, scaleanchor: "x" }, margin: { l: 5, r: 5, t: 25, b: 5 }, uirevision: 1 });
  const least = data.leastSpare[selected][loadCase] / data.metresPerPressure;
  element("critical").textContent = `Critical node in ${data.cases[loadCase]}: ${nodes.id[critical]}, at ` +
    `${Math.abs(least).toFixed(2)} ${units.pressure} ${least < 0 ? "below" : "above"} its minimum. ` +
    "Line width follows diameter.";
}

function fillSchedule() {
  const pipes = links.id.flatMap((id, link) => {
    const { work } = chosen(link);
    if (!work) return [];
    const [action, diameter, price] = work;
    return [{ id, action, diameter, length: links.length[link], cost: price * links.length[link] }];
  });
  const sizes = new Map();
  const total = { action: "total", diameter: 0, count: 0, length: 0, cost: 0 };
  for (const { action, diameter, length, cost } of pipes) {
    const key = `${action} ${diameter}`;
    if (!sizes.has(key)) sizes.set(key, { action, diameter, count: 0, length: 0, cost: 0 });
    for (const sum of [sizes.get(key), total]) Object.assign(sum, { count: sum.count + 1, length: sum.length + length, cost: sum.cost + cost });
  }
  const header = ["Action", `Diameter (${units.diameter})`, `Length (${units.length})`, units.currency ? `Cost (${units.currency})` : "Cost"];
  const cells = (entry) => [entry.action, entry.diameter || "", number(entry.length, 1), number(entry.cost)];
  const ordered = [...sizes.values()].sort((a, b) => a.action.localeCompare(b.action) || a.diameter - b.diameter);
  fillTable("schedule", header.toSpliced(2, 0, "Pipes"), [...ordered, total].map((sum) => cells(sum).toSpliced(2, 0, sum.count)));
  fillTable("pipes", ["Pipe", ...header], element("every-pipe").open ? pipes.map((pipe) => [pipe.id, ...cells(pipe)]) : []);
}

function select(row) {
  selected = row;
  const design = front.design[row];
  element("design").value = design;
  element("design-title").textContent = `Design ${design}: ${money(front.cost[row])}`;
  element("export").textContent = `wdn-opt export . ${design} -o design-${design}.inp`;
  const figures = Object.entries(data.axes).filter(([axis]) => axis !== "cost")
    .map(([axis, label]) => [label, number(front[axis][row], axis === "reliability" ? 7 : 4)]);
  const worstLoss = front.critical_pipe ? [["Pipe whose loss hurts most", front.critical_pipe[row]]] : [];
  fillTable("figures", [], [["Meets every limit", front.feasible[row] ? "yes" : "no"], ...figures, ...worstLoss]);
  fillSchedule();
  drawMap();
  return drawFront();
}

function selectDesign(design) {
  const distance = (row) => Math.abs(front.design[row] - design);
  return select(rows.reduce((best, row) => (distance(row) < distance(best) ? row : best)));
}

function drawSearch() {
  const { evaluations, hypervolume, least_cost: leastCost } = data.history;
  const y = hypervolume ?? leastCost.map((cost) => (cost === null ? null : cost / data.costScale));
  draw("convergence", [{ x: evaluations, y, line: { color: BLUE, shape: "hv" }, mode: "lines+markers", marker: { size: 4 } }], {
    xaxis: axisTitled("Evaluations"),
    yaxis: axisTitled(hypervolume ? "Share of final hypervolume" : data.axes.cost),
  });
  const traces = data.cases.map((name, index) => ({
    name: plain(name), x: scaled(front, "cost"), y: front[`entropy_${name}`], mode: "markers",
    marker: { size: 5, color: data.colours[index % data.colours.length], symbol: SYMBOLS[index % SYMBOLS.length] },
  }));
  draw("entropies", traces, { xaxis: axisTitled(data.axes.cost), yaxis: axisTitled("Flow entropy (nats)"), showlegend: true });
}

for (const [id, first] of [["x-axis", "cost"], ["y-axis", data.firstAxis]]) {
  for (const [axis, label] of Object.entries(data.axes)) element(id).add(new Option(label, axis, false, axis === first));
  element(id).onchange = drawFront;
}
for (const name of data.cases) element("load-case").add(new Option(name));
for (const [name, design] of Object.entries(data.headlines)) {
  const button = element("headlines").appendChild(document.createElement("button"));
  button.textContent = name;
  button.onclick = () => selectDesign(design);
}
element("load-case").onchange = drawMap;
element("design").onchange = () => selectDesign(Number(element("design").value));
element("every-pipe").ontoggle = fillSchedule;
selectDesign(data.headlines.knee ?? Object.values(data.headlines)[0]).then((plot) => {
  plot.on("plotly_click", ({ points: [point] }) => point.customdata === undefined || select(point.customdata));
  drawSearch();
});
