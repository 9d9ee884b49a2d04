// All that reaches the document goes through here, as text.

export const byId = (id) => document.getElementById(id);

/** Text that has not changed is left alone, so that a selection lasts and a screen reader does not repeat it. */
export function write(node, text, tone) {
  if (node.textContent !== text) node.textContent = text;
  if (tone) node.dataset.tone = tone;
}

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

/** Replaces the children only if they read differently. */
export function fill(node, children) {
  if (node.textContent !== children.map((child) => child.textContent).join("")) node.replaceChildren(...children);
}

export function list(node, lines) {
  const items = lines.map((line) => element("li", line));
  fill(node, items);
}
