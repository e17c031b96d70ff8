// Trees as NEXUS and PhyloXML.

import { inQuotes, lengthText, toNewick } from "./newick.js";
import { isTip, supportValues, tipNames } from "./tree.js";

/** XML has no way to write most control characters. */
export const xmlSafe = (text) => text.replace(/[\0-\x08\v\f\x0e-\x1f\ufffe\uffff]/g, "\ufffd");

const escaped = (text) => xmlSafe(text).replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);

export function toNexus(root, { rooted }) {
  const names = tipNames(root);
  const numbers = new Map(names.map((name, index) => [name, String(index + 1)]));
  return [
    "#NEXUS",
    "BEGIN TAXA;",
    `  DIMENSIONS NTAX=${names.length};`,
    "  TAXLABELS",
    ...names.map((name) => `    ${inQuotes(name)}`),
    "  ;",
    "END;",
    "BEGIN TREES;",
    "  TRANSLATE",
    names.map((name) => `    ${numbers.get(name)} ${inQuotes(name)}`).join(",\n"),
    "  ;",
    `  TREE tree1 = [&${rooted ? "R" : "U"}] ${toNewick(root, (name) => numbers.get(name))}`,
    "END;\n",
  ].join("\n");
}

function cladeFields(node, support) {
  const values = supportValues(node);
  const name = node.name || (values.every(Number.isNaN) ? node.label : "");
  const confidence = (value, kind) =>
    Number.isNaN(value) ? "" : `<confidence type="${escaped(support[kind]?.name ?? "support")}">${value}</confidence>`;
  return [
    name && `<name>${escaped(name)}</name>`,
    node.parent && node.length !== null ? `<branch_length>${lengthText(node)}</branch_length>` : "",
    ...values.map(confidence),
  ].join("");
}

export function toPhyloXml(root, { name, rooted, support }) {
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<phyloxml xmlns="http://www.phyloxml.org">',
    `<phylogeny rooted="${rooted}"><name>${escaped(name)}</name>`,
  ];
  const pending = ["</phylogeny>\n</phyloxml>\n", root];
  while (pending.length) {
    const node = pending.pop();
    if (typeof node === "string") lines.push(node);
    else if (isTip(node)) lines.push(`<clade>${cladeFields(node, support)}</clade>`);
    else {
      lines.push(`<clade>${cladeFields(node, support)}`);
      pending.push("</clade>");
      for (let i = node.children.length - 1; i >= 0; i--) pending.push(node.children[i]);
    }
  }
  return lines.join("\n");
}
