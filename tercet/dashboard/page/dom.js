// Builds and updates elements. Text only ever enters the page as text nodes, never as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(3).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that a selection, the focus or a pressed button outlasts a refresh.
export function show(parent, ...children) {
  update(parent, html("div", {}, ...children));
}

function update(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (present.nodeName !== node.nodeName) present.replaceWith(node);
    else if (present.isEqualNode(node)) return;
    else if (node.nodeType === Node.TEXT_NODE) present.data = node.data;
    else {
      for (const name of present.getAttributeNames()) if (!node.hasAttribute(name)) present.removeAttribute(name);
      for (const { name, value } of node.attributes) present.setAttribute(name, value);
      update(present, node);
    }
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

export function duration(ns) {
  if (ns === null) return "–";
  const size = Math.abs(ns);
  const [unit, scale] = size < 999500 ? ["µs", 1e3] : size < 999.5e6 ? ["ms", 1e6] : ["s", 1e9];
  return `${unit === "µs" ? Math.round(ns / scale) : Number((ns / scale).toPrecision(3))} ${unit}`;
}

export const timeOfDay = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");
