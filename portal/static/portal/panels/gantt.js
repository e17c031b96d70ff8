// Bars on rows against time, with zoom and pan along the time axis.

import { html, onWidthChange, svg } from "../viewer/dom.js";
import { oncePerFrame, pointOf, watchGestures, watchKeys, zoomButtons } from "../viewer/gestures.js";
import { shortened } from "../viewer/labels.js";
import { clamp } from "../viewer/numbers.js";
import { ticks } from "./chart.js";

const AXIS = 26;
const SHORTEST_WINDOW = 0.01;
const HINT = "Point at a bar, or use the arrow keys, to see what it was.";

export class Gantt {
  #rows = [];
  #total = 1;
  /** The seconds in view, or null for all of them. */
  #window = null;
  #picked = null;
  #picture = svg("svg", { class: "chart", "aria-hidden": "true" });
  #readout = html("p", { class: "small gantt-readout", role: "status" }, HINT);
  #surface = html("div", { class: "gantt", tabindex: 0, role: "application", "aria-label": `Timeline. ${HINT}` }, this.#picture);
  #redraw = oncePerFrame(() => this.#draw());

  constructor(element) {
    element.append(this.#surface, html("div", { class: "gantt-foot" }, this.#readout, zoomButtons(this)));
    watchGestures(this.#surface, this);
    watchKeys(this.#surface, this, {
      ArrowLeft: () => this.#step(0, -1),
      ArrowRight: () => this.#step(0, 1),
      ArrowUp: () => this.#step(-1, 0),
      ArrowDown: () => this.#step(1, 0),
    });
    this.#surface.addEventListener("pointermove", (event) => event.buttons || this.tap(pointOf(this.#surface, event)));
    onWidthChange(this.#surface, () => this.#draw());
  }

  /** A row is {name, bars}, and a bar {start, end, paint, describe()}, in order of start. */
  show(rows, total) {
    [this.#rows, this.#total] = [rows, Math.max(total, SHORTEST_WINDOW)];
    this.#draw();
  }

  get #frame() {
    const width = this.#surface.clientWidth || 600;
    const left = Math.min(width * 0.26, 150);
    const [from, to] = this.#window ?? [0, this.#total];
    const row = this.#rows.length > 16 ? 15 : 28;
    return { width, left, from, to, row, perSecond: (width - left - 6) / (to - from) };
  }

  #draw() {
    const { width, left, from, to, row, perSecond } = this.#frame;
    const bottom = this.#rows.length * row;
    const across = (seconds) => left + (clamp(seconds, from, to) - from) * perSecond;
    const outline = (bar, index, least) => {
      const long = across(bar.end) - across(bar.start);
      const drawn = Math.max(long > 4 ? long - 1 : long, least).toFixed(1);
      return `M${across(bar.start).toFixed(1)} ${index * row + 3}h${drawn}v${row - 6}h-${drawn}z`;
    };
    const paths = new Map();
    this.#rows.forEach(({ bars }, index) => {
      for (const bar of bars) {
        if (bar.end < from || bar.start > to) continue;
        paths.set(bar.paint, (paths.get(bar.paint) ?? "") + outline(bar, index, bar.paint === "paint-lost" ? 4 : 0.8));
      }
    });
    const picked = this.#pickedBar;
    const lostLast = [...paths].sort(([a], [b]) => (a === "paint-lost") - (b === "paint-lost"));
    const parts = [
      ticks([from, to], (width - left) / 100, "time").map(({ value, text }) => [
        svg("path", { class: "grid", d: `M${across(value)} 0V${bottom + 4}` }),
        svg("text", { x: across(value), y: bottom + 18, "text-anchor": across(value) > width - 30 ? "end" : "middle" }, text),
      ]),
      this.#rows.map(({ name }, index) => svg("text", { x: 0, y: (index + 0.5) * row + 4 }, shortened(name, 12, left - 12))),
      lostLast.map(([paint, d]) => svg("path", { class: `bars ${paint}`, d })),
      picked && picked.end >= from && picked.start <= to ? svg("path", { class: "ring", d: outline(picked, this.#picked.row, 2) }) : [],
    ];
    this.#picture.setAttribute("width", width);
    this.#picture.setAttribute("height", bottom + AXIS);
    this.#picture.replaceChildren(svg("g", {}, ...parts));
  }

  #setWindow(from, span) {
    const start = clamp(from, 0, this.#total - span);
    this.#window = span < this.#total ? [start, start + span] : null;
    this.#redraw();
  }

  pan(dx) {
    const { from, to, perSecond } = this.#frame;
    if (this.#window) this.#setWindow(from - dx / perSecond, to - from);
  }

  zoom(factor, point) {
    const { left, from, to, perSecond } = this.#frame;
    const anchor = point ? clamp(from + (point[0] - left) / perSecond, from, to) : (from + to) / 2;
    const span = Math.max((to - from) / factor, SHORTEST_WINDOW);
    this.#setWindow(anchor - ((anchor - from) * span) / (to - from), span);
  }

  fit() {
    this.#setWindow(0, this.#total);
  }

  tap([x, y]) {
    const { left, from, row, perSecond } = this.#frame;
    this.#pickNear(Math.floor(y / row), from + (x - left) / perSecond);
  }

  get #pickedBar() {
    return this.#rows[this.#picked?.row]?.bars[this.#picked.index];
  }

  #pickNear(row, seconds) {
    const bars = this.#rows[row]?.bars ?? [];
    const distance = (index) => Math.max(bars[index].start - seconds, seconds - bars[index].end);
    this.#pick(row, bars.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0));
  }

  #pick(row, index) {
    const bar = this.#rows[row]?.bars[index];
    if (!bar || bar === this.#pickedBar) return;
    this.#picked = { row, index };
    this.#readout.textContent = bar.describe();
    this.#redraw();
  }

  #step(rows, bars) {
    if (!this.#pickedBar) this.#pick(0, 0);
    else if (rows) this.#pickNear(this.#picked.row + rows, this.#pickedBar.start);
    else this.#pick(this.#picked.row, this.#picked.index + bars);
    const { from, to } = this.#frame;
    const bar = this.#pickedBar;
    if (bar && (bar.end < from || bar.start > to)) this.#setWindow(bar.start - (to - from) / 2, to - from);
  }
}
