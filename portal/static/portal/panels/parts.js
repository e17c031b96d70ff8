// Small pieces that the panels share.

import { html } from "../viewer/dom.js";
import { grouped } from "../viewer/numbers.js";

export const card = (title, ...children) => html("section", { class: "card stack" }, html("h2", {}, title), children);

/** A titled block inside a card, whose `body` a chart can measure once it is in the page. */
export function block(parent, title) {
  const body = html("div");
  parent.append(html("div", { class: "stack tight" }, html("h3", {}, title), body));
  return body;
}

/** An empty block at the end of `parent`; with the class "columns", one for blocks side by side. */
export const slot = (parent, className) => parent.appendChild(html("div", { class: className }));

/** Keys to colours. Each entry is the class that paints something, and its meaning. */
export const legend = (entries) =>
  html(
    "ul",
    { class: "chart-legend" },
    entries.map(([paint, text]) => html("li", {}, html("span", { class: paint }), text)),
  );

/** Figures in a row, from pairs of title and text. */
export const facts = (entries, className = "facts") =>
  html("dl", { class: className }, entries.map(([title, text]) => html("div", {}, html("dt", {}, title), html("dd", {}, text))));

export const decimals = (places) => (value) => grouped(value, places);

export const probability = (value) => (value > 0 && value < 0.001 ? "<0.001" : value.toFixed(3));

export async function fetchText(url) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`the server answered ${response.status}`);
  return response.text();
}

/** The rows of a TSV file as objects. The header is its first line; fields may be in double quotes. */
export function parseTsv(text) {
  const unquoted = (field) => (/^".*"$/s.test(field) ? field.slice(1, -1).replaceAll('""', '"') : field);
  const [header, ...rows] = text.split(/\r?\n/).filter(Boolean).map((line) => line.split("\t").map(unquoted));
  return rows.map((row) => Object.fromEntries(header.map((name, index) => [name, row[index]])));
}

/** Run `fill`; if it fails, say so in `element`, and leave the rest of the page working. */
export async function explainingFailure(element, fill) {
  try {
    await fill();
  } catch (error) {
    console.error(error);
    const text = `This part could not be shown (${error.message}). Reload the page, or download the job's files.`;
    element.append(html("p", { class: "notice danger", role: "alert" }, text));
  }
}
