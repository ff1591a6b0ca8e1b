const collator = new Intl.Collator("en", { numeric: true });

function compare(a, b) {
  if ("v" in a.dataset || "v" in b.dataset) {
    return Number(a.dataset.v ?? -1e300) - Number(b.dataset.v ?? -1e300);
  }
  return collator.compare(a.textContent, b.textContent);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    for (const other of heading.parentNode.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    body.append(...[...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column])));
  });
}
