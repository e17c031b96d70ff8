// The whole tree as a file, as it is now rooted, ordered and collapsed.

import { download, html, svg } from "./dom.js";
import { namesWidth, textWidth } from "./labels.js";
import { fitted } from "./layout.js";
import { toNewick } from "./newick.js";
import { clamp } from "./numbers.js";
import { caption, paint, scaleBar, treeScene } from "./scene.js";
import { toNexus, toPhyloXml, xmlSafe } from "./writers.js";

const ROW = 16;
const LINE = 17;
const MARGIN = 20;
// What a canvas can hold in every current browser.
const PNG_LIMITS = { side: 16384, area: 16e6 };

function wrapped(sentence, room) {
  const lines = [""];
  for (const word of sentence.split(" ")) {
    if (lines.at(-1) && textWidth(`${lines.at(-1)} ${word}`, 11) > room) lines.push(word);
    else lines.push(`${lines.pop()} ${word}`.trim());
  }
  return lines;
}

function treeView(layout) {
  const names = namesWidth(layout);
  if (layout.shape === "rectangular") {
    return fitted(layout, clamp(layout.rows * 4, 680, 2400) + names, Math.max(layout.rows * ROW, 200) + 32, names);
  }
  // An unrooted tree's tips are spread unevenly, and its crowded names are pushed outward.
  const [room, perRow] = layout.shape === "unrooted" ? [names + 80, 1.4 * ROW] : [names, ROW / Math.PI];
  const side = Math.max(layout.rows * perRow, 480) + 2 * (room + 14);
  return fitted(layout, side, side, room);
}

function figure({ layout, marked, showSupport, legend, unit, name }) {
  const view = treeView(layout);
  const tree = treeScene(layout, view, { marked, showSupport, found: new Set(), whole: true });
  const bar = layout.useLengths ? scaleBar(view, MARGIN, view.height + 8, unit) : { lines: {}, texts: [] };
  const notes = legend
    .flatMap((sentence) => wrapped(sentence, view.width - 2 * MARGIN))
    .map((line, index) => caption(line, MARGIN, view.height + 32 + index * LINE));
  const [width, height] = [Math.ceil(view.width), Math.ceil(view.height + 36 + notes.length * LINE)];
  const paper = [[[0, 0], [width, 0], [width, height], [0, height]]];
  const lines = { paper, ...tree.lines, ...bar.lines };
  return { title: name, width, height, lines, texts: [...tree.texts, ...bar.texts, ...notes] };
}

function toSvg(drawing, scale = 1) {
  const { width, height, title } = drawing;
  const size = { width: width * scale, height: height * scale, viewBox: `0 0 ${width} ${height}` };
  const root = svg("svg", size, svg("title", {}, xmlSafe(title)), paint(drawing));
  const text = `<?xml version="1.0" encoding="UTF-8"?>\n${new XMLSerializer().serializeToString(root)}\n`;
  return new Blob([text], { type: "image/svg+xml" });
}

async function toPng(drawing, warn) {
  const { width, height } = drawing;
  const scale = Math.min(3, PNG_LIMITS.side / Math.max(width, height), Math.sqrt(PNG_LIMITS.area / (width * height)));
  if (scale < 0.6) warn("This tree is too large for its names to be read in a PNG. SVG and PDF keep every name sharp.");
  const image = html("img", { src: URL.createObjectURL(toSvg(drawing, scale)) });
  await image.decode();
  const canvas = html("canvas", { width: Math.floor(width * scale), height: Math.floor(height * scale) });
  canvas.getContext("2d").drawImage(image, 0, 0);
  URL.revokeObjectURL(image.src);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

export const FORMATS = {
  SVG: { suffix: "svg", write: (shown) => toSvg(figure(shown)) },
  PNG: { suffix: "png", write: (shown, warn) => toPng(figure(shown), warn) },
  PDF: { suffix: "pdf", write: async (shown) => (await import("./pdf.js")).toPdf(figure(shown)) },
  Newick: { suffix: "nwk", write: ({ layout }) => new Blob([toNewick(layout.root), "\n"]) },
  NEXUS: { suffix: "nex", write: (shown) => new Blob([toNexus(shown.layout.root, shown)]) },
  PhyloXML: { suffix: "xml", write: (shown) => new Blob([toPhyloXml(shown.layout.root, shown)]) },
};

export async function exportTree(format, shown, warn) {
  const { suffix, write } = FORMATS[format];
  try {
    download(await write(shown, warn), `${shown.name}.${suffix}`);
  } catch (error) {
    warn(`The ${format} file could not be made: ${error.message}`);
  }
}
