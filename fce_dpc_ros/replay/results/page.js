"use strict";
// Draws the report's charts. Names from the recording are only ever set as text.

const data = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#1f77b4", "#d62728", "#2ca02c", "#9467bd", "#ff7f0e", "#17becf", "#8c564b"];
const MARGIN = { left: 64, right: 14, top: 6, bottom: 36 };
const timeView = { range: null, plots: [] }; // every timeline zooms together

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  return element;
}

function extent(values, log) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (value === null || (log && value <= 0)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  if (low < high) return [low, high];
  const middle = low === high ? low : 1;
  return log ? [middle / 10, middle * 10] : [middle - 1, middle + 1];
}

class Axis {
  constructor([low, high], log, from, to) {
    Object.assign(this, { log, from, to });
    [this.low, this.high] = [this.warp(low), this.warp(high)];
  }
  warp(value) {
    return this.log ? Math.log10(Math.max(value, 1e-300)) : value;
  }
  pixel(value) {
    const share = (this.warp(value) - this.low) / (this.high - this.low);
    return this.from + Math.max(-50, Math.min(50, share)) * (this.to - this.from);
  }
  value(pixel) {
    const warped = this.low + ((pixel - this.from) / (this.to - this.from)) * (this.high - this.low);
    return this.log ? 10 ** warped : warped;
  }
  ticks(count) {
    const rough = (this.high - this.low) / count, power = 10 ** Math.floor(Math.log10(rough));
    let step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.99);
    if (this.log && this.high - this.low > 1.5) step = Math.ceil(step);
    const first = Math.ceil(this.low / step);
    const ticks = Array.from({ length: count + 1 }, (_, index) => (first + index) * step);
    return ticks.filter((tick) => tick <= this.high).map((tick) => (this.log ? 10 ** tick : tick));
  }
  label(value) {
    const rounded = Number(value.toPrecision(this.log ? 2 : 9)), size = Math.abs(rounded);
    return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
  }
}

class Plot {
  constructor(parent, chart) {
    this.chart = chart;
    this.view = chart.timeline ? timeView : { range: null, plots: [] };
    this.view.plots.push(this);
    const figure = add(parent, "figure"), caption = add(figure, "figcaption");
    figure.className = chart.timeline ? "timeline" : "";
    add(caption, "b", chart.title);
    let next = 0;
    for (const line of chart.lines) {
      line.colour ??= PALETTE[next++ % PALETTE.length];
      caption.append(" ");
      add(caption, "span", (line.dashed ? "╌ " : "━ ") + line.label).style.color = line.colour;
    }
    this.canvas = add(figure, "canvas");
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  listen() {
    let start = null;
    const zoom = (range) => {
      this.view.range = range;
      this.view.plots.forEach((plot) => plot.draw());
    };
    this.canvas.onpointerdown = (event) => {
      start = event.offsetX;
      if (event.isTrusted) this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => start !== null && this.draw([start, event.offsetX]);
    this.canvas.onpointerup = (event) => {
      const ends = [start ?? event.offsetX, event.offsetX].sort((a, b) => a - b);
      start = null;
      zoom(ends[1] - ends[0] > 5 ? ends.map((end) => this.x.value(end)) : this.view.range);
    };
    this.canvas.ondblclick = () => zoom(null);
  }

  scale(width, height) {
    const { chart } = this;
    const whole = chart.timeline ? data.span : chart.lines.flatMap((line) => line.x);
    const range = this.view.range ?? extent(whole, chart.logX);
    // Early predictions can be wild, so a chart may name the line that sets its height.
    const fitted = chart.fit === undefined ? chart.lines : [chart.lines[chart.fit]];
    const visible = fitted.flatMap((line) =>
      [line.y, ...(line.dashed && line.low ? [line.low, line.high] : [])].flatMap((values) =>
        values.filter((_, index) => line.x[index] >= range[0] && line.x[index] <= range[1])));
    this.x = new Axis(range, chart.logX, MARGIN.left, width - MARGIN.right);
    this.y = new Axis(extent(visible, chart.logY), chart.logY, height - MARGIN.bottom, MARGIN.top);
    const padding = 0.1 * (this.y.high - this.y.low);
    this.y.low -= padding;
    this.y.high += padding;
  }

  draw(selection) {
    const { canvas, chart } = this, { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.scale(width, height);
    this.drawAxes(pen, height);
    const { x, y } = this;
    pen.beginPath();
    pen.rect(x.from, y.to, x.to - x.from, y.from - y.to);
    pen.clip();
    const shade = (colour, left, right) => {
      pen.fillStyle = colour;
      pen.fillRect(left, 0, right - left || 1, height);
    };
    if (chart.timeline) {
      for (const time of data.changes) shade("#ffb00088", x.pixel(time) - 2, x.pixel(time) + 2);
      for (const [start, end] of data.gaps) shade("#00000020", x.pixel(start), x.pixel(end));
    }
    for (const line of chart.lines) this.drawLine(pen, line);
    if (selection) shade("#1f77b433", ...selection);
  }

  drawAxes(pen, height) {
    const { x, y } = this;
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
    const mark = (box, text, left, top, textAlign) => {
      pen.fillStyle = "#e6e6e6";
      pen.fillRect(...box);
      Object.assign(pen, { fillStyle: "#555", textAlign }).fillText(text, left, top);
    };
    for (const tick of x.ticks(Math.max(3, Math.floor((x.to - x.from) / 80)))) {
      mark([x.pixel(tick), y.to, 1, y.from - y.to], x.label(tick), x.pixel(tick), y.from + 11, "center");
    }
    for (const tick of y.ticks(6)) {
      mark([x.from, y.pixel(tick), x.to - x.from, 1], y.label(tick), x.from - 6, y.pixel(tick), "right");
    }
    mark([x.from, y.from, x.to - x.from, 1], this.chart.x, (x.from + x.to) / 2, height - 9, "center");
  }

  drawLine(pen, line) {
    const points = (values) =>
      values.flatMap((value, i) => (value === null ? [] : [[this.x.pixel(line.x[i]), this.y.pixel(value)]]));
    const trace = (path) => {
      pen.beginPath();
      for (const point of path) pen.lineTo(...point);
    };
    Object.assign(pen, { fillStyle: line.colour, strokeStyle: line.colour, lineWidth: 1.2, lineJoin: "round" });
    if (line.low) {
      trace([...points(line.low), ...points(line.high).reverse()]);
      pen.globalAlpha = 0.15;
      pen.fill();
      pen.globalAlpha = 1;
    }
    pen.setLineDash(line.dashed ? [5, 4] : []);
    trace(points(line.y));
    pen.stroke();
  }
}

for (const section of data.sections) {
  add(document.body, "h2", section.title);
  add(document.body, "p", section.text).className = "hint";
  const holder = add(document.body, "div");
  holder.className = "charts";
  for (const chart of section.charts) new Plot(holder, chart);
}
