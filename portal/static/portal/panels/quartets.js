// The likelihood map, and what quartets and composition say about each sequence.

import { html, note } from "../viewer/dom.js";
import { counted, grouped } from "../viewer/numbers.js";
import { card, decimals, facts, probability, slot } from "./parts.js";
import { mountTable } from "./table.js";

const OUTCOMES = { resolved: "Resolved", partly_resolved: "Partly resolved", unresolved: "Unresolved" };

const percent = (value) => `${grouped(value, 1)}%`;

function shareOf(counts, outcome) {
  const total = Object.keys(OUTCOMES).reduce((sum, key) => sum + (counts[key] ?? 0), 0);
  return total ? (100 * counts[outcome]) / total : null;
}

const quartetFacts = (quartets) =>
  facts([["Quartets", grouped(quartets.total)], ...Object.entries(OUTCOMES).map(([key, title]) => [title, percent(shareOf(quartets, key) ?? 0)])]);

export function drawLikelihoodMap(element, { name, result, fileUrl }) {
  const map = result.likelihood_map;
  if (!map) return;
  const source = fileUrl("likelihood-map.svg");
  const alt = `Likelihood map. ${map.regions.map((region) => `${region.name}: ${percent(region.percent)}`).join("; ")}.`;
  const regions = html("div");
  const remark = note(
    `Each dot is a quartet${map.sampled ? " of a random sample" : ""}. `,
    "In a corner it favours one tree, along a side it cannot choose between two, and in the centre it says nothing.",
  );
  const save = html("a", { class: "button small", href: source, download: `${name}-likelihood-map.svg` }, "Export SVG");
  const beside = html("div", { class: "stack" }, quartetFacts(result.quartets), regions, remark, html("div", {}, save));
  element.append(card("Likelihood map", html("div", { class: "columns" }, html("img", { class: "map-figure", src: source, alt }), beside)));
  const columns = [
    { title: "Region", key: "name", text: true },
    { title: "Quartets", key: "count", format: (count) => grouped(count) },
    { title: "Share", key: "percent", format: percent },
  ];
  mountTable(regions, { label: "Regions of the likelihood map", columns, rows: map.regions });
}

export function drawSequences(element, { result }) {
  const { composition, quartets, quartets_by_taxon: byTaxon, likelihood_map: map } = result;
  if (!composition) return;
  const counts = new Map(byTaxon?.map((row) => [row.taxon, row]));
  const rows = composition.map((row) => ({ ...row, ...counts.get(row.taxon) }));
  const failed = rows.filter((row) => row.p_value !== null && !row.passed).length;
  const remark =
    `${failed || "None"} of ${counted(rows.length, "sequence")} ${failed > 1 ? "differ" : "differs"} from the average composition (chi-square test, 5% level). ` +
    (byTaxon ? "A sequence with many unresolved quartets carries little signal, and lowers support near it." : "");
  const section = element.appendChild(card("Sequences", quartets && !map && quartetFacts(quartets), note(remark)));
  const shares = Object.entries(OUTCOMES).map(([key, title]) => ({ title, value: (row) => shareOf(row, key), format: percent }));
  const verdict = (value, row) => (row.passed ? probability(value) : html("span", { class: "rejected" }, `${probability(value)} failed`));
  const columns = [
    { title: "Sequence", key: "taxon", text: true },
    ...(byTaxon ? shares : []),
    { title: "Chi-square", key: "chi_square", format: decimals(2) },
    { title: "Composition p", key: "p_value", format: verdict },
  ];
  mountTable(slot(section), { label: "Sequences", columns, rows });
}
