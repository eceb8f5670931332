// Runs the page: sorts the tables, applies the filter, and opens the card that the address names.
"use strict";

const MOST_CARDS = 20;
const portRows = document.getElementById("ports-table").tBodies[0];
const portOfRow = new Map(Array.from(portRows.rows, (row, at) => [row, ports[at]]));
let sortedRows = [...portOfRow.keys()]; // the table holds only those of them that the filter finds
const filter = document.getElementById("filter");
const statusChoice = document.getElementById("status");
const collator = new Intl.Collator(undefined, { numeric: true });
const drawnCards = new Map();

function addressed() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return location.hash.slice(1); // a name with a bare % in it
  }
}

// The card that the address names: by a port's name, or else as row-N or amplifier-N.
function openedCard() {
  const name = addressed();
  const firstInSpec = (found) => found.sort((a, b) => collator.compare(a.id, b.id))[0];
  return (
    firstInSpec(ports.filter((port) => port.name === name)) ??
    cardsById.get(name) ??
    firstInSpec(ports.filter((port) => port.name?.toLowerCase() === name.toLowerCase()))
  );
}

// Draws the first ports of the list, each after its amplifier, and the opened card whatever the filter says.
function showCards() {
  const listed = Array.from(portRows.rows, (row) => portOfRow.get(row));
  const cards = [...new Set(listed.slice(0, MOST_CARDS).flatMap((port) => [...amplifiersOf(port), port]))];
  const opened = openedCard(), name = addressed();
  if (opened && !cards.includes(opened)) cards.unshift(opened);
  for (const card of cards) {
    if (!drawnCards.has(card)) drawnCards.set(card, cardElement(card));
    drawnCards.get(card).classList.toggle("opened", card === opened);
  }
  document.getElementById("cards").replaceChildren(...cards.map((card) => drawnCards.get(card)));
  const isUnknown = name && !opened && !name.startsWith("list-") && !document.getElementById(name);
  const about = document.getElementById("about-cards");
  about.textContent = listed.length > MOST_CARDS ? `These are the first ${MOST_CARDS} of the list. Click any port's name to open it.` : "";
  if (isUnknown) about.textContent = `This report has no port ${name}. If the spec has, run tbatch explain on it.`;
  return opened ? drawnCards.get(opened) : isUnknown ? about : null;
}

function applyFilter() {
  const matches = matcher(filter.value);
  const found = sortedRows.filter((row) => {
    const port = portOfRow.get(row);
    return ["", port.status].includes(statusChoice.value) && matches(port);
  });
  const before = Array.from(portRows.rows);
  if (found.length !== before.length || found.some((row, at) => row !== before[at])) portRows.replaceChildren(...found);
  document.getElementById("shown").textContent = found.length < ports.length ? `${found.length} of ${ports.length} match` : "";
  document.querySelector("#ports-table + .more")?.toggleAttribute("hidden", portRows.lastElementChild?.offsetParent !== null);
  return showCards();
}

// Goes to the opened card, or from a card back to its row of the list.
function followAddress() {
  const target = applyFilter();
  const row = [...portOfRow].find(([, port]) => addressed() === `list-${port.id}`)?.[0];
  if (target) {
    target.scrollIntoView();
    target.focus({ preventScroll: true });
  } else if (row) {
    if (row.isConnected && !row.offsetParent) showAllRows(row);
    (row.isConnected ? row : filter).scrollIntoView({ block: "center" });
    row.querySelector("a").focus({ preventScroll: true });
  } else {
    document.getElementById(addressed())?.scrollIntoView();
  }
}

function showAllRows(within) {
  within.closest(".wide").classList.add("whole");
}

function sortBy(header) {
  const body = header.closest("table").tBodies[0], sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const each of header.parentNode.cells) each.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = Array.from(body === portRows ? sortedRows : body.rows, (row) => {
    const text = row.cells[header.cellIndex].textContent;
    const number = /^\d/.test(text) && isNaN(text) ? quantities(text)[0]?.value : Number(text);
    return { row, text, number: number ?? NaN };
  });
  const isNumeric = keyed.every((each) => !Number.isNaN(each.number));
  const compare = (a, b) => (isNumeric ? a.number - b.number : collator.compare(a.text, b.text));
  // Blanks go last in both directions.
  keyed.sort((a, b) => (a.text === "") - (b.text === "") || sign * compare(a, b));
  const rows = keyed.map((each) => each.row);
  if (body !== portRows) return body.replaceChildren(...rows);
  sortedRows = rows;
  applyFilter();
}

for (const button of document.querySelectorAll(".more")) button.addEventListener("click", () => showAllRows(button));
for (const header of document.querySelectorAll(".wide th")) header.addEventListener("click", () => sortBy(header));
filter.addEventListener("input", applyFilter);
statusChoice.addEventListener("change", applyFilter);
window.addEventListener("hashchange", followAddress);
// This comes on loading, and on coming back, when a browser may refill the controls and send no event of theirs.
window.addEventListener("pageshow", followAddress);
// A click on the link that is in the address already changes no hash.
document.addEventListener("click", (event) => event.target.closest("a")?.hash === location.hash && setTimeout(followAddress));
