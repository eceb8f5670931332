"use strict";
const table = document.getElementById("ports");
const rows = Array.from(table.tBodies[0].rows);
const headers = Array.from(table.tHead.rows[0].cells);
const filter = document.getElementById("filter");
const statusChoice = document.getElementById("status");
const collator = new Intl.Collator(undefined, { numeric: true });

function applyFilter() {
  const words = filter.value.toLowerCase().split(/\s+/);
  const hidden = new Set();
  for (const row of rows) {
    const text = Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
    const hasStatus = !statusChoice.value || row.dataset.status === statusChoice.value;
    row.hidden = !(hasStatus && words.every((word) => text.includes(word)));
    if (row.hidden) hidden.add(row.dataset.row);
  }
  for (const design of document.querySelectorAll(".design")) design.hidden = hidden.has(design.dataset.row);
  document.getElementById("shown").textContent = hidden.size ? `${rows.length - hidden.size} of ${rows.length} shown` : "";
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach((each) => each.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = header.classList.contains("number") ? (a, b) => a - b : collator.compare;
  const keyed = rows.map((row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: cell.dataset.value ?? cell.textContent };
  });
  // Blanks go last in both directions.
  keyed.sort((a, b) => (a.key === "") - (b.key === "") || sign * compare(a.key, b.key));
  table.tBodies[0].append(...keyed.map((each) => each.row));
}

headers.forEach((header) => header.addEventListener("click", () => sortBy(header)));
filter.addEventListener("input", applyFilter);
statusChoice.addEventListener("change", applyFilter);
