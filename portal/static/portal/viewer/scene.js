// A drawing as plain data, which the page and every exported figure paint alike.

import { branchLine, drawBranches } from "./branches.js";
import { svg } from "./dom.js";
import { FONT, drawNames, drawSupport } from "./labels.js";
import { isInView, project } from "./layout.js";
import { roundBelow, significant } from "./numbers.js";
import { xmlSafe } from "./writers.js";

/** How each role looks on paper. In the page, viewer.css gives the theme's colours instead. */
export const LOOKS = {
  paper: { fill: "#ffffff" },
  leader: { stroke: "#b5bab6", width: 0.6, dash: [1, 3] },
  fold: { stroke: "#14604a", width: 1, fill: "#e2efe6" },
  branch: { stroke: "#1b2621", width: 1.2 },
  marked: { stroke: "#c8513c", width: 3 },
  selected: { stroke: "#c97a0c", width: 4 },
  dot: { stroke: "#c97a0c", width: 8 },
  scale: { stroke: "#1b2621", width: 1.2 },
  name: { fill: "#1b2621" },
  found: { fill: "#80510a" },
  support: { fill: "#14604a" },
  caption: { fill: "#56625b" },
};

export const caption = (text, x, y) => ({ text, x, y, size: 11, angle: 0, anchor: "start", role: "caption" });

/** `options` has `marked` and `found` (sets of nodes), `selected`, `showSupport`, `room` and `whole`. */
export function treeScene(layout, view, options) {
  const { lines, nodes } = drawBranches(layout, view, options);
  const names = drawNames(layout, view, options);
  const support = options.showSupport ? drawSupport(layout, view, nodes, options) : { texts: [] };
  const dots = layout.ends
    .filter((node) => options.found.has(node))
    .map((node) => project(view, node.x, node.y))
    .filter((point) => isInView(view, point));
  const selected = options.selected ? [branchLine(layout, view, options.selected)] : [];
  return {
    lines: { leader: names.leaders, ...lines, selected, dot: dots.map((point) => [point, point]) },
    texts: [...support.texts, ...names.texts],
    nodes,
    incomplete: names.incomplete || support.incomplete,
  };
}

export function scaleBar(view, x, y, unit) {
  const length = roundBelow(Math.min(view.width / 4, 130) / view.sx);
  const end = x + length * view.sx;
  return {
    lines: { scale: [[[x, y - 3], [x, y + 3], [x, y], [end, y], [end, y - 3], [end, y + 3]]] },
    texts: [caption(`${significant(length)} ${unit}`.trim(), end + 8, y)],
  };
}

// Many short paths are painted much faster than one long one, which crosses every tile.
const LINES_PER_PATH = 64;

const rounded = (value) => Math.round(value * 100) / 100;

function paintLines(role, lines) {
  const { stroke, width, dash, fill } = LOOKS[role];
  const trace = (line) => `M${line.map(([x, y]) => `${rounded(x)} ${rounded(y)}`).join("L")}${fill ? "Z" : ""}`;
  return svg("path", {
    class: `tree-${role}`,
    d: lines.map(trace).join(""),
    fill: fill ?? "none",
    stroke,
    "stroke-width": width,
    "stroke-dasharray": dash?.join(" "),
    "stroke-linecap": role === "dot" ? "round" : "square",
  });
}

/** Texts are centred on their point; this share of the font size below it is the baseline. */
export const BASELINE = 0.35;

function paintText({ text, x, y, size, angle, anchor, role }) {
  const attributes = {
    class: `tree-${role}`,
    x: rounded(x),
    y: rounded(y + BASELINE * size),
    fill: LOOKS[role].fill,
    "font-size": rounded(size),
    "text-anchor": anchor === "start" ? null : anchor,
    transform: angle ? `rotate(${rounded((angle * 180) / Math.PI)} ${rounded(x)} ${rounded(y)})` : null,
  };
  return svg("text", attributes, xmlSafe(text));
}

export function paint({ lines, texts }) {
  const paths = Object.entries(lines).flatMap(([role, list]) =>
    Array.from({ length: Math.ceil(list.length / LINES_PER_PATH) }, (_, part) =>
      paintLines(role, list.slice(part * LINES_PER_PATH, (part + 1) * LINES_PER_PATH)),
    ),
  );
  return svg("g", { "font-family": FONT }, paths, texts.map(paintText));
}
