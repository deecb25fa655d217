"use strict";
// Draws the report's charts. Names from the recording are only ever set as text.

const data = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#1f77b4", "#d62728", "#2ca02c", "#9467bd", "#ff7f0e", "#17becf", "#8c564b"];
const HEIGHT = 180, LEFT = 66, RIGHT = 14, TOP = 8, BOTTOM = 22;
const timelines = [];

function add(parent, tag, className, text = "") {
  return Object.assign(parent.appendChild(document.createElement(tag)), { className, textContent: text });
}

function label(value, digits = 7) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

// Maps values to pixels and back. Its ticks are at least `spacing` pixels apart.
function axis([least, most], [from, to], isLog, spacing) {
  const warp = isLog ? Math.log10 : Number, unwarp = (at) => (isLog ? 10 ** at : at);
  let low = warp(least), high = warp(most);
  if (!(high > low)) [low, high] = Number.isFinite(low) ? [low - 1, low + 1] : [0, 1];
  const rough = ((high - low) * spacing) / Math.abs(to - from), power = 10 ** Math.floor(Math.log10(rough));
  const step = isLog ? Math.ceil(rough) : power * [1, 2, 5, 10].find((each) => power * each >= rough);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high && ticks.length < 50; k++) ticks.push(unwarp(k * step));
  return {
    ticks,
    pixel: (value) => from + ((warp(value) - low) / (high - low)) * (to - from),
    value: (pixel) => unwarp(low + ((pixel - from) / (to - from)) * (high - low)),
  };
}

function extent(lists, isLog) {
  let least = Infinity, most = -Infinity;
  for (const value of lists.flat()) {
    if (value !== null && (!isLog || value > 0)) [least, most] = [Math.min(least, value), Math.max(most, value)];
  }
  return [least, most];
}

class Chart {
  constructor(parent, chart) {
    const figure = add(parent, "figure", chart.timeline ? "timeline" : "");
    add(figure, "figcaption", "", chart.y ? `${chart.title} (${chart.y})` : chart.title);
    this.canvas = add(figure, "canvas", "");
    const legend = add(figure, "div", "key");
    let next = 0;
    for (const line of chart.lines) {
      line.colour ??= PALETTE[next++ % PALETTE.length];
      add(legend, "span", "", line.label).style.borderColor = line.colour;
    }
    this.readout = add(legend, "em", "", chart.x);
    this.chart = chart;
    this.whole = this.view = chart.timeline ? data.span : extent(chart.lines.map((line) => line.x), chart.logX);
    this.group = chart.timeline ? timelines : [];
    this.group.push(this);
    this.listen();
    new ResizeObserver(() => this.draw()).observe(figure);
  }

  listen() {
    const { canvas, chart } = this;
    canvas.onpointerdown = (event) => (this.pressed = event.offsetX);
    canvas.onpointerup = (event) => {
      const ends = [this.pressed, event.offsetX].sort((a, b) => a - b);
      if (ends[1] - ends[0] > 5) this.zoom(ends.map(this.x.value));
      this.pressed = undefined;
    };
    canvas.ondblclick = () => this.zoom(this.whole);
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      this.readout.textContent = `${chart.x} ${label(this.x.value(offsetX), 5)}: ${label(this.y.value(offsetY), 4)}`;
    };
  }

  zoom(view) {
    for (const chart of this.group) Object.assign(chart, { view }).draw();
  }

  // Early predictions and wide bands can be wild, so they do not set the height.
  heights() {
    const { lines, fit, logY } = this.chart, [from, to] = this.view;
    const fitted = fit === undefined ? lines : [lines[fit]];
    const lists = fitted.flatMap((line) =>
      [line.y, ...(line.dashed && line.low ? [line.low, line.high] : [])].map((values) =>
        values.filter((_, i) => line.x[i] >= from && line.x[i] <= to)));
    const [least, most] = extent(lists, logY), margin = 0.06 * (most - least);
    return logY ? [least / 2, most * 2] : [least - margin, most + margin];
  }

  trace(pen, xs, ys, joined) {
    xs.forEach((x, i) => {
      const y = ys[i] === null ? NaN : this.y.pixel(ys[i]), known = Number.isFinite(y);
      if (known) pen[joined ? "lineTo" : "moveTo"](this.x.pixel(x), Math.min(Math.max(y, -1e4), 1e4));
      joined = known || (joined && pen.isFilling);
    });
  }

  drawGrid(pen, right, bottom) {
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    const mark = (box, text, x, y) => {
      Object.assign(pen, { fillStyle: "#eee" }).fillRect(...box);
      Object.assign(pen, { fillStyle: "#444" }).fillText(text, x, y);
    };
    for (const tick of this.x.ticks) mark([this.x.pixel(tick), TOP, 1, bottom - TOP], label(tick), this.x.pixel(tick), bottom + 12);
    pen.textAlign = "right";
    for (const tick of this.y.ticks) mark([LEFT, this.y.pixel(tick), right - LEFT, 1], label(tick), LEFT - 6, this.y.pixel(tick));
  }

  draw() {
    const { canvas, chart } = this, width = canvas.clientWidth, right = width - RIGHT, bottom = HEIGHT - BOTTOM;
    Object.assign(canvas, { width: width * devicePixelRatio, height: HEIGHT * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.x = axis(this.view, [LEFT, right], chart.logX, 70);
    this.y = axis(this.heights(), [bottom, TOP], chart.logY, 24);
    this.drawGrid(pen, right, bottom);
    pen.rect(LEFT, TOP, right - LEFT, bottom - TOP);
    pen.clip();
    for (const { colour, spans } of chart.timeline ? data.marks : []) {
      pen.fillStyle = colour;
      for (const [from, to] of spans.map((span) => span.map(this.x.pixel))) pen.fillRect(from, TOP, Math.max(to - from, 3), bottom);
    }
    for (const line of chart.lines) {
      if (line.low) {
        Object.assign(pen, { isFilling: true, fillStyle: line.colour + "30" }).beginPath();
        this.trace(pen, line.x, line.low, false);
        this.trace(pen, [...line.x].reverse(), [...line.high].reverse(), true);
        pen.fill();
      }
      Object.assign(pen, { isFilling: false, strokeStyle: line.colour, lineJoin: "round" }).beginPath();
      pen.setLineDash(line.dashed ? [5, 4] : []);
      this.trace(pen, line.x, line.y, false);
      pen.stroke();
    }
  }
}

for (const [number, section] of data.sections.entries()) {
  const part = add(document.body, "section", "");
  if (number < data.leading) document.getElementById("recording").before(part);
  add(part, "h2", "", section.title);
  add(part, "p", "hint", section.text);
  const holder = add(part, "div", "charts");
  for (const chart of section.charts) new Chart(holder, chart);
}
