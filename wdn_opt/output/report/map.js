"use strict";
// The map. Labels and dots are chosen again after each zoom, for what is then in view.

const MOST_DOTS = 900;
const MOST_LABELS = 70;
const MARKS = {
  reservoir: { symbol: "square", color: BLUE, size: 11 },
  tank: { symbol: "hexagon", color: BLUE, size: 13 },
  pump: { symbol: "triangle-right", color: GREEN, size: 12 },
  valve: { symbol: "bowtie", color: "white", size: 10 },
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
    const name = velocity[pipe] === null ? "not built" : closed.has(pipe) ? "closed" : changed[pipe] ? workName(pipe) : "as drawn";
    const width = weight * (0.5 + Math.round(4 * Math.min(1, (laid[pipe] ?? old[pipe]) / widest)) / 2) + (changed[pipe] && isFew ? 2.5 : 0);
    const key = `${name} ${width}`;
    if (!groups.has(key)) groups.set(key, { name, width, paths: [] });
    groups.get(key).paths.push(path);
  });
  const lines = [...groups.values()].map(({ name, width, paths }) => ({ name, paths, line: {
    width, color: { closed: "black", "as drawn": GREY, ...byYear }[name] ?? ORANGE, dash: ["closed", "not built"].includes(name) ? "dot" : "solid",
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

/** The plot is as high as the town needs, within the window. */
function fitToTown() {
  const [across, up] = [0, 1].map((axis) => townRange(axis)[1] - townRange(axis)[0]);
  const wanted = ((element("map").clientWidth - 90) * up) / across + 110;
  element("map").style.height = `${Math.round(Math.max(340, Math.min(wanted, 0.92 * innerHeight)))}px`;
}

function labelTrace(candidates, view) {
  const placed = [];
  for (const { point, text, color } of candidates) {
    if (placed.length === MOST_LABELS) break;
    const [x, y, width] = [point[0] * view.scale, point[1] * view.scale, [...text].reduce((sum, letter) => sum + (letter > "\u2e7f" ? 12 : 7.5), 12)];
    const isFree = placed.every((other) => Math.abs(other.y - y) > 17 || x > other.x + other.width || other.x > x + width);
    if (view.holds(point) && isFree) placed.push({ point, text, color, x, y, width });
  }
  const textfont = { size: 11, color: placed.map(({ color }) => color), shadow: "0 0 2px white, 0 0 2px white, 0 0 3px white" };
  const trace = dotTrace("labels", placed.map(({ point }) => point), null, placed.map(({ text }) => text));
  return { ...trace, mode: "markers+text", marker: { size: 7, opacity: 0 }, textposition: "top right", textfont, hoverinfo: "skip", cliponaxis: true };
}

function drawMap() {
  const { pipes, nodes, marks } = state;
  const loadCase = element("load-case").value === "" ? null : Number(element("load-case").value);
  const [changed, ids, spare, view] = [marks.get("changed"), nodes.get("node"), pressuresIn(nodes, loadCase), viewport()];
  const works = indices(changed).filter((pipe) => changed[pipe]);
  const isFew = works.length < 0.3 * changed.length;
  const tightest = indices(ids).filter((node) => spare[node] !== null).sort((a, b) => spare[a] - spare[b]);
  const inView = tightest.filter((node) => view.holds(data.map.junctions[node])).slice(0, MOST_DOTS);
  const [failing, holding] = [true, false].map((fails) => inView.filter((node) => spare[node] < -0.0005 === fails));
  const weak = new Set(weakHydrants(state.selected));
  const junctions = (name, members, marker) => dotTrace(name, members.map((node) => data.map.junctions[node]), marker,
    members.map((node) => `Junction ${ids[node]}${spare[node] === null ? "" : `: ${number(spare[node], 2)} ${units.pressure} spare`}`));

  const laid = pipes.get(header("new diameter", "diameter"));
  const work = (pipe) => `${pipes.get("pipe")[pipe]}: ${pipes.get("size")?.[pipe] || (laid[pipe] ? `${laid[pipe]} ${units.diameter}` : pipes.get("action")[pipe])}`;
  const worksInView = works.filter((pipe) => view.holds(data.map.middles[pipe])).sort((a, b) => pipes.get("cost")[b] - pipes.get("cost")[a]).slice(0, MOST_DOTS);
  const labels = [
    ...(isFew || worksInView.length <= MOST_LABELS ? worksInView : []).map((pipe) => ({ point: data.map.middles[pipe], text: work(pipe), color: "#6b4500" })),
    ...data.map.symbols.filter(([kind]) => MARKS[kind].color === BLUE).map(([, text, point]) => ({ point, text, color: BLUE })),
    ...(inView.length <= MOST_LABELS ? inView : failing.slice(0, 8)).map((node) => ({ point: data.map.junctions[node], text: ids[node], color: spare[node] < 0 ? VERMILION : "#333" })),
  ];

  const jobs = data.map.equipment[state.selected];
  const lost = element("by-burst")?.checked && data.details[state.selected]?.bursts?.lost;
  const lines = lost ? burstLines(lost) : pipeLines({ pipes, changed, isFew }, loadCase ?? (data.cases.length === 1 ? 0 : null));
  const isOnTop = ({ name }) => isFew && /^(changed|year)/.test(name);
  const beneath = lines.filter((line) => !isOnTop(line));
  const colorbar = { title: { text: header("Spare pressure", "pressure"), side: "right" }, thickness: 10, len: 0.7 };
  const critical = loadCase ?? marks.get("spare").reduce((worst, value, n, all) => ((value ?? Infinity) < (all[worst] ?? Infinity) ? n : worst), 0);
  const [node, least] = [marks.get("critical")[critical], marks.get("spare")[critical]];
  element("critical").textContent = least === null ? "" : `Critical junction in ${data.cases[critical]}: ${ids[node]}, at ` +
    `${Math.abs(least).toFixed(2)} ${units.pressure} ${least < 0 ? "below" : "above"} its minimum.`;
  return draw("map", [
    lineTrace({ name: "devices", paths: data.map.devices, line: { color: GREY, width: weight } }),
    ...beneath.map((line) => lineTrace({ ...line, paths: [[]] })), // for the legend
    { ...junctions("junctions", holding, { size: 2 + 2.5 * weight, colorbar, cmin: 0, cmax: spare[tightest.at(-1)], color: holding.map((n) => spare[n]), colorscale: "Viridis" }), showlegend: false },
    ...lines.filter(isOnTop).map(lineTrace),
    { ...dotTrace("work", worksInView.slice(0, 300).map((pipe) => data.map.middles[pipe]), { opacity: 0, color: ORANGE }, worksInView.slice(0, 300).map(work)), showlegend: false },
    junctions("below its minimum", failing, { symbol: "x", color: VERMILION, size: 5 + 2 * weight }),
    junctions("hydrant short of flow", indices(ids).filter((n) => weak.has(ids[n])), { symbol: "triangle-up-open", color: PURPLE, size: 12, line: { width: 1.5 } }),
    ...Object.entries(MARKS).map(([name, marker]) => {
      const members = data.map.symbols.filter(([kind]) => kind === name);
      return dotTrace(name, members.map(([, , point]) => point), { ...marker, line: { width: 1, color: "black" } }, members.map(([, id]) => `${name} ${id}`));
    }),
    dotTrace("work on equipment", jobs.map(([, point]) => point), { symbol: "square-open", color: ORANGE, size: 20, line: { width: 2 } }, jobs.map(([job]) => job.slice(0, 4).join(" "))),
    junctions("critical junction", [node], { color: VERMILION, size: 20, symbol: "circle-open", line: { width: 2 } }),
    labelTrace(labels, view),
  ], {
    shapes: beneath.map(lineShape),
    xaxis: { visible: false, range: view.x },
    yaxis: { visible: false, range: view.y, scaleanchor: "x" },
    margin: { l: 5, r: 5, t: 25, b: 5 },
  });
}

function zoomToWhole() {
  const [x, y] = [0, 1].map((axis) => {
    const all = [...data.map.junctions, ...data.map.symbols.map(([, , point]) => point)];
    return [-0.05, all.reduce((most, point) => Math.max(most, point[axis]), 0) + 0.05];
  });
  Plotly.relayout("map", { "xaxis.range": x, "yaxis.range": y });
}
