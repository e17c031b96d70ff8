// A figure as a vector PDF. Loaded only when one is asked for.

import { FONT, textWidth } from "./labels.js";
import { BASELINE, LOOKS } from "./scene.js";
import "./vendor/jspdf.umd.min.js";

const LONGEST_PAGE = 14400;
const IN_HELVETICA = /^[\x20-\x7e\xa0-\xff]*$/;
const LETTERING_PIXELS = 96;

function drawLines(pdf, role, lines, scale) {
  const { stroke, width, dash = [], fill } = LOOKS[role];
  pdf.setDrawColor(stroke ?? fill).setFillColor(fill ?? stroke).setLineWidth((width ?? 0) * scale);
  pdf.setLineDashPattern(dash.map((part) => part * scale), 0).setLineCap("square");
  for (const line of lines) {
    line.forEach(([x, y], index) => pdf[index ? "lineTo" : "moveTo"](x * scale, y * scale));
    if (fill) pdf.close().fillStroke();
    else pdf.stroke();
  }
}

/**
 * PDF's own fonts have Latin letters only, and no one font file covers every script. The browser
 * letters any other text, at high resolution, and the text goes with it for search and copying.
 */
function drawLettering(pdf, text, colour, size) {
  const canvas = document.createElement("canvas");
  const width = textWidth(text, size);
  canvas.width = Math.ceil(textWidth(text, LETTERING_PIXELS)) || 1;
  canvas.height = 1.5 * LETTERING_PIXELS;
  const pen = Object.assign(canvas.getContext("2d"), { font: `${LETTERING_PIXELS}px ${FONT}`, fillStyle: colour });
  pen.fillText(text, 0, 1.1 * LETTERING_PIXELS);
  const origin = pdf.internal.pageSize.getHeight();
  pdf.addImage(canvas.toDataURL(), "PNG", 0, origin - 1.1 * size, width, 1.5 * size, undefined, "FAST");
  const units = text.split("").map((unit) => unit.charCodeAt(0).toString(16).padStart(4, "0"));
  pdf.internal.write(`/Span <</ActualText <FEFF${units.join("")}>>> BDC`);
  pdf.text("x".repeat(text.length), 0, origin, { renderingMode: "invisible" });
  pdf.internal.write("EMC");
}

function drawText(pdf, { text, x, y, size, angle, anchor, role }, scale) {
  const height = pdf.internal.pageSize.getHeight();
  const [cos, sin] = [Math.cos(angle) * scale, Math.sin(angle) * scale];
  const back = { start: 0, middle: 0.5, end: 1 }[anchor] * textWidth(text, size);
  pdf.saveGraphicsState();
  pdf.setCurrentTransformationMatrix(new pdf.Matrix(cos, -sin, sin, cos, x * scale, height - y * scale));
  pdf.setCurrentTransformationMatrix(new pdf.Matrix(1, 0, 0, 1, -back, -BASELINE * size));
  pdf.setFontSize(size).setTextColor(LOOKS[role].fill);
  if (IN_HELVETICA.test(text)) pdf.text(text, 0, height, { renderingMode: "fill" });
  else drawLettering(pdf, text, LOOKS[role].fill, size);
  pdf.restoreGraphicsState();
}

export function toPdf({ width, height, lines, texts, title }) {
  const scale = Math.min(0.75, LONGEST_PAGE / Math.max(width, height));
  const pdf = new globalThis.jspdf.jsPDF({
    unit: "pt",
    format: [width * scale, height * scale],
    orientation: width > height ? "landscape" : "portrait",
    compress: true,
    floatPrecision: 5,
    putOnlyUsedFonts: true,
  });
  if (IN_HELVETICA.test(title)) pdf.setProperties({ title });
  for (const [role, list] of Object.entries(lines)) drawLines(pdf, role, list, scale);
  for (const text of texts) drawText(pdf, text, scale);
  return pdf.output("blob");
}
