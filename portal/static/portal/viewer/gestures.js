// Dragging, pinching, the wheel and the zoom buttons, for anything that zooms and pans.

import { button, html } from "./dom.js";

const DRAG_PIXELS = 4;
const STEP = 1.6;

export function pointOf(element, { clientX, clientY }) {
  const { left, top } = element.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

/** `target` has `pan(dx, dy)`, `zoom(factor, point)`, `fit()` and `tap(point)`. */
export function watchGestures(element, target) {
  const pointers = new Map();
  let travelled = 0;
  element.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pointOf(element, event));
    travelled = pointers.size > 1 ? Infinity : 0;
  });
  element.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    const now = pointOf(element, event);
    const other = [...pointers.values()].find((point) => point !== before);
    pointers.set(event.pointerId, now);
    const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    travelled += distance(before, now);
    if (other) target.zoom(distance(now, other) / (distance(before, other) || 1), other);
    else target.pan(now[0] - before[0], now[1] - before[1]);
  });
  element.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled < DRAG_PIXELS) target.tap(pointOf(element, event));
  });
  element.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  // The wheel scrolls the page until the drawing has been clicked. Trackpads send a pinch as Ctrl.
  const onWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey && document.activeElement !== element) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 25 : 1);
    target.zoom(2 ** (-Math.sign(pixels) * Math.min(Math.abs(pixels) / 100, 0.5)), pointOf(element, event));
  };
  element.addEventListener("wheel", onWheel, { passive: false });
}

/** Run the action for a key. To those given it adds +, - and 0, and Shift with the arrows to pan. */
export function watchKeys(element, target, actions) {
  const all = {
    "+": () => target.zoom(STEP),
    "=": () => target.zoom(STEP),
    "-": () => target.zoom(1 / STEP),
    0: () => target.fit(),
    ...actions,
  };
  const pans = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
  element.addEventListener("keydown", (event) => {
    const pan = event.shiftKey && pans[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(pan || all[event.key])) return;
    event.preventDefault();
    if (pan) target.pan(...pan);
    else all[event.key]();
  });
}

export const zoomButtons = (target) =>
  html(
    "div",
    { class: "zoom-buttons", role: "group", "aria-label": "Zoom" },
    button("−", () => target.zoom(1 / STEP), { "aria-label": "Zoom out" }),
    button("+", () => target.zoom(STEP), { "aria-label": "Zoom in" }),
    button("Fit", () => target.fit()),
  );

/** Gives a function that asks for `draw` to run once, before the next frame. */
export function oncePerFrame(draw) {
  let waiting = false;
  return () => {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      draw();
    });
  };
}
