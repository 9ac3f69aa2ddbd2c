// The critical region of the chosen plan: how far each price may move, and W and S as pictures.

function showRegion(building, arrays, step) {
  const N = data.horizon, [first, stop] = data.regions, k = step - first;
  const shown = Boolean(arrays.leeway) && first <= step && step < stop;
  byId("region").hidden = !shown;
  byId("no-region").hidden = shown;
  byId("region-span").textContent = arrays.leeway
    ? `The page has the regions from ${moment(first)} to ${moment(stop - 1)}.` : "";
  if (!shown) return;

  const edge = (j, side) => {
    const at = 2 * (k * N + j) + side, code = arrays.change[at], width = building.rows.length;
    if (code < 0) return [element("td", {}, "any"), element("td")];
    const entry = Math.floor(code / 25), row = building.rows[entry % width];
    const words = `${row.place}${clock(step + Math.floor(entry / width))}: ${row.changes[code % 25]}`;
    return [element("td", {}, number(arrays.leeway[at])), element("td", { className: "then" }, words)];
  };
  const heads = ["price", "may fall by", "then", "may rise by", "then"];
  fillTable(
    "leeway",
    [element("td"), ...heads.map((head) => element("th", { className: head === "then" ? head : "" }, head))],
    Array.from({ length: N }, (_, j) => element(
      "tr", {}, element("th", {}, clock(step + j)), element("td", {}, number(arrays.price[k * N + j])),
      ...edge(j, 0), ...edge(j, 1),
    )),
  );

  const times = Array.from({ length: N }, (_, j) => clock(step + j)), several = data.limitCount > 1;
  const slacks = data.slacks[k].map(([j, name]) => (several ? `${name}, ${times[j]}` : times[j]));
  showMatrix("W", arrays.W.subarray(arrays.starts[2 * k]), times, "No price moves the power.");
  showMatrix("S", arrays.S.subarray(arrays.starts[2 * k + 1]), slacks, "No limit binds, so S = 2μI.");
}

/** Draws a square matrix as coloured cells, each with its value as a tooltip. */
function showMatrix(id, values, labels, whenZero) {
  const size = labels.length, entries = values.subarray(0, size * size);
  const largest = entries.reduce((most, x) => (Number.isFinite(x) ? Math.max(most, Math.abs(x)) : most), 0);
  const every = Math.ceil(size / 16);
  const rows = labels.map((label, i) => element("tr", {}, element("th", {}, i % every ? "" : label), ...labels.map((other, j) => {
    const value = entries[i * size + j], finite = Number.isFinite(value);
    const text = finite ? number(value) : `${value < 0 ? "−" : ""}∞`;
    const cell = element("td", { title: `${label} and ${other}: ${text}` }, finite ? "" : text);
    const share = finite ? 100 * Math.sqrt(Math.abs(value) / (largest || 1)) : 0;
    cell.style.background = `color-mix(in srgb, var(${value < 0 ? "--alone" : "--coordinated"}) ${share}%, var(--page))`;
    return cell;
  })));
  byId(id).replaceChildren(element("tbody", {}, ...rows));
  byId(id).style.setProperty("--cell", `${clamp(Math.floor(300 / size), 3, 34)}px`);
  byId(`${id}-scale`).textContent = largest ? `The largest finite entry is ${number(largest)}.` : entries.some(Boolean) ? "" : whenZero;
}
