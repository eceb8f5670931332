// Draws plots against frequency, and Smith charts, as SVG. Lines differ in dash as well as in colour.
"use strict";

const PLOT = { width: 380, height: 256, left: 38, right: 368, top: 18, bottom: 220 };
const SMITH = { size: 250, radius: 108 };
const GAP = 2 ** 40;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

// These two make an element. Text goes in as text, so nothing that a user typed is ever read as markup.
function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function label(x, y, text, style = "") {
  return svg("text", { x: x.toFixed(1), y: y.toFixed(1), class: style }, text);
}

// Draws texts { x, y, text, style, step }. Each moves up or down by its `step` until it is clear of those before it.
function tags(wanted, left, right) {
  const placed = [];
  return wanted.map(({ x, y, text, style, step }) => {
    const half = 4 * text.length;
    x = Math.max(left + half, Math.min(right - half, x));
    while (placed.some((other) => Math.abs(other.y - y) < 12 && Math.abs(other.x - x) < other.half + half)) y += step;
    placed.push({ x, y, half });
    return label(x, y, text, `tag ${style}`);
  });
}

// A path through [x, y] points, which is broken wherever one has no value.
function path(points, style, isClosed = false) {
  const isKnown = (point) => point && Number.isFinite(point[1]);
  const step = (point, at) => (isKnown(points[at - 1]) ? "L" : "M") + point.map((each) => each.toFixed(2));
  const steps = points.map((point, at) => (isKnown(point) ? step(point, at) : ""));
  return svg("path", { class: style, d: steps.join("") + (isClosed ? "Z" : "") });
}

// Undoes `packed` in curves.py, which describes the format.
function unpacked(text) {
  const values = [], scale = 10 ** Number(text[0]);
  let code = 0, weight = 1, slope = 0, value = 0;
  for (const character of text.slice(1)) {
    const bits = character.charCodeAt(0) - "?".charCodeAt(0);
    code += (bits % 32) * weight;
    weight *= 32;
    if (bits >= 32) continue;
    slope += code % 2 ? -(code + 1) / 2 : code / 2;
    value += slope;
    values.push(value === GAP ? NaN : value / scale);
    [code, weight] = [0, 1];
  }
  return values;
}

// Round numbers from low to high, at most seven of them.
function ticks(low, high) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].map((size) => size * decade).find((size) => (high - low) / size <= 6.001);
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, at) => Number(((first + at) * step).toPrecision(9)));
}

function figure(title, keys, drawing) {
  const legend = keys.map(([style, name]) => [" ", html("span", {}, html("i", { class: `key ${style}` }), name)]);
  return html("figure", {}, html("figcaption", {}, html("b", {}, title), legend), drawing);
}

// Plots `curves` over `span`, in hertz, with the levels `top` and `bottom` at the edges of the frame.
// A curve is { points, style, name }, and may have `tagHz`, where its name is written in the plot.
// A limit is { points, isAbove, met, text }. It shades the side that the curve must keep out of, exactly as wide as it
// applies, so one at a single frequency is a line. Only a curve that fails can cross it.
function plot({ title, span, top, bottom, curves, limits }) {
  const { width, height, left, right } = PLOT;
  const x = (hz) => left + ((hz - span[0]) / (span[1] - span[0])) * (right - left);
  const y = (level) => PLOT.top + ((level - top) / (bottom - top)) * (PLOT.bottom - PLOT.top);
  const placed = (points) => points.map(([hz, level]) => [x(hz), y(level)]);
  const [scale, unit] = [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"], [1, "Hz"]].find(([size]) => span[1] >= size || size === 1);

  const grid = [
    ticks(span[0] / scale, span[1] / scale).map((tick) => [
      path(placed([[tick * scale, top], [tick * scale, bottom]]), "grid"),
      label(x(tick * scale), PLOT.bottom + 15, String(tick)),
    ]),
    ticks(Math.min(top, bottom), Math.max(top, bottom)).map((tick) => [
      path(placed([[span[0], tick], [span[1], tick]]), "grid"),
      label(left - 4, y(tick) + 4, String(tick), "end"),
    ]),
    label((left + right) / 2, height - 5, unit),
  ];
  const zones = [], texts = [];
  for (const { points, isAbove, met, text } of limits) {
    const [from, to, edge] = [points[0][0], points.at(-1)[0], isAbove ? top : bottom];
    const verdict = met ? "met" : "unmet", words = `${met ? "✓" : "✕"} ${text}`;
    zones.push(path(placed([[from, edge], ...points, [to, edge]]), `limit ${verdict}`, true));
    const [atY, step] = isAbove ? [PLOT.top - 5, 18] : [PLOT.bottom - 6, -14];
    texts.push({ x: x((from + to) / 2), y: atY, step, text: words, style: verdict });
  }
  for (const { tagHz, name, style } of curves) {
    if (tagHz) texts.push({ x: x(tagHz), y: PLOT.bottom - 6, step: -14, text: name.slice(0, 24), style });
  }
  const lines = curves.map(({ points, style }) => path(placed(points), `curve ${style}`));
  // An inner SVG cuts off whatever leaves the frame.
  const box = { x: left, y: PLOT.top, width: right - left, height: PLOT.bottom - PLOT.top };
  const inside = svg("svg", { ...box, viewBox: Object.values(box).join(" "), class: "inside" }, zones, lines);
  const frame = { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title };
  const keys = curves.filter((curve) => curve.name).map((curve) => [curve.style, curve.name]);
  if (limits.length) keys.push([`limit ${limits.every((limit) => limit.met) ? "met" : "unmet"}`, "keep out"]);
  const border = svg("rect", { ...box, class: "axis" });
  return figure(title, keys, svg("svg", frame, grid, inside, border, tags(texts, left, right)));
}

// Where a reflection coefficient lies on a Smith chart.
function onSmith([real, imag]) {
  return [SMITH.size / 2 + SMITH.radius * real, SMITH.size / 2 - SMITH.radius * imag];
}

function smithCircle(gamma, radius, style) {
  const [cx, cy] = onSmith(gamma);
  return svg("circle", { cx: cx.toFixed(2), cy: cy.toFixed(2), r: radius, class: style });
}

function smithTag(gamma, text, style) {
  const [x, y] = onSmith(gamma), isBelow = gamma[1] < 0;
  return { x, y: y + (isBelow ? 15 : -7), step: isBelow ? 4 : -4, text, style };
}

function smithChart(title, keys, marks, texts) {
  const reflection = (r, x) => [r * r + x * x - 1, 2 * x].map((part) => part / ((r + 1) ** 2 + x * x));
  const resistances = Array.from({ length: 40 }, (_, at) => Math.tan((at / 39) * 1.57));
  const grid = [0.2, 0.5, 1, 2, 5].map((size) => [
    smithCircle([size / (1 + size), 0], SMITH.radius / (1 + size), "grid"),
    [size, -size].map((x) => path(resistances.map((r) => onSmith(reflection(r, x))), "grid")),
  ]);
  const axes = [path([[-1, 0], [1, 0]].map(onSmith), "grid"), smithCircle([0, 0], SMITH.radius, "axis")];
  const frame = { viewBox: `0 0 ${SMITH.size} ${SMITH.size}`, role: "img", "aria-label": title, class: "smith" };
  return figure(title, keys, svg("svg", frame, grid, axes, marks, tags(texts, 0, SMITH.size)));
}
