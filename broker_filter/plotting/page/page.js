"use strict";

const headings = [...document.querySelectorAll("th")];
const filters = [...document.querySelectorAll("nav button")];

// Rows with no value go last in either direction.
function sortBy(heading) {
  const flipped = { ascending: "descending", descending: "ascending" };
  const direction = flipped[heading.getAttribute("aria-sort")] ?? heading.dataset.first;
  const sign = direction === "ascending" ? 1 : -1;
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = heading.dataset.type === "text" ? collator.compare : (a, b) => a - b;
  const body = heading.closest("table").tBodies[0];
  const keyed = [...body.rows].map((row) => [row.cells[heading.cellIndex].dataset.key, row]);
  keyed.sort(([a], [b]) => (a === "" || b === "" ? (a === "") - (b === "") : sign * compare(a, b)));
  for (const [, row] of keyed) body.append(row);
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction);
}

function showOnly(filter) {
  const kind = filter.dataset.show;
  for (const row of document.querySelectorAll("tbody tr")) row.hidden = kind !== "" && row.className !== kind;
  for (const other of filters) other.setAttribute("aria-pressed", other === filter);
}

for (const heading of headings) heading.addEventListener("click", () => sortBy(heading));
for (const filter of filters) filter.addEventListener("click", () => showOnly(filter));
