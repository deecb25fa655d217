"use strict";
// Hands the report's charts to uPlot. Names from the recording are only ever set as text.

const data = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#1f77b4", "#d62728", "#2ca02c", "#9467bd", "#ff7f0e", "#17becf", "#8c564b"];
const timelines = [];

function add(parent, tag, className, text = "") {
  return Object.assign(parent.appendChild(document.createElement(tag)), { className, textContent: text });
}

function label(value) {
  if (value == null) return "";
  const rounded = Number(value.toPrecision(7)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

function drawMarks(plot) {
  const { top, height, left, width } = plot.bbox, least = 3 * devicePixelRatio;
  for (const { colour, spans } of data.marks) {
    plot.ctx.fillStyle = colour;
    for (const span of spans) {
      const [from, to] = span.map((time) => plot.valToPos(time, "x", true));
      const start = Math.max(from, left), end = Math.min(Math.max(to, from + least), left + width);
      if (start < end) plot.ctx.fillRect(start, top, end - start, height);
    }
  }
}

function zoomTogether(plot, key) {
  const { min, max } = plot.scales.x;
  for (const other of key === "x" ? timelines : []) {
    if (other.scales.x.min !== min || other.scales.x.max !== max) other.setScale("x", { min, max });
  }
}

function draw(parent, chart) {
  const figure = add(parent, "figure", chart.timeline ? "timeline" : "");
  const positive = (values) => values.map((value) => (chart.logY && !(value > 0) ? null : value));
  const series = [{ label: chart.x, value: (_, value) => label(value) }], bands = [];
  const tables = chart.timeline ? [[data.span]] : [];
  let next = 0;
  chart.lines.forEach((line, index) => {
    const stroke = line.colour ?? PALETTE[next++ % PALETTE.length];
    // Early predictions can be wild, so a chart may name the line that sets its height.
    const auto = chart.fit === undefined || chart.fit === index, points = { show: false };
    series.push({ label: line.label, stroke, auto, points, dash: line.dashed ? [5, 4] : [], value: series[0].value });
    tables.push([line.x, ...[line.y, line.high, line.low].filter(Boolean).map(positive)]);
    if (!line.low) return;
    const edge = () => ({ stroke: "#0000", auto: Boolean(line.dashed), points, class: "edge" });
    bands.push({ series: [series.length, series.length + 1], fill: stroke + "30" });
    series.push(edge(), edge());
  });
  const axis = { values: (_, ticks) => ticks.map(label), grid: { stroke: "#eee", width: 1 } };
  const size = () => ({ width: figure.clientWidth, height: 190 });
  const options = {
    ...size(), title: chart.title, series, bands,
    scales: { x: { time: false, distr: chart.logX ? 3 : 1 }, y: { distr: chart.logY ? 3 : 1 } },
    axes: [{ ...axis, size: 30 }, { ...axis, size: 66, space: 22 }],
    cursor: { points: { show: false } },
    hooks: chart.timeline ? { drawClear: [drawMarks], setScale: [zoomTogether] } : {},
  };
  const plot = new uPlot(options, uPlot.join(tables), figure);
  if (chart.timeline) timelines.push(plot);
  new ResizeObserver(() => plot.setSize(size())).observe(figure);
}

for (const section of data.sections) {
  add(document.body, "h2", "", section.title);
  add(document.body, "p", "hint", section.text);
  const holder = add(document.body, "div", "charts");
  for (const chart of section.charts) draw(holder, chart);
}
