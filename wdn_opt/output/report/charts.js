"use strict";
// The front, the period and the search.

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "x", "star"];
const MOST_NAMED = 10; // series in a legend

const scaled = (axis) => (axis === "cost" ? front.cost.map((cost) => cost / data.costScale) : front[axis]);
const axisTitled = (text) => ({ title: { text: plain(text) }, zeroline: false, automargin: true });

function draw(id, traces, layout) {
  const common = {
    margin: { l: 65, r: 10, t: 25, b: 45 },
    hovermode: "closest",
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" },
  };
  const buttons = [["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]];
  return Plotly.react(id, traces, { ...common, ...layout }, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function drawFront() {
  const [across, up] = [element("x-axis").value, element("y-axis").value];
  const [x, y] = [scaled(across), scaled(up)];
  const points = (name, chosen, marker, height = y) => ({
    name, marker, mode: "markers", hoverinfo: "text", customdata: chosen,
    x: chosen.map((row) => x[row]),
    y: chosen.map((row) => height[row]),
    text: chosen.map((row) => plain(`${nameOf(row)}: ${money(front.cost[row])}`)),
  });
  const traces = [
    points("feasible design", designs.filter((row) => front.feasible[row]), { color: BLUE, size: 6 }),
    points("misses a limit", designs.filter((row) => !front.feasible[row]), { color: GREY, symbol: "x" }),
    { ...points("selected", [state.selected], { color: VERMILION, size: 16, symbol: "circle-open", line: { width: 3 } }), hoverinfo: "skip" },
    points(front.feasible[DRAWN] ? "as drawn" : "as drawn (misses a limit)", [DRAWN],
      { color: ORANGE, size: 14, symbol: "star", line: { width: 1, color: "black" } }),
  ];
  if (up === "entropy") {
    const dash = { color: GREY, size: 6, symbol: "line-ew-open" };
    traces.push({ ...points("alfa target", designs, dash, front.alfa_entropy), hoverinfo: "skip" });
  }
  const layout = { xaxis: axisTitled(data.axes[across]), yaxis: axisTitled(data.axes[up]) };
  return draw("front", traces, { ...layout, uirevision: `${across} ${up}` });
}

function drawPeriod() {
  const name = element("period-case").value;
  const periods = [...new Set([state.selected, DRAWN])].map((row) => [data.details[row]?.periods[name], row === DRAWN && state.selected !== DRAWN]).filter(([period]) => period);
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
    name: plain(name), x: scaled("cost").slice(0, DRAWN), y: front[`entropy_${name}`], mode: "markers",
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
