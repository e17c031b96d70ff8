// How a parsimony search went: change between iterations, and the latest decomposition.

import { html, note } from "../viewer/dom.js";
import { counted, grouped } from "../viewer/numbers.js";
import { mountLineChart } from "./chart.js";
import { block, card, facts, legend, slot } from "./parts.js";

const STATES = { available: "paint-unneeded", active: "paint-running", solved: "paint-solved" };
const FIGURES = [
  ["hits", "Times the best was reached", 0],
  ["equally_short_trees", "Equally short trees kept", 0],
  ["informative_sites", "Informative sites", 0],
  ["consistency_index", "Consistency index", 3],
  ["retention_index", "Retention index", 3],
];

/** While subproblems are being solved, their batches know more than the last checkpoint does. */
function stateOf(part, stage) {
  const states = (stage?.batches ?? []).filter(({ first, stop }) => first <= part.item && part.item < stop).map(({ state }) => state);
  return ["solved", "active"].find((state) => states.includes(state)) ?? part.state;
}

/** Each part lies under the one that it was cut from, with a width in proportion to its taxa. */
function drawDecomposition(element, parts, stage) {
  const boxes = [];
  const whole = html("div", { class: "decomposition" });
  const counts = { available: 0, active: 0, solved: 0 };
  for (const part of parts) {
    const state = part.item === null ? null : stateOf(part, stage);
    if (state) counts[state]++;
    const title = `${counted(part.taxa, "taxon", "taxa")}, ${state ?? "divided further"}`;
    const below = html("div");
    const box = html("div", {}, html("span", { class: STATES[state], title }, grouped(part.taxa)), below);
    box.style.flexGrow = part.taxa;
    (boxes[part.parent] ?? whole).append(box);
    boxes.push(below);
  }
  element.replaceChildren(
    whole,
    legend(Object.entries(STATES).map(([state, paint]) => [paint, `${counts[state]} ${state}`])),
    note("Each box is a set of taxa, cut into the boxes beneath it. Neighbouring subproblems share a few taxa, by which their trees are merged."),
  );
}

/** Gives a function that shows a search's details, and the stage that is open, if any. */
export function mountParsimony(element) {
  const section = element.appendChild(card("Search"));
  const figures = slot(section);
  const charts = slot(section, "columns");
  const iteration = { title: "Iteration", kind: "count" };
  const holders = [block(charts, "Best score"), block(charts, "Change between iterations")];
  const scores = mountLineChart(holders[0], { x: iteration, y: { title: "Steps", kind: "count" } });
  const changes = mountLineChart(holders[1], { x: iteration, y: { title: "Robinson-Foulds distance", kind: "count", fromZero: true } });
  const parts = block(section, "Decomposition");
  return (details, stage) => {
    const { history, decomposition } = details;
    const known = FIGURES.filter(([key]) => Number.isFinite(details[key]));
    figures.replaceChildren(facts(known.map(([key, title, places]) => [title, grouped(details[key], places)])));
    const moves = history.filter((row) => row.robinson_foulds !== null).map((row) => [row.iteration, row.robinson_foulds]);
    holders[1].parentElement.hidden = !moves.length;
    scores.update([{ points: history.map((row) => [row.iteration, row.score]) }]);
    changes.update([{ points: moves }]);
    parts.parentElement.hidden = !decomposition;
    if (decomposition) drawDecomposition(parts, decomposition, stage?.kind === "subproblems" ? stage : null);
  };
}
