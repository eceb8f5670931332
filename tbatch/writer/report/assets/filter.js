// Decides which ports a typed filter finds. A port must match every value and every word of it.
"use strict";

const QUANTITY = /(?<=^|[\s,])(\d*\.?\d+)\s*([pnuµμmkg]?)(hz|h|f|ohms?|ω|m)(?=$|[\s,])/g;
const PREFIXES = { p: 1e-12, n: 1e-9, u: 1e-6, µ: 1e-6, μ: 1e-6, m: 1e-3, "": 1, k: 1e3, g: 1e9 };

// The values in a text, whatever their case and spacing. `step` is the worth of a value's last digit.
function quantities(text) {
  return Array.from(text.toLowerCase().matchAll(QUANTITY), ([typed, digits, prefix, symbol]) => {
    const unit = symbol === "ω" || symbol === "ohms" ? "ohm" : symbol;
    const scale = prefix === "m" && (unit === "hz" || unit === "ohm") ? 1e6 : PREFIXES[prefix];
    return { typed, unit, value: digits * scale, step: scale / 10 ** (digits.split(".")[1] ?? "").length };
  });
}

// A part must have just that value. A frequency may be cut short, so that 433 MHz finds 433.92 MHz.
function isSame(wanted, own) {
  const excess = own.value - wanted.value, noise = 1e-9 * wanted.value;
  return wanted.unit === own.unit && excess >= -noise && excess <= (own.unit === "hz" ? wanted.step - noise : noise);
}

// What a port can be found by.
function searchable(port) {
  const parts = (port.labels ?? []).slice(2).map(([, value]) => value.split(" ±")[0]);
  const values = [port.frequency, ...parts].join(", ");
  return {
    name: (port.name ?? "").toLowerCase(),
    values: quantities(values),
    refs: (port.refs ?? []).map((ref) => ref.toLowerCase()),
    text: [port.name, port.network?.name, port.status, port.curves && port.facts[0], port.keywords, values].join(" ").toLowerCase(),
  };
}

const searchables = new Map();
const designators = new Set(ports.flatMap((port) => port.refs ?? []).map((ref) => ref.toLowerCase()));

// Returns a test of whether a port matches this filter.
function matcher(filter) {
  if (!filter.trim()) return () => true;
  const values = quantities(filter), words = filter.toLowerCase().replace(QUANTITY, " ").split(/[\s,]+/);
  return (port) => {
    if (!searchables.has(port)) searchables.set(port, searchable(port));
    const own = searchables.get(port);
    const hasValue = (wanted) => own.values.some((each) => isSame(wanted, each)) || ` ${own.name}`.includes(` ${wanted.typed}`);
    // A designator counts only whole, since C1 is also in C10 and in many a part number.
    const hasWord = (word) => (designators.has(word) ? own.refs.includes(word) || own.name.split(" ").includes(word) : own.text.includes(word));
    return values.every(hasValue) && words.every(hasWord);
  };
}
