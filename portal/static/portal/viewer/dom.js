// Building elements. Strings always become text nodes, so a user's text is never parsed as markup.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
const isPresent = (value) => value !== null && value !== undefined && value !== false;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(2)) if (isPresent(child)) element.append(child);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);

export const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", class: "small", onclick, ...attributes }, text);

export const note = (...children) => html("p", { class: "muted small" }, ...children);

/** Buttons of which one is pressed. `choices` maps each value to its text. */
export function segmented(label, choices, initial, onChoose) {
  const buttons = Object.entries(choices).map(([value, text]) => {
    const choose = ({ currentTarget }) => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === currentTarget);
      onChoose(value);
    };
    return button(text, choose, { "aria-pressed": String(value === initial) });
  });
  return html("div", { class: "segmented", role: "group", "aria-label": label }, buttons);
}

/** Call `draw` whenever the element's width changes. Gives a function that stops it. */
export function onWidthChange(element, draw) {
  let width = element.clientWidth;
  const observer = new ResizeObserver(() => {
    if (element.clientWidth === width) return;
    width = element.clientWidth;
    if (width) requestAnimationFrame(() => draw());
  });
  observer.observe(element);
  return () => observer.disconnect();
}

export function download(blob, name) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name.replace(/[^\p{L}\p{M}\p{N}._-]+/gu, "_") }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
