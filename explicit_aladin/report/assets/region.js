// The critical region of the chosen plan: how far each price may move, and W and S as pictures.

function showRegion(building, arrays, step) {
  const N = data.horizon, [first, stop] = data.regions, k = step - first;
  const shown = Boolean(arrays.leeway) && first <= step && step < stop;
  byId("region").hidden = !shown;
  byId("no-region").hidden = shown;
  byId("region-span").textContent = arrays.leeway
    ? `The page has the regions from ${moment(first)} to ${moment(stop - 1)}.`
    : building.noRegions ? `This building has no regions: ${building.noRegions}.` : "";
  byId("region-advice").hidden = Boolean(building.noRegions);
  if (!shown) return;

  const edge = (j, side) => {
    const at = 2 * (k * N + j) + side, code = arrays.change[at], width = building.rows.length;
    const by = (text) => labelled(side ? "may rise by" : "may fall by", text);
    if (code < 0) return [by("any"), element("td", { className: "then" })];
    const entry = Math.floor(code / 25), row = building.rows[entry % width];
    const when = entry < N * width ? clock(step + Math.floor(entry / width)) : "after the last step";
    const words = `${row.place}${when}: ${row.changes[code % 25]}`;
    return [by(number(arrays.leeway[at])), element("td", { className: "then" }, words)];
  };
  const heads = ["price", "may fall by", "then", "may rise by", "then"];
  fillTable(
    "leeway",
    [element("td"), ...heads.map((head) => element("th", { className: head === "then" ? head : "" }, head))],
    Array.from({ length: N }, (_, j) => element(
      "tr", {}, element("th", {}, clock(step + j)), labelled("price", number(arrays.price[k * N + j])),
      ...edge(j, 0), ...edge(j, 1),
    )),
  );

  const times = Array.from({ length: N }, (_, j) => clock(step + j)), several = data.limitCount > 1;
  const slacks = data.slacks[k].map(([j, name]) => (several ? `${name}, ${times[j]}` : times[j]));
  showMatrix("W", arrays.W.subarray(arrays.starts[2 * k]), times, "No price moves the power.");
  showMatrix("S", arrays.S.subarray(arrays.starts[2 * k + 1]), slacks, "No limit binds, so S = 2μI.");
}

/** Returns a cell that names itself where the table is too wide to have a header. */
function labelled(label, text) {
  const cell = element("td", {}, text);
  cell.dataset.label = label;
  return cell;
}

/** Draws a square matrix as coloured cells. A tap, a click or the arrow keys read one out. */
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
  const table = byId(id);
  table.replaceChildren(element("tbody", {}, ...rows));
  table.hidden = !size;
  const room = table.parentNode.clientWidth - (rows[0]?.cells[0].offsetWidth ?? 0) - 2;
  table.style.setProperty("--cell", `${clamp(Math.floor(room / size), 3, 34)}px`);
  let at = [0, 0];
  const read = (i, j) => {
    table.querySelector(".read")?.classList.remove("read");
    at = [i, j].map((index) => clamp(index, 0, size - 1));
    const cell = rows[at[0]]?.cells[at[1] + 1];
    cell?.classList.add("read");
    byId(`${id}-entry`).value = cell ? `Marked: ${cell.title}` : "";
  };
  read(...at);
  table.onclick = ({ target }) => target.title && read(target.parentNode.rowIndex, target.cellIndex - 1);
  table.onkeydown = (event) => {
    const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!move) return;
    event.preventDefault();
    read(at[0] + move[0], at[1] + move[1]);
  };
  byId(`${id}-scale`).textContent = largest ? `The largest finite entry is ${number(largest)}.` : entries.some(Boolean) ? "" : whenZero;
}
