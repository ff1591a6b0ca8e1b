// Sorts and filters the tables.

const collator = new Intl.Collator("en", { numeric: true });

function setUpSheet(sheet) {
  const body = sheet.querySelector("tbody");
  for (const heading of sheet.querySelectorAll("th")) {
    heading.addEventListener("click", () => sortBy(heading, body));
  }
  const count = sheet.querySelector(".count");
  const total = count.textContent;
  sheet.querySelector("input")?.addEventListener("input", ({ target }) => {
    const shown = filterRows(body, target.value);
    count.textContent = target.value.trim() ? `${shown.toLocaleString("en")} of ${total}` : total;
  });
}

function sortBy(heading, body) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";

  const asNumber = (cell) => parseFloat(cell.replaceAll(",", ""));
  const compare = heading.classList.contains("number")
    ? (a, b) => asNumber(a) - asNumber(b)
    : collator.compare;
  const rows = [...body.rows].map((row) => ({ row, cell: row.cells[heading.cellIndex].textContent.trim() }));
  const filled = rows.filter(({ cell }) => cell).sort((a, b) => sign * compare(a.cell, b.cell));
  body.replaceChildren(...[...filled, ...rows.filter(({ cell }) => !cell)].map(({ row }) => row));
}

// A whole name singles out its rows: those that it is the name of, or else those that mention it. Otherwise a
// row stays if it has every word. A keyboard has no long dash, so a hyphen stands for it.
function filterRows(body, wanted) {
  const plain = (text) => text.toLowerCase().replaceAll("–", "-").split(/\s+/).filter(Boolean).join(" ");
  const [name, words] = [plain(wanted), plain(wanted).split(" ")];
  const rows = [...body.rows].map((row) => ({ row, cells: [...row.cells].map((cell) => plain(cell.textContent)) }));
  const tests = [
    (cells) => name && cells[0] === name,
    (cells) => name && cells.includes(name),
    (cells) => words.every((word) => cells.join(" ").includes(word)),
  ];
  const stays = tests.find((test) => rows.some(({ cells }) => test(cells))) ?? (() => false);
  for (const { row, cells } of rows) row.hidden = !stays(cells);
  return rows.filter(({ row }) => !row.hidden).length;
}
