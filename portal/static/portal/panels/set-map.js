// Trees as points, placed so that similar trees are near each other, and coloured by likelihood.

import { note, onWidthChange, svg } from "../viewer/dom.js";
import { extent, significant } from "../viewer/numbers.js";
import { axes, nearest, padded } from "./chart.js";
import { legend } from "./parts.js";

const SHADES = 5;

/** `explained` is the share of the distances that each axis shows. */
export function mountSetMap(element, trees, explained, onChoose) {
  const rows = trees.filter((row) => Number.isFinite(row.x)).sort((a, b) => b.delta - a.delta);
  const worst = rows[0].delta || 1;
  const shade = (row) => Math.min(Math.floor((row.delta / worst) * SHADES), SHADES - 1);
  const ring = svg("circle", { class: "ring", r: 0 });
  let pixels, chosen;

  function choose(row) {
    chosen = row;
    const [cx, cy] = pixels[rows.indexOf(row)] ?? [-20, -20];
    Object.entries({ cx, cy, r: 9 }).forEach((entry) => ring.setAttribute(...entry));
  }

  function draw() {
    const axis = (key, index) => ({
      range: padded(extent(rows.map((row) => row[key])), 0.08),
      title: `Axis ${index + 1} (${Math.round(100 * explained[index])}%)`,
    });
    const { picture, place } = axes(element.clientWidth || 600, 250, axis("x", 0), axis("y", 1));
    pixels = rows.map((row) => place([row.x, row.y]));
    const dots = Array(SHADES).fill("");
    rows.forEach((row, index) => (dots[shade(row)] += `M${pixels[index].map((value) => value.toFixed(1))}h0`));
    const size = rows.length > 500 ? 4 : 9;
    picture.append(...dots.map((d, index) => svg("path", { class: `dots shade-${index}`, d, "stroke-width": size })).reverse(), ring);
    picture.classList.add("clickable");
    picture.setAttribute("aria-label", `Map of ${rows.length} trees. The table below lists the same trees.`);
    picture.addEventListener("click", (event) => onChoose(rows[nearest(picture, pixels, event)]));
    const bound = (index) => significant((worst * index) / SHADES, 2);
    element.replaceChildren(
      picture,
      legend(dots.map((_, index) => [`shade-${index}`, `${bound(index)}–${bound(index + 1)}`])),
      note("Colour is log-likelihood behind the best. Similar trees lie close together, so separate clouds suggest islands."),
    );
    choose(chosen);
  }

  draw();
  onWidthChange(element, draw);
  return { choose };
}
