// Builds the page. Text only ever goes into text nodes, so nothing that users wrote can become markup.

const byId = (id) => document.getElementById(id);

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(
    ...children.flat().filter((child) => child !== null && child !== undefined && child !== false),
  );
  return element;
}

// Only what has changed is touched, so that a focus, a selection or an open list outlives an update.
function update(parent, wanted) {
  const focused = document.activeElement;
  const owner = focused.parentElement?.closest("[id]");
  reconcile(parent, wanted.filter(Boolean));
  if (focused.isConnected) return;
  const near = owner?.isConnected ? owner : parent;
  (near.querySelector("a, button, select") ?? Object.assign(near, { tabIndex: -1 })).focus({ preventScroll: true });
}

// A node on show stands for a wanted one if it has the same tag and id. It is never moved, as that would blur it.
function reconcile(parent, wanted) {
  const isSameThing = (a, b) => a.nodeName === b.nodeName && a.id === b.id;
  let next = parent.firstChild;
  for (const node of wanted) {
    let shown = next;
    while (shown && !isSameThing(shown, node)) shown = shown.nextSibling;
    if (!shown) {
      parent.insertBefore(node, next);
      continue;
    }
    removeFrom(next, shown);
    next = shown.nextSibling;
    makeAlike(shown, node);
  }
  removeFrom(next, null);
}

function removeFrom(first, stop) {
  for (let node = first, after; node !== stop; node = after) {
    after = node.nextSibling;
    node.remove();
  }
}

function makeAlike(shown, node) {
  if (node instanceof Text) {
    if (shown.data !== node.data) shown.data = node.data;
    return;
  }
  for (const name of shown.getAttributeNames()) if (!node.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of node.attributes) if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  Object.assign(shown, { onclick: node.onclick, onchange: node.onchange });
  reconcile(shown, [...node.childNodes]);
}

function say(id, words) {
  update(byId(id), [new Text(words)]);
}

function sentences(title, lines) {
  const items = lines?.map((line) => make("li", {}, line));
  return items?.length ? make("div", { className: "sentences" }, make("h3", {}, title), make("ul", {}, items)) : null;
}

function figure(value, decimals, signDisplay = "negative") {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  return value === null || value === undefined ? "" : value.toLocaleString("en", digits);
}
