"use strict";
// The map. Labels and dots are chosen again after each zoom, for what is then in view.

const MOST_DOTS = 900;
const MOST_TIPS = 300; // of pipes with work
const MOST_LABELS = 70;
const MOST_LARGE_MARKS = 30; // of one kind. More are drawn at half size, or they would hide the work
const LABEL_HEIGHT = 17; // pixels
const HALO = "rgba(204, 121, 167, 0.55)";
const MARKS = {
  reservoir: { symbol: "square", color: BLUE, size: 11 },
  tank: { symbol: "hexagon", color: BLUE, size: 13 },
  pump: { symbol: "triangle-right", color: GREEN, size: 12 },
  valve: { symbol: "bowtie", color: "white", size: 10 },
};
const WORKS = {
  "new tank": { marker: { symbol: "hexagon" }, jobs: ["build tank"] },
  "enlarged tank": { marker: { symbol: "hexagon", color: BLUE, line: { width: 3, color: ORANGE } }, jobs: ["enlarge tank"] },
  "new pump": { marker: { symbol: "triangle-right" }, jobs: ["replace pump", "duplicate pump"] },
  "retired pump": { marker: { symbol: "x-thin" }, jobs: ["retire pump"] },
  "standby power": { marker: { symbol: "square-open", size: 22, line: { width: 2 } }, jobs: ["standby pump"] },
  "changed valve": { marker: { symbol: "bowtie" }, jobs: ["set valve"] },
  "changed controls": { marker: { symbol: "circle-open", size: 24, line: { width: 2 } }, jobs: ["set control", "set schedule"] },
};
const weight = Math.max(0.5, Math.min(3, 14 / data.map.paths.length ** 0.4));
const margin = 0.04 * Math.max(...[0, 1].map((axis) => data.map.town[1][axis] - data.map.town[0][axis]));
const townRange = (axis) => [data.map.town[0][axis] - margin, data.map.town[1][axis] + margin];

function lineTrace({ name, paths, line, showlegend = false }) {
  const [x, y] = [0, 1].map((axis) => paths.flatMap((path) => [...path.map((point) => point[axis]), null]));
  return { name, line, x, y, showlegend, legendgroup: name, mode: "lines", hoverinfo: "skip" };
}

/** A trace makes an element of every pipe, and a shape one of them all, but beneath every trace. */
function lineShape({ name, paths, line }) {
  const path = paths.map((points) => `M${points.join("L")}`).join("");
  return { line, path, legendgroup: name, type: "path", layer: "below" };
}

function dotTrace(name, points, marker, text) {
  const [x, y] = [0, 1].map((axis) => points.map((point) => point[axis]));
  return { name, marker, x, y, text: text?.map(plain), mode: "markers", hoverinfo: text ? "text" : "skip" };
}

function pipeLines({ pipes, changed, isFew }, loadCase) {
  const closed = new Set(data.map.closed[loadCase] ?? []);
  const [old, laid] = ["old", "new"].map((age) => pipes.get(header(`${age} diameter`, "diameter")));
  const velocity = pipes.get(header("velocity", "velocity"));
  const widest = old.map((size, pipe) => laid[pipe] ?? size).sort((a, b) => a - b)[Math.floor(0.99 * old.length)];
  const groups = new Map();
  const workName = (pipe) => (data.plan ? `year ${pipes.get("year")[pipe]}` : "changed pipe");
  const byYear = Object.fromEntries(data.plan?.years.map((year, n) => [`year ${year}`, data.plan.colours[n]]) ?? []);
  data.map.paths.forEach((path, pipe) => {
    const name = velocity[pipe] === null ? "not built" : closed.has(pipe) ? "closed" : changed[pipe] ? workName(pipe) : "existing pipe";
    const width = weight * (0.5 + Math.round(4 * Math.min(1, (laid[pipe] ?? old[pipe]) / widest)) / 2) + (changed[pipe] && isFew ? 2.5 : 0);
    const key = `${name} ${width}`;
    if (!groups.has(key)) groups.set(key, { name, width, paths: [] });
    groups.get(key).paths.push(path);
  });
  const stageOf = ({ name }) => Object.keys(byYear).indexOf(name);
  const lines = [...groups.values()].sort((a, b) => stageOf(a) - stageOf(b)).map(({ name, width, paths }) => ({ name, paths, line: {
    width, color: { closed: "black", "existing pipe": GREY, ...byYear }[name] ?? ORANGE, dash: ["closed", "not built"].includes(name) ? "dot" : "solid",
  } }));
  return lines.map((line) => ({ ...line, showlegend: line === lines.find(({ name }) => name === line.name) }));
}

/** Pipes in classes, by the demand that their segment takes out of service. */
function burstLines(lost) {
  const most = lost.reduce((a, b) => Math.max(a, b), 0);
  const bounds = [0.03, 0.1, 0.3, 1].map((share) => share * most);
  return bounds.map((bound, n) => ({
    name: `up to ${number(bound, digitsFor([bound]))} ${units.flow} lost`, showlegend: true,
    paths: data.map.paths.filter((_, pipe) => lost[pipe] <= bound && !(lost[pipe] <= bounds[n - 1])),
    line: { color: [GREY, ORANGE, VERMILION, "#4b0082"][n], width: weight + n },
  }));
}

/** What is in view, and where on the screen. */
function viewport() {
  const { layout, _fullLayout: drawn, clientWidth, clientHeight } = element("map");
  const [x, y] = layout ? [layout.xaxis.range, layout.yaxis.range] : [0, 1].map(townRange);
  const [width, height] = drawn ? [drawn.xaxis._length, drawn.yaxis._length] : [clientWidth, clientHeight];
  const scale = Math.min(width / (x[1] - x[0]), height / (y[1] - y[0]));
  return { x, y, scale, holds: ([east, north]) => east > x[0] && east < x[1] && north > y[0] && north < y[1] };
}

/** Each label goes to the top right of its point, or to the other side where the map's edge would clip it. */
function labelTrace(candidates, view) {
  const placed = [];
  for (const { point, text, color } of candidates.filter(({ point }) => view.holds(point))) {
    if (placed.length === MOST_LABELS) break;
    const width = [...text].reduce((sum, letter) => sum + (letter > "\u2e7f" ? 12 : 7.5), 12);
    const [goesLeft, goesDown] = [(view.x[1] - point[0]) * view.scale < width, (view.y[1] - point[1]) * view.scale < LABEL_HEIGHT];
    const [x, y] = [point[0] * view.scale - goesLeft * width, point[1] * view.scale - goesDown * LABEL_HEIGHT];
    const isFree = placed.every((other) => Math.abs(other.y - y) > LABEL_HEIGHT || x > other.x + other.width || other.x > x + width);
    if (isFree) placed.push({ point, text, color, x, y, width, position: `${goesDown ? "bottom" : "top"} ${goesLeft ? "left" : "right"}` });
  }
  const textfont = { size: 11, color: placed.map(({ color }) => color), shadow: "0 0 2px white, 0 0 2px white, 0 0 3px white" };
  const trace = dotTrace("labels", placed.map(({ point }) => point), null, placed.map(({ text }) => text));
  return { ...trace, mode: "markers+text", marker: { size: 7, opacity: 0 }, textposition: placed.map(({ position }) => position), textfont, hoverinfo: "skip", showlegend: false };
}

/** The sources, pumps and valves that exist, and then in orange the design's work on them. */
function plantTraces() {
  const line = { width: 1, color: "black" };
  const existing = Object.entries(MARKS).map(([name, marker]) => {
    const own = data.map.symbols.filter(([kind]) => kind === name);
    const isCrowded = own.length > MOST_LARGE_MARKS;
    const look = isCrowded ? { size: marker.size / 2, line: { width: 0.5, color: GREY } } : { line };
    return dotTrace(name, own.map(([, , point]) => point), { ...marker, ...look }, own.map(([, id]) => `${name} ${id}`));
  });
  const works = Object.entries(WORKS).map(([name, { marker, jobs }]) => {
    const own = data.map.equipment[state.selected].filter(([[kind, , action]]) => jobs.includes(`${action} ${kind}`));
    return dotTrace(name, own.map(([, point]) => point), { color: ORANGE, size: 16, line, ...marker }, own.map(([job]) => job.slice(0, 4).join(" ")));
  });
  return [...existing, ...works];
}

/** Against the existing network, the changed pipes already are the differences. */
function comparisonMarks() {
  const { pipes, equipment } = state.other === EXISTING ? { pipes: [], equipment: [] } : state.differences;
  const name = `differs from ${nameOf(state.other).toLowerCase()}`;
  const halo = { name, paths: pipes.map(({ path }) => path), line: { color: HALO, width: 3 * weight + 6 }, showlegend: true };
  const rings = dotTrace(name, equipment.flatMap(({ points }) => points), { color: HALO, size: 30 });
  return { lines: pipes.length ? [halo] : [], rings: { ...rings, legendgroup: name, showlegend: !pipes.length } };
}

function criticalJunction() {
  const spare = state.marks.get("spare");
  const loadCase = state.loadCase ?? spare.reduce((worst, value, n) => ((value ?? Infinity) < (spare[worst] ?? Infinity) ? n : worst), 0);
  const [node, least] = [state.marks.get("critical")[loadCase], spare[loadCase]];
  element("critical").textContent = least === null ? "" : `Critical junction in ${data.cases[loadCase]}: ${state.nodes.get("node")[node]}, at ` +
    `${number(Math.abs(least), 2)} ${units.pressure} ${least < 0 ? "below" : "above"} its minimum.`;
  const hydrant = weakestHydrant(state.selected);
  if (hydrant) element("critical").append(` Weakest hydrant: ${hydrant}.`);
  return node;
}

/** The pipe whose loss hurts most, once failures have been analysed. */
function criticalPipeTrace() {
  const name = front.critical_pipe?.[state.selected];
  const pipe = state.pipes.get("pipe").indexOf(name);
  const marker = { symbol: "diamond-open", color: "black", size: 15, line: { width: 2 } };
  return dotTrace(plain(`critical pipe ${name}`), pipe < 0 ? [] : [data.map.middles[pipe]], marker);
}

function drawMap() {
  const { pipes, nodes, marks, loadCase } = state;
  const [changed, ids, spare, view] = [marks.get("changed"), nodes.get("node"), pressuresIn(nodes, loadCase), viewport()];
  const works = indices(changed).filter((pipe) => changed[pipe]);
  const isFew = works.length < 0.3 * changed.length;
  const tightest = indices(ids).filter((node) => spare[node] !== null).sort((a, b) => spare[a] - spare[b]);
  const inView = tightest.filter((node) => view.holds(data.map.junctions[node])).slice(0, MOST_DOTS);
  const [failing, holding] = [true, false].map((fails) => inView.filter((node) => spare[node] < -0.0005 === fails));
  const weak = new Set(weakHydrants(state.selected));
  const junctions = (name, own, marker) => dotTrace(name, own.map((node) => data.map.junctions[node]), marker,
    own.map((node) => `Junction ${ids[node]}${spare[node] === null ? "" : `: ${number(spare[node], 2)} ${units.pressure} spare`}`));

  const laid = pipes.get(header("new diameter", "diameter"));
  const work = (pipe) => `${pipes.get("pipe")[pipe]}: ${pipes.get("size")?.[pipe] || (laid[pipe] ? `${laid[pipe]} ${units.diameter}` : pipes.get("action")[pipe])}`;
  const inProject = (pipe) => (data.projectOf[state.selected]?.[pipe] ? `, project ${data.projectOf[state.selected][pipe]}` : "");
  const worksInView = works.filter((pipe) => view.holds(data.map.middles[pipe])).sort((a, b) => pipes.get("cost")[b] - pipes.get("cost")[a]).slice(0, MOST_TIPS);
  const labels = [
    ...(isFew || worksInView.length <= MOST_LABELS ? worksInView : []).map((pipe) => ({ point: data.map.middles[pipe], text: work(pipe), color: "#6b4500" })),
    ...data.map.symbols.filter(([kind]) => MARKS[kind].color === BLUE).map(([, text, point]) => ({ point, text, color: BLUE })),
    ...(inView.length <= MOST_LABELS ? inView : failing.slice(0, 8)).map((node) => ({ point: data.map.junctions[node], text: ids[node], color: spare[node] < 0 ? VERMILION : "#333" })),
  ];

  const lost = element("by-burst")?.checked && data.details[state.selected]?.bursts?.lost;
  const [lines, comparison] = [lost ? burstLines(lost) : pipeLines({ pipes, changed, isFew }, loadCase), comparisonMarks()];
  const isOnTop = ({ name }) => isFew && /^(changed|year)/.test(name);
  const beneath = [...comparison.lines, ...lines.filter((line) => !isOnTop(line))];
  const colorbar = { title: { text: header("Spare pressure", "pressure"), side: "right" }, thickness: 10, len: 0.7 };
  return draw("map", [
    lineTrace({ name: "devices", paths: data.map.devices, line: { color: GREY, width: weight } }),
    ...beneath.map((line) => lineTrace({ ...line, paths: [[]] })), // for the legend
    comparison.rings,
    { ...junctions("junctions", holding, { size: 2 + 2.5 * weight, colorbar, cmin: 0, cmax: spare[tightest.at(-1)], color: holding.map((n) => spare[n]), colorscale: "Viridis" }), showlegend: false },
    ...lines.filter(isOnTop).map(lineTrace),
    { ...dotTrace("work", worksInView.map((pipe) => data.map.middles[pipe]), { opacity: 0, color: ORANGE }, worksInView.map((pipe) => work(pipe) + inProject(pipe))), showlegend: false },
    junctions("below its minimum", failing, { symbol: "x", color: VERMILION, size: 5 + 2 * weight }),
    junctions("hydrant short of flow", indices(ids).filter((n) => weak.has(ids[n])), { symbol: "triangle-up-open", color: PURPLE, size: 12, line: { width: 1.5 } }),
    ...plantTraces(),
    junctions("critical junction", [criticalJunction()], { color: VERMILION, size: 20, symbol: "circle-open", line: { width: 2 } }),
    criticalPipeTrace(),
    labelTrace(labels, view),
  ], {
    shapes: beneath.map(lineShape),
    xaxis: { visible: false, range: view.x },
    yaxis: { visible: false, range: view.y, scaleanchor: "x" },
    margin: { l: 5, r: 5, t: 5, b: 5 },
    dragmode: element("map").layout?.dragmode ?? (isTouchScreen ? false : "pan"), // the user's choice outlasts a redrawing
  });
}

function zoomTo(points) {
  const [x, y] = [0, 1].map((axis) => {
    const places = points.map((point) => point[axis]).sort((a, b) => a - b);
    return [places[0] - margin, places.at(-1) + margin];
  });
  Plotly.relayout("map", { "xaxis.range": x, "yaxis.range": y });
}

function zoomToWhole() {
  const [x, y] = [0, 1].map((axis) => {
    const all = [...data.map.junctions, ...data.map.symbols.map(([, , point]) => point)];
    return [-0.05, all.reduce((most, point) => Math.max(most, point[axis]), 0) + 0.05];
  });
  Plotly.relayout("map", { "xaxis.range": x, "yaxis.range": y });
}
