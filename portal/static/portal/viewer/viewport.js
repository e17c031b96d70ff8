// The window onto a laid-out tree: its size, zoom and pan, and what lies under the pointer.

import { branchLine, distanceToLine } from "./branches.js";
import { html, note, onWidthChange, svg } from "./dom.js";
import { oncePerFrame, watchGestures, zoomButtons } from "./gestures.js";
import { NAME_SIZE, namesWidth, textWidth } from "./labels.js";
import { fitted, isInView, polar, project, rowPixels } from "./layout.js";
import { clamp } from "./numbers.js";
import { paint, scaleBar, treeScene } from "./scene.js";

const READABLE_ROW = 18;
const MOST_ZOOM = 1e5;
const TAP_PIXELS = 12;
// A tree with more rows is too slow to draw in every frame. While it moves, its last picture,
// drawn beyond the edges, slides instead; it is drawn again when the picture runs out, or a zoom ends.
const MOST_ROWS_REDRAWN = 200;
const OVERSCAN = 240;
const REST_MS = 140;

export class Viewport {
  #shown;
  #home;
  #view;
  #drawnView;
  #resting;
  #room;
  #scene;
  #onSelect;
  #picture = svg("svg", { "aria-hidden": "true" });
  #scale = svg("svg", { class: "tree-scale-bar", role: "img", "aria-label": "Scale bar" });
  #hint = note();
  #redraw = oncePerFrame(() => this.#follow());

  constructor(onSelect) {
    this.#onSelect = onSelect;
    this.surface = html("div", { class: "tree-surface", tabindex: 0, role: "application" }, this.#picture);
    const foot = html("div", { class: "tree-foot" }, this.#scale, this.#hint, zoomButtons(this));
    this.element = html("div", { class: "tree-viewport" }, this.surface, foot);
    watchGestures(this.surface, this);
    this.destroy = onWidthChange(this.surface, () => this.show(this.#shown, { refit: true }));
  }

  /** Draw `shown`, which is a `layout` with the options of `treeScene`. A zoomed view stays unless `refit`. */
  show(shown, { refit = false } = {}) {
    const changed = refit || shown.layout !== this.#shown?.layout;
    this.#shown = shown;
    if (changed) {
      const [before, view] = [this.#home, this.#view];
      this.#view = this.#home = this.#measure(shown.layout);
      if (!refit && view && view.sy > before.sy) {
        const [sx, sy] = [this.#home.sx * (view.sx / before.sx), this.#home.sy * (view.sy / before.sy)];
        this.#move({ sx, sy, tx: view.tx, ty: view.ty });
      }
    }
    this.#draw();
  }

  #measure(layout) {
    const width = this.surface.clientWidth || 600;
    const straight = layout.shape === "rectangular";
    const height = straight
      ? clamp(layout.rows * 24 + 32, 240, width < 500 ? 620 : 860)
      : clamp(width, 320, layout.rows > 40 ? 860 : 600);
    this.surface.style.height = `${height}px`;
    this.#room = Math.min(width, straight ? Infinity : height) * (straight ? 0.45 : 0.27);
    const row = straight ? height / layout.rows : (2.4 * Math.min(width, height)) / layout.rows;
    const names = namesWidth(layout) * clamp(row / NAME_SIZE, straight ? 1 : 0.4, 1);
    return fitted(layout, width, height, Math.min(names, this.#room));
  }

  #follow() {
    const [view, drawn] = [this.#view, this.#drawnView];
    if (view === drawn) return;
    const [across, down] = [view.sx / drawn.sx, view.sy / drawn.sy];
    const [dx, dy] = [view.tx - drawn.tx * across, view.ty - drawn.ty * down];
    const runsOut = down === 1 ? Math.max(Math.abs(dx), Math.abs(dy)) > OVERSCAN : down < 0.6 || down > 3;
    if (runsOut || this.#shown.layout.rows <= MOST_ROWS_REDRAWN) return this.#draw();
    this.#picture.style.transform = `matrix(${across}, 0, 0, ${down}, ${Math.round(dx)}, ${Math.round(dy)})`;
    if (down === 1) return;
    this.#drawScale();
    clearTimeout(this.#resting);
    this.#resting = setTimeout(() => this.#draw(), REST_MS);
  }

  #drawScale() {
    const { layout, unit } = this.#shown;
    const bar = layout.useLengths && scaleBar(this.#view, 2, 12, unit);
    this.#scale.toggleAttribute("hidden", !bar);
    if (!bar) return;
    this.#scale.replaceChildren(paint(bar));
    this.#scale.setAttribute("aria-label", `Scale bar: ${this.#scale.textContent}`);
  }

  #draw() {
    clearTimeout(this.#resting);
    const view = (this.#drawnView = this.#view);
    const { layout } = this.#shown;
    const overscan = layout.rows > MOST_ROWS_REDRAWN ? OVERSCAN : 0;
    const zoomed = view.sy > this.#home.sy * 1.001;
    this.#scene = treeScene(layout, { ...view, overscan }, { ...this.#shown, room: zoomed ? Infinity : this.#room });
    this.#picture.replaceChildren(paint(this.#scene));
    this.#picture.style.transform = "";
    this.#picture.classList.toggle("slides", overscan > 0);
    this.#drawScale();
    this.#hint.textContent = this.#scene.incomplete ? "Zoom in to read every label." : "";
    this.surface.classList.toggle("zoomed", zoomed);
    this.surface.classList.toggle("dense", rowPixels(layout, view) < 3);
  }

  /** Change the view, but never so far that the fitted picture's edge comes into the window. */
  #move(changes) {
    const home = this.#home;
    const view = { ...this.#view, ...changes };
    const limited = (shift, homeShift, factor, size, spare) =>
      clamp(shift, size - (size - homeShift) * factor - spare, homeShift * factor);
    const forLongNames = view.sy > home.sy * 1.001 ? view.width / 2 : 0;
    view.tx = limited(view.tx, home.tx, view.sx / home.sx, view.width, forLongNames);
    view.ty = limited(view.ty, home.ty, view.sy / home.sy, view.height, 0);
    this.#view = view;
    this.#redraw();
  }

  pan(dx, dy) {
    this.#move({ tx: this.#view.tx + dx, ty: this.#view.ty + dy });
  }

  /** A rectangular tree first spreads its rows until the names can be read, and only then widens. */
  zoom(factor, [x, y] = [this.#view.width / 2, this.#view.height / 2]) {
    const [home, view] = [this.#home, this.#view];
    const sy = clamp(view.sy * factor, home.sy, home.sy * MOST_ZOOM);
    const straight = this.#shown.layout.shape === "rectangular";
    const sx = straight ? home.sx * Math.max(sy / Math.max(home.sy, READABLE_ROW), 1) : sy;
    this.#move({ sx, sy, tx: x - ((x - view.tx) * sx) / view.sx, ty: y - ((y - view.ty) * sy) / view.sy });
  }

  fit() {
    this.#move(this.#home);
  }

  /** Bring a node into the window; with `readable`, near enough that its name shows. */
  reveal(node, { readable = false } = {}) {
    const row = rowPixels(this.#shown.layout, this.#view);
    if (readable && row < 8) this.zoom(READABLE_ROW / row);
    const [x, y] = project(this.#view, ...(node.outer ?? [node.x, node.y]));
    const sideways = this.#shown.layout.shape !== "rectangular" || x < 0 || x > this.#view.width;
    if (!isInView(this.#view, [x, y], -12)) this.pan(sideways ? this.#view.width / 2 - x : 0, this.#view.height / 2 - y);
    if (this.#view !== this.#drawnView) this.#draw();
  }

  tap(point) {
    if (this.#view !== this.#drawnView) this.#draw();
    const branches = this.#scene.nodes.map((node) => [node, branchLine(this.#shown.layout, this.#view, node)]);
    const names = this.#scene.texts
      .filter((text) => text.node)
      .map(({ node, x, y, text, size }) => {
        const [dx, dy] = polar(textWidth(text, size), node.angle);
        return [node, [[x, y], [x + dx, y + dy]]];
      });
    let nearest = { node: null, distance: TAP_PIXELS };
    for (const [node, line] of [...branches, ...names]) {
      const distance = distanceToLine(point, line);
      if (distance < nearest.distance) nearest = { node, distance };
    }
    this.#onSelect(nearest.node);
  }
}
