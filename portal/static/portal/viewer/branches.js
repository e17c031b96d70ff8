// A laid-out tree's branches, as lines in pixels. A line is a list of [x, y].

import { isEnd, isInView, polar, project } from "./layout.js";

/** A clade thinner than this many pixels is drawn as one line, which bounds the work in a frame. */
const THINNEST = 1.2;

function arc(view, radius, from, to) {
  const steps = Math.min(Math.ceil(Math.abs(to - from) * Math.sqrt(radius * view.sx) * 0.8), 400) || 1;
  return Array.from({ length: steps + 1 }, (_, i) => project(view, ...polar(radius, from + ((to - from) * i) / steps)));
}

/** The branch above a node, from its parent. */
export function branchLine({ shape }, view, node) {
  const { parent } = node;
  const end = project(view, node.x, node.y);
  if (shape === "circular") return [...arc(view, parent.depth, parent.angle, node.angle), end];
  const start = project(view, parent.x, parent.y);
  return shape === "unrooted" ? [start, end] : [start, project(view, parent.x, node.y), end];
}

function farEnd(view, node) {
  const [dx, dy] = polar(node.reach, node.angle);
  return project(view, node.x + dx, node.y + dy);
}

function thickness({ shape, rowAngle }, view, node) {
  const rows = node.bottom - node.top;
  if (shape === "rectangular") return rows * view.sy;
  return rows * rowAngle * (node.reach + (shape === "circular" ? node.depth : 0)) * view.sx;
}

function isCladeInView(layout, view, node) {
  if (layout.shape === "rectangular") {
    return isInView(view, [0, ((node.top + node.bottom) / 2) * view.sy + view.ty], thickness(layout, view, node) / 2);
  }
  const sideways = layout.shape === "circular" ? thickness(layout, view, node) : 0;
  return isInView(view, project(view, node.x, node.y), node.reach * view.sx + sideways);
}

function triangle(layout, view, node) {
  const [x, y] = farEnd(view, node);
  const half = Math.min(Math.max(thickness(layout, view, node) * 0.4, 3), node.reach * view.sx + 6, 16);
  const [dx, dy] = polar(half, node.angle + Math.PI / 2);
  return [project(view, node.x, node.y), [x + dx, y + dy], [x - dx, y - dy]];
}

/** The `lines` by role, and the `nodes` whose branches they are. `whole` leaves nothing out. */
export function drawBranches(layout, view, { marked, whole }) {
  const lines = { fold: [], branch: [], marked: [] };
  const nodes = [];
  const pending = [layout.root];
  // In a deep tree thousands of branches can fall within one pixel.
  const pixelOf = ({ x, y }) => Math.round(x * view.sx) * 2 ** 26 + Math.round(y * view.sy);
  const isOverdrawn = (node) => pixelOf(node) === pixelOf(node.parent) && layout.rows > view.height;
  while (pending.length) {
    const node = pending.pop();
    if (node.parent && (whole || marked.has(node) || !isOverdrawn(node))) {
      nodes.push(node);
      lines[marked.has(node) ? "marked" : "branch"].push(branchLine(layout, view, node));
    }
    if (node.folded) lines.fold.push(triangle(layout, view, node));
    if (isEnd(node) || !(whole || isCladeInView(layout, view, node))) continue;
    if (whole || thickness(layout, view, node) >= THINNEST) {
      for (const child of node.children) pending.push(child);
    } else lines.branch.push([project(view, node.x, node.y), farEnd(view, node)]);
  }
  return { lines, nodes };
}

export function distanceToLine([x, y], line) {
  let least = Infinity;
  for (let i = 1; i < line.length; i++) {
    const [[ax, ay], [bx, by]] = [line[i - 1], line[i]];
    const [dx, dy] = [bx - ax, by - ay];
    const along = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    least = Math.min(least, Math.hypot(ax + along * dx - x, ay + along * dy - y));
  }
  return least;
}
