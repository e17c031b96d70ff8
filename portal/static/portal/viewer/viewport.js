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

export class Viewport {
  #shown;
  #home;
  #view;
  #room;
  #scene;
  #onSelect;
  #picture = svg("svg", { "aria-hidden": "true" });
  #scale = svg("svg", { class: "tree-scale-bar", role: "img", "aria-label": "Scale bar" });
  #hint = note();
  #redraw = oncePerFrame(() => this.#draw());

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

  #draw() {
    const view = this.#view;
    const { layout, unit } = this.#shown;
    const zoomed = view.sy > this.#home.sy * 1.001;
    this.#scene = treeScene(layout, view, { ...this.#shown, room: zoomed ? Infinity : this.#room });
    this.#picture.replaceChildren(paint(this.#scene));
    this.#scale.replaceChildren(layout.useLengths ? paint(scaleBar(view, 2, 12, unit)) : "");
    this.#scale.toggleAttribute("hidden", !layout.useLengths);
    this.#scale.setAttribute("aria-label", `Scale bar: ${this.#scale.textContent}`);
    this.#hint.textContent = this.#scene.incomplete ? "Zoom in to see every label." : "";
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
    if (isInView(this.#view, [x, y], -12)) return;
    const sideways = this.#shown.layout.shape !== "rectangular" || x < 0 || x > this.#view.width;
    this.pan(sideways ? this.#view.width / 2 - x : 0, this.#view.height / 2 - y);
  }

  tap(point) {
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
