"use strict";
// The front, the period and the search.

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "x", "star"];
const WIDE_DEFICIT = 100; // beyond this, the colours are on a logarithmic scale
const MOST_NAMED = 10; // series in a legend

const scaled = (axis) => (axis === "cost" ? front.cost.map((cost) => (cost === null ? null : cost / data.costScale)) : front[axis]);
const axisTitled = (text) => ({ title: { text: plain(text) }, zeroline: false, automargin: true });

function draw(id, traces, layout) {
  const common = {
    margin: { l: 65, r: 10, t: 25, b: 45 },
    hovermode: "closest",
    ...(isTouchScreen && { dragmode: false }), // so that a swipe scrolls the page
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", font: { size: 11 } },
  };
  const buttons = [["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]];
  return Plotly.react(id, traces, { ...common, ...layout }, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

/** Whether the existing network can be shown on this axis without flattening the front. */
function isNearFront(values) {
  const own = values.slice(0, EXISTING).filter((value) => value !== null).sort((a, b) => a - b);
  const reach = own.at(-1) - own[0];
  return values[EXISTING] !== null && values[EXISTING] >= own[0] - reach && values[EXISTING] <= own.at(-1) + reach;
}

function drawFront() {
  const { x: across, y: up, selected, other } = state;
  const [x, y] = [scaled(across), scaled(up)];
  const points = (name, chosen, marker, height = y) => ({
    name, marker, mode: "markers", hoverinfo: "skip", customdata: chosen,
    x: chosen.map((row) => x[row]),
    y: chosen.map((row) => height[row]),
  });
  const outline = { width: 1, color: "black" };
  const ring = (name, rows, color, symbol) => ({ ...points(name, rows, { color, symbol, size: 16, line: { width: 3 } }), hoverinfo: "skip", customdata: [] });
  // A third objective is the colour. Without it, the front would look dominated.
  const third = data.objectives.length > 1 && data.objectives.find((name) => ![across, up].includes(name));
  const isWide = third === "deficit" && designs.some((row) => front.deficit[row] > WIDE_DEFICIT);
  const shade = (value) => (isWide ? Math.log10(1 + value) : value);
  const coloured = (rows) => third && { color: rows.map((row) => shade(front[third][row])), coloraxis: "coloraxis" };
  const [feasible, failing] = [true, false].map((holds) => designs.filter((row) => front.feasible[row] === holds));
  const existing = front.feasible[EXISTING] || [x, y].every(isNearFront) ? [EXISTING] : [];
  const traces = [
    points("feasible design", feasible, { color: BLUE, size: 6, ...coloured(feasible) }),
    points("misses a limit", failing, { color: GREY, symbol: "x", ...coloured(failing) }),
    points(`existing network${front.feasible[EXISTING] ? "" : " (misses a limit)"}`, data.isDrawn ? [] : existing, { color: ORANGE, size: 14, symbol: "star", line: outline }),
    points("most tolerant", designs.filter((row) => front.design[row] === data.headlines["most tolerant"]), { color: GREEN, size: 11, symbol: "diamond", line: outline }),
    ring("chosen", selected === EXISTING ? existing : [selected], VERMILION, "circle-open"),
    ring("compared", other === EXISTING ? [] : [other], PURPLE, "square-open"),
  ];
  // The axes make room for a ring on the outermost designs. Otherwise choosing one would move them all.
  const outermost = [x, y].flatMap((values) => {
    const sorted = [...designs, ...existing].filter((row) => x[row] !== null && y[row] !== null).sort((a, b) => values[a] - values[b]);
    return [...sorted.slice(0, 1), ...sorted.slice(-1)];
  });
  traces.push({ ...ring("", outermost, "transparent", "circle-open"), showlegend: false });
  if (up === "entropy") {
    const dash = { color: GREY, size: 6, symbol: "line-ew-open" };
    traces.push({ ...points("alfa target", designs, dash, front.alfa_entropy), hoverinfo: "skip", customdata: [] });
  }
  const layout = { xaxis: axisTitled(data.axes[across]), yaxis: axisTitled(data.axes[up]) };
  if (third) layout.coloraxis = { colorscale: "Cividis", colorbar: { title: { text: plain(data.axes[third]), side: "right" }, thickness: 10 } };
  const decades = [0, ...indices(Array(12)).map((power) => 10 ** power)];
  if (isWide) Object.assign(layout.coloraxis.colorbar, { tickvals: decades.map(shade), ticktext: decades.map((value) => number(value)) });
  return draw("front", traces, { ...layout, uirevision: `${across} ${up}` });
}

function drawPeriod() {
  const name = element("period-case").value;
  element("period").hidden = !name;
  if (!name) return;
  const periods = [...new Set([state.selected, EXISTING])].map((row) => [data.periods[row][name], row !== state.selected]);
  const lines = (values, label, color) => periods.filter(([period]) => values(period)).map(([period, isDotted], n) => ({
    x: period.hour, y: values(period), name: plain(label), legendgroup: label, showlegend: !n, mode: "lines", line: { color, dash: isDotted ? "dot" : "solid", width: isDotted ? 1 : 2 },
  }));
  const hours = axisTitled("Hours");
  const [[first]] = periods;
  const usual = Math.abs(Math.max(...first.minimum));
  const pressures = [...lines((period) => period.lowest_pressure, "lowest", BLUE), lines((period) => period.minimum, "minimum at that junction", VERMILION)[0]];
  const all = periods.flatMap(([period]) => period.lowest_pressure);
  const range = all.some((value) => value < -2 * usual - 10) ? [-usual - 5, 1.1 * all.reduce((a, b) => Math.max(a, b), usual) + 1] : undefined; // a collapse would flatten the rest
  draw("lowest", pressures, { xaxis: hours, yaxis: { ...axisTitled(header("Lowest pressure", "pressure")), range } });

  const tanks = [...new Set(periods.flatMap(([period]) => period.tanks.map(([tank]) => tank)))];
  element("levels").hidden = !tanks.length;
  if (!tanks.length) return;
  const levels = tanks.flatMap((tank, n) => lines((period) => new Map(period.tanks).get(tank), tank, data.colours[n % data.colours.length]));
  const marks = [[0, "empty", "black"], ...first.reserves.map((reserve) => [...reserve, VERMILION]), [100, "full", "black"]];
  draw("levels", levels, {
    xaxis: hours, yaxis: axisTitled("Tank level (% of its range)"), showlegend: tanks.length <= MOST_NAMED,
    margin: { l: 65, r: 60, t: 25, b: 45 },
    shapes: marks.map(([y, , color]) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1, dash: color === VERMILION ? "dash" : "solid" } })),
    annotations: marks.map(([y, text, color]) => ({ xref: "paper", x: 1, xanchor: "left", y, text: plain(text), showarrow: false, font: { size: 11, color } })),
  });
}

function drawConvergence() {
  const { evaluations, hypervolume, least_cost: leastCost } = data.history;
  const y = hypervolume ?? leastCost.map((cost) => (cost === null ? null : cost / data.costScale));
  draw("convergence", [{ x: evaluations, y, line: { color: BLUE, shape: "hv" }, mode: "lines+markers", marker: { size: 4 } }], {
    xaxis: axisTitled("Evaluations"),
    yaxis: axisTitled(hypervolume ? "Share of final hypervolume" : data.axes.cost),
  });
}

function drawEntropies() {
  const cases = data.cases.filter((name) => front[`entropy_${name}`][0] !== null);
  const traces = cases.slice(0, MOST_NAMED).map((name, index) => ({
    name: plain(name), x: scaled("cost").slice(0, EXISTING), y: front[`entropy_${name}`], mode: "markers",
    marker: { size: 5, color: data.colours[index % data.colours.length], symbol: SYMBOLS[index % SYMBOLS.length] },
  }));
  const title = { text: cases.length > MOST_NAMED ? `The first ${MOST_NAMED} of ${cases.length} load cases` : "", font: { size: 13 } };
  draw("entropies", traces, { title, xaxis: axisTitled(data.axes.cost), yaxis: axisTitled("Flow entropy (nats)"), showlegend: true });
}

function drawPumps() {
  const pumps = data.details[state.selected]?.pumps ?? [];
  element("pumps").hidden = !pumps.length;
  if (!pumps.length) return null;
  const traces = pumps.flatMap(({ name, curve: [x, y], duties }, n) => {
    const [color, legendgroup] = [data.colours[n % data.colours.length], name];
    return [
      { name: plain(name), x, y, legendgroup, mode: "lines", line: { color } },
      { name: plain(name), x: duties.flow, y: duties.head, legendgroup, mode: "markers", marker: { color }, showlegend: false },
    ];
  });
  const axis = (text) => ({ title: { text }, rangemode: "tozero" });
  return draw("pump-curves", traces, { showlegend: true, xaxis: axis(header("Flow", "flow")), yaxis: axis(header("Head", "height")) });
}

function drawSpending(stages) {
  const x = stages.get("year").map((year) => `year ${year}`);
  const traces = [{ name: "capital", x, y: stages.get("capital"), type: "bar", marker: { color: data.plan.colours }, showlegend: false }];
  if (stages.has("budget")) traces.push({ name: "budget", x, y: stages.get("budget"), mode: "markers", marker: { symbol: "line-ew-open", size: 40, color: "black" } });
  return draw("spending", traces, { yaxis: axisTitled(`Capital spent${units.currency ? ` (${units.currency})` : ""}`) });
}
