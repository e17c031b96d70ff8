// Axes, and line charts on them.

import { onWidthChange, svg } from "../viewer/dom.js";
import { pointOf } from "../viewer/gestures.js";
import { duration, extent, grouped, roundBelow } from "../viewer/numbers.js";
import { legend } from "./parts.js";

const CLOCK_STEPS = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
const DAY = 86400;
const MOST_DOTS = 60;

/** About `count` round values between `low` and `high`, each with its text. `kind` is "time" or "count". */
export function ticks([low, high], count, kind) {
  const least = (high - low) / count;
  let step = Math.max(roundBelow(2 * least), kind === "count" ? 1 : 0);
  if (kind === "time" && least > 10) step = CLOCK_STEPS.find((size) => size >= least) ?? DAY * Math.ceil(least / DAY);
  const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    const asTime = kind === "time" && (step >= 15 || value < 60);
    return { value, text: asTime ? duration(value) : grouped(value, places) + (kind === "time" ? " s" : "") };
  });
}

export function padded([low, high], share = 0.06) {
  const margin = high - low > 1e-6 ? (high - low) * share : 1;
  return [low - margin, high + margin];
}

/** Axes `x` and `y` are {range, title, kind}. Gives the picture, and `place`, from values to pixels. */
export function axes(width, height, x, y) {
  const levels = ticks(y.range, height / 55, y.kind);
  const left = 14 + 7 * Math.max(1, ...levels.map(({ text }) => text.length));
  const [right, top, bottom] = [width - 18, 26, height - 40];
  const share = (value, [low, high]) => (value - low) / (high - low);
  const across = (value) => left + share(value, x.range) * (right - left);
  const down = (value) => bottom - share(value, y.range) * (bottom - top);
  const picture = svg(
    "svg",
    { class: "chart", width, height, role: "img" },
    levels.map(({ value, text }) => [
      svg("path", { class: "grid", d: `M${left} ${down(value)}H${right}` }),
      svg("text", { x: left - 8, y: down(value) + 4, "text-anchor": "end" }, text),
    ]),
    ticks(x.range, (right - left) / 90, x.kind).map(({ value, text }) => [
      svg("path", { class: "axis", d: `M${across(value)} ${bottom}v4` }),
      svg("text", { x: across(value), y: bottom + 18, "text-anchor": "middle" }, text),
    ]),
    svg("path", { class: "axis", d: `M${left} ${bottom}H${right}` }),
    svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, x.title),
    svg("text", { x: 0, y: 12 }, y.title),
  );
  return { picture, place: ([a, b]) => [across(a), down(b)] };
}

/** The index of the pixel among `pixels` that is nearest to the pointer. */
export function nearest(picture, pixels, event) {
  const [x, y] = pointOf(picture, event);
  const distance = (index) => Math.hypot(pixels[index][0] - x, pixels[index][1] - y);
  return pixels.reduce((best, _, index) => (distance(index) < distance(best) ? index : best), 0);
}

function drawLines(width, series, { x, y, stepped }) {
  const points = series.flatMap((one) => one.points);
  const [xs, ys] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  const xRange = x.kind === "time" ? [0, xs[1] * 1.02 || 1] : padded(xs, 0.03);
  const yRange = y.fromZero ? [0, Math.max(ys[1] * 1.08, 1)] : padded(ys);
  const { picture, place } = axes(width, 250, { ...x, range: xRange }, { ...y, range: yRange });
  series.forEach(({ points: own }, index) => {
    const pixels = own.map(place);
    const d = pixels.map(([a, b], at) => (at && stepped ? `H${a}V${b}` : `${at ? "L" : "M"}${a} ${b}`)).join("");
    const dots = (own.length > MOST_DOTS ? pixels.slice(-1) : pixels).map(([cx, cy]) => svg("circle", { cx, cy, r: 3 }));
    picture.append(svg("g", { class: `paint-${index + 1}` }, svg("path", { class: "line", d }), dots));
  });
  const describe = ([a, b]) =>
    `${grouped(b, Number.isInteger(b) ? 0 : 2)} at ${x.kind === "time" ? duration(a) : `${x.title.toLowerCase()} ${a}`}`;
  const readout = svg("text", { class: "readout", x: width - 18, y: 12, "text-anchor": "end" });
  const ring = svg("circle", { class: "ring", r: 0 });
  const pixels = points.map(place);
  picture.addEventListener("pointermove", (event) => {
    const index = nearest(picture, pixels, event);
    readout.textContent = describe(points[index]);
    Object.entries({ cx: pixels[index][0], cy: pixels[index][1], r: 6 }).forEach((entry) => ring.setAttribute(...entry));
  });
  const [first, last] = [series[0].points[0], series[0].points.at(-1)];
  picture.setAttribute("aria-label", `${y.title}: from ${describe(first)} to ${describe(last)}`);
  picture.append(ring, readout);
  return picture;
}

/** `update` takes a list of series, each {name, points}. With `stepped`, a value holds until the next. */
export function mountLineChart(element, options) {
  let series = [];
  const draw = () => {
    if (!series.length) return element.replaceChildren();
    const names = series.length > 1 ? legend(series.map(({ name }, index) => [`paint-${index + 1}`, name])) : "";
    element.replaceChildren(drawLines(element.clientWidth || 600, series, options), names);
  };
  onWidthChange(element, draw);
  return {
    update(newSeries) {
      series = newSeries.filter(({ points }) => points.length);
      draw();
    },
  };
}
