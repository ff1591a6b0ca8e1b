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
  wanted = wanted.filter(Boolean);
  wanted.forEach((node, place) => {
    const shown = parent.childNodes[place];
    if (!shown) parent.append(node);
    else if (!isSameThing(shown, node)) shown.replaceWith(node);
    else
      update(Object.assign(shown, { onclick: node.onclick, onchange: node.onchange }), [...node.childNodes]);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

// Apart from what is inside them.
function isSameThing(shown, node) {
  return shown.cloneNode().isEqualNode(node.cloneNode());
}

function figure(value, decimals, signDisplay = "negative") {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  return value === null || value === undefined ? "" : value.toLocaleString("en", digits);
}

function utc(time, withSeconds = false) {
  return new Date(time)
    .toISOString()
    .slice(0, withSeconds ? 19 : 16)
    .replace("T", " ");
}

function span(from, to) {
  const [start, end] = [utc(from), utc(to)];
  return start === end ? start : `${start} to ${end.replace(start.slice(0, 11), "")}`;
}

function duration(seconds) {
  const [size, unit] = [
    [86400, "days"],
    [3600, "h"],
    [60, "min"],
  ].find(([own]) => seconds >= 2 * own) ?? [1, "s"];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
}
