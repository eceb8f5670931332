// Builds the card of a port or an amplifier from the data that cards.py writes.
"use strict";

const { ports, amplifiers, drawings } = JSON.parse(document.getElementById("report-data").textContent);
const cardsById = new Map([...ports, ...amplifiers].map((card) => [card.id, card]));
const STATUS_SIGNS = { ok: "✓", miss: "△", rejected: "✕" };
const MOST_CURVES = 6, MOST_NAMES = 40;
const CARRIERS = 7; // as in curves.py, so that a limit's points are among those of its curve

function amplifiersOf(port) {
  return amplifiers.filter((amplifier) => amplifier.rows.includes(port.id));
}

function networkMates(port) {
  return port.network ? ports.filter((other) => other !== port && other.network?.name === port.network.name) : [];
}

function links(cards, total = cards.length) {
  const shown = cards.slice(0, MOST_NAMES), more = total - shown.length;
  const each = shown.map((card, at) => [at ? ", " : "", html("a", { href: `#${card.id}` }, card.name)]);
  return [each, more ? `${shown.length ? " and " : ""}${more} more` : ""];
}

// One of a card's curves, as [hertz, level] points.
function pointsOf(card, frequencies, levels) {
  const values = unpacked(card.curves[levels]);
  return unpacked(card.curves[frequencies]).map((multiple, at) => [multiple * card.hz, values[at]]);
}

function levelsOf(points) {
  return points.map(([, level]) => level).filter(Number.isFinite);
}

function levelAt(points, hz) {
  return points.reduce((best, point) => (Math.abs(point[0] - hz) < Math.abs(best[0] - hz) ? point : best))[1];
}

function flatLimit(span, level, isAbove, met, text) {
  return { points: span.map((hz) => [hz, level]), isAbove, met, text };
}

function rounded(level) {
  return String(Number(level.toPrecision(3)));
}

function gainPlot(port) {
  const gain = pointsOf(port, "wide", "gain"), [low, high] = port.band;
  const carriers = Array.from({ length: CARRIERS }, (_, at) => low + ((high - low) * at) / (CARRIERS - 1));
  const leastGain = Math.min(...carriers.map((hz) => levelAt(gain, hz)));
  const limits = (port.limits ?? []).flatMap(({ on, level, met, order, span }) => {
    if (on === "loss") return flatLimit(port.band, -level, false, met, rounded(level));
    if (on === "stop") return flatLimit(span, leastGain - level, true, met, rounded(level));
    if (on !== "harmonic") return [];
    // A rejection is counted from the gain at each carrier.
    const points = carriers.map((hz) => [order * hz, levelAt(gain, hz) - level]);
    return { points, isAbove: true, met, text: `${order}f: ${rounded(level)}` };
  });
  const curves = [{ points: gain, style: "built", name: port.network ? port.name : "built" }];
  if (port.curves.ideal) curves.unshift({ points: pointsOf(port, "wide", "ideal"), style: "ideal", name: "ideal" });
  if (port.curves.common) {
    // A balanced source sends only its even harmonics in common mode, so the odd ones' limits are not this curve's.
    const points = pointsOf(port, "wide", "common").map(([hz, level]) => [hz, Math.round(hz / port.hz) % 2 ? NaN : level]);
    curves.push({ points: points.filter(([hz]) => hz > port.hz), style: "other", name: "common mode" });
  }
  // The lowest frequencies and the depth of a notch would squeeze the rest.
  const levels = levelsOf(gain.slice(gain.length / 8)).sort((a, b) => a - b);
  const deepest = Math.min(-10, levels[Math.floor(levels.length / 20)], ...limits.flatMap((limit) => levelsOf(limit.points)));
  return plot({ title: "Gain, dB", span: [0, gain.at(-1)[0]], top: 0, bottom: 10 * Math.floor(deepest / 10 - 0.8), curves, limits });
}

// The rows of one network are plotted together, each around its own frequency.
function returnLossPlot(port) {
  const rows = [port, ...networkMates(port).filter((other) => other.curves)].slice(0, MOST_CURVES);
  const isShared = rows.length > 1, spreads = [], curves = [], limits = [];
  rows.forEach((row, at) => {
    const outline = [...pointsOf(row, "near", "worst"), ...pointsOf(row, "near", "best").reverse()];
    const style = `built row${at}`, fromLoad = isShared ? `${row.name} from the load` : "from the load";
    const name = isShared ? row.name : row.curves.loadMatch ? "from the source" : "built";
    spreads.push({ points: outline, style: "spread", name: at ? "" : "corners" });
    curves.push({ points: pointsOf(row, "near", "match"), style, name, tagHz: isShared && row.hz });
    if (row.curves.loadMatch) curves.push({ points: pointsOf(row, "near", "loadMatch"), style: "other", name: fromLoad });
    for (const { on, level, met } of row.limits ?? []) {
      if (on === "match") limits.push(flatLimit(row.band, level, true, met, rounded(level)));
      if (on === "loadMatch") limits.push(flatLimit(row.band, level, true, met, `${rounded(level)} from the load`));
    }
  });
  const span = [Math.min(...curves.map((curve) => curve.points[0][0])), Math.max(...curves.map((curve) => curve.points.at(-1)[0]))];
  const bottom = Math.max(40, ...limits.map((limit) => limit.points[0][1] + 10));
  return plot({ title: "Return loss, dB", span, top: 0, bottom, curves: [...spreads, ...curves], limits });
}

function pathChart(port) {
  const imag = unpacked(port.curves.imag);
  const [load, target, ...points] = unpacked(port.curves.real).map((real, at) => [real, imag[at]]);
  const lines = [], labels = [];
  (port.arcs ?? []).forEach((name, at, names) => {
    const count = points.length / names.length, arc = points.slice(at * count, (at + 1) * count);
    const [first, last] = [arc[0], arc.at(-1)];
    if (arc.every(([real, imag]) => Math.hypot(real - first[0], imag - first[1]) < 0.01)) return;
    // There is no one impedance inside a balun, so it is a jump.
    const drawn = name === "balun" ? [first, [(first[0] + last[0]) / 2, (first[1] + last[1]) / 2], last] : arc;
    lines.push(path(drawn.map(onSmith), `curve ${name === "balun" ? "ideal" : "built"}`), smithCircle(last, 2.5, "dot"));
    if (name) labels.push(smithTag(drawn[Math.floor(drawn.length / 2)], name, "built"));
  });
  const [x, y] = onSmith(load);
  const ends = [svg("rect", { class: "dot", x: x - 4, y: y - 4, width: 8, height: 8 }), smithCircle(target, 6, "target")];
  return smithChart(`Smith, ${port.smithOhm}`, [["load", "load"], ["target", "source*"]], [lines, ends], labels);
}

function harmonicChart(port) {
  const marks = port.harmonics.map(({ wanted, seen, allowed, met }) => [
    svg("g", { class: "passive" }, smithCircle(wanted, allowed * SMITH.radius, `allowed ${met ? "met" : "unmet"}`)),
    seen.length && smithCircle(seen, 4, "dot"),
  ]);
  const labels = port.harmonics.map(({ name, wanted, seen, met }) =>
    smithTag(seen.length ? seen : wanted, `${met ? "✓" : "✕"} ${name}`, met ? "met" : "unmet"));
  return smithChart(`Harmonic loads, ${port.harmonics[0].ohm}`, [["allowed", "allowed"]], marks, labels);
}

function amplifierPlot(amplifier, { curve, title, limit, isCeiling }) {
  if (!amplifier.curves[curve]) return null;
  const points = pointsOf(amplifier, "wide", curve), span = [points[0][0], points.at(-1)[0]];
  const levels = levelsOf(points), asked = limit ? [limit.level] : [];
  const least = Math.min(...levels, ...asked), most = Math.max(...levels, ...asked);
  // Far from the band the levels run away, so each axis keeps to the range that matters.
  const [low, high] = {
    gain: [Math.min(Math.max(least, most - 50), ...asked), most],
    noise: [0, Math.max(Math.min(most, least + 4), ...asked)],
    mu: [Math.min(least, 0.8), Math.max(Math.min(most, least + 1), 1.2, ...asked)],
  }[curve] ?? [Math.min(Math.max(least, -40), ...asked), Math.max(most, 0)];
  const room = 0.08 * (high - low) || 1;
  const limits = asked.map((level) => flatLimit(curve === "mu" ? span : amplifier.band, level, isCeiling, limit.met, rounded(level)));
  return plot({ title, span, top: high + room, bottom: low - room, curves: [{ points, style: "built" }], limits });
}

// A drawing that Python laid out, with this port's labels in its blanks.
function drawing(number, labels, caption) {
  const holder = html("div", { class: "drawing" });
  holder.innerHTML = drawings[number];
  for (const blanks of holder.querySelectorAll("[data-label]")) {
    labels[blanks.dataset.label].forEach((text, line) => (blanks.children[line].textContent = text));
  }
  return html("figure", {}, holder, caption && html("figcaption", {}, caption));
}

function specTable(unit, specs) {
  const head = html("tr", {}, html("th", {}, unit), ["Asked", "Built", "Margin"].map((name) => html("th", { class: "number" }, name)));
  const rows = specs.map(([name, asked, built, margin]) => {
    const figures = [asked, built, margin < 0 ? html("b", { class: "short" }, margin) : margin];
    return html("tr", {}, html("td", {}, name), figures.map((each) => html("td", { class: "number" }, each)));
  });
  return html("table", { class: "specs" }, html("thead", {}, head), html("tbody", {}, rows));
}

function portBody(port) {
  const { network } = port;
  const joined = [
    network && ["Shares the network ", html("b", {}, network.name), " with ", links(networkMates(port), network.size - 1), "."],
    network?.size > MOST_CURVES && `The return loss is plotted for ${MOST_CURVES} of its rows.`,
    ...amplifiersOf(port).map((amplifier) => {
      const others = amplifier.rows.filter((id) => id !== port.id).map((id) => cardsById.get(id));
      const words = others.length ? [", and judged together with ", links(others)] : "";
      return ["Part of ", links([amplifier]), words, ". The plots below are of this network alone."];
    }),
  ].map((sentence) => sentence && html("p", { class: "joined" }, sentence));
  if (!port.curves) return joined;
  const circuit = [drawing(port.schematic, port.labels, port.board), specTable("dB", port.specs ?? [])];
  return [
    joined,
    html("div", { class: "circuit" }, circuit, port.harmonics && harmonicChart(port)),
    "copper" in port && drawing(port.copper),
    html("div", { class: "plots" }, gainPlot(port), returnLossPlot(port), pathChart(port)),
  ];
}

function amplifierBody(amplifier) {
  return [
    html("p", { class: "joined" }, "Its rows, from source to load: ", links(amplifier.rows.map((id) => cardsById.get(id))), "."),
    html("div", { class: "plots even" }, specTable("", amplifier.specs), amplifier.plots.map((each) => amplifierPlot(amplifier, each))),
  ];
}

function cardElement(card) {
  const badge = html("span", { class: `badge ${card.status}` }, `${STATUS_SIGNS[card.status]} ${card.status}`);
  const facts = html("small", {}, [card.frequency, ...card.facts].filter(Boolean).join(" · "));
  const problems = (card.problems ?? []).map(([severity, message]) =>
    html("p", { class: `problem ${severity}` }, html("b", {}, severity === "error" ? "Error: " : "Warning: "), message));
  return html(
    "section",
    { class: "design", id: card.id, tabindex: -1 },
    html("a", { class: "back", href: `#list-${card.rows?.[0] ?? card.id}` }, "↑ Back to the list"),
    html("h3", {}, card.name, " ", badge, " ", facts),
    problems,
    (card.notes ?? []).map((note) => html("p", { class: "remark" }, note)),
    card.rows ? amplifierBody(card) : portBody(card),
  );
}
