// The active-set explorer: one plan as a grid of constraints and times, and as sentences.

const MARKS = { "-2": ["beyond", "!"], "-1": ["lower", "▼"], 1: ["upper", "▲"], 2: ["beyond", "!"] };
MARKS[3] = MARKS[4] = ["held", "="]; // an input that is off, or fixed
// A grid with more rows than this hides those in which nothing is active, as they bury the others.
const ALWAYS_SHOWN_ROWS = 12;
// In px: the least width of a step's column, the room for a time, and the most for the rows' names.
const LEAST_COLUMN = 12, TIME_WIDTH = 40, NAMES_WIDTH = 210;

// The key of the row that is listed alone. It outlasts a change of step or building.
let followed;

/**
 * Returns the plan's rows. Each has, for every step of the horizon, a state, a multiplier, and the
 * state `before` that the previous plan had for the same time. The first plan has no changes.
 */
async function planRows(building, step) {
  const N = data.horizon, first = (step - data.planned[0]) * N;
  const rowOf = (row, { activity, multipliers }, width, column, ofGrid) => {
    const ahead = (values, start) => Array.from({ length: N }, (_, j) => values[(start + j) * width + column]);
    const states = ahead(activity, first);
    const before = first ? movedOn(ahead(activity, first - N), states) : states;
    return { ...row, ofGrid, key: `${ofGrid} ${row.source}`, states, before, multipliers: ahead(multipliers, first) };
  };
  const limits = await Promise.all(data.limits.map(async (limit) => rowOf(limit, await arraysOf(limit), 1, 0, true)));
  const arrays = await arraysOf(building);
  const own = building.rows.map((row, column) => rowOf(row, arrays, building.rows.length, column, false));
  return [...limits, ...own.filter((row) => !row.auxiliary || [...row.states, ...row.before].some(Boolean))];
}

/** Returns a row's previous states at this plan's times. A bound that ends both plans has moved too. */
function movedOn(previous, states) {
  const last = previous.at(-1), before = [...previous.slice(1), 0];
  if (last !== states.at(-1)) return before;
  return before.map((state, j) => (j < before.length - 2 ? state : states[j] === last ? last : 0));
}

const hasEntered = (row, j) => row.states[j] !== 0 && row.states[j] !== row.before[j];
const hasLeft = (row, j) => row.before[j] !== 0 && row.states[j] !== row.before[j];

function sentence(row, step, j, state = row.states[j]) {
  const long = (data.horizon - 1) * data.stepSeconds >= 86400;
  return `${row.place}${long ? isoTime(step + j).replace("T", " ") : clock(step + j)}: ${row.words[state]}`;
}

function showPlan(rows, step) {
  const only = rows.find((row) => row.key === followed);
  const isIdle = (row) => rows.length > ALWAYS_SHOWN_ROWS && ![...row.states, ...row.before].some(Boolean);
  const idle = rows.filter(isIdle).length, [box, caption] = byId("idle").children;
  byId("idle").hidden = !idle;
  caption.textContent = `Show the rows in which nothing is active (${idle})`;
  box.onchange = () => showPlan(rows, step);
  const shown = rows.filter((row) => box.checked || row === only || !isIdle(row));
  const follow = (row) => {
    followed = row === only ? undefined : row.key;
    showPlan(rows, step);
    const names = [...byId("plan").querySelectorAll("button")];
    (names.find((name) => name.value === row.key) ?? box).focus({ preventScroll: true });
  };
  showGrid(shown, step, only, follow);
  showLists(only ? [only] : rows, step, only);
  Object.assign(byId("all-rows"), { hidden: !only, onclick: () => follow(only) });
}

function showGrid(rows, step, only, follow) {
  const N = data.horizon, table = byId("plan"), room = table.parentNode.clientWidth;
  const names = Math.min(Math.floor(0.42 * room), NAMES_WIDTH), column = Math.max((room - names) / N, LEAST_COLUMN);
  const every = Math.ceil(TIME_WIDTH / column), times = [];
  for (let j = 0; j < N; j += every) {
    times.push(element("th", { colSpan: Math.min(every, N - j) }, j + every <= N ? clock(step + j) : ""));
  }
  const grid = rows.map((row) => {
    const name = element("button", { className: "link", value: row.key, ariaPressed: String(row === only) }, row.label);
    const cells = row.states.map((state, j) => {
      if (!state) return hasLeft(row, j) ? element("td", { className: "left" }, "○") : element("td");
      const className = `${MARKS[state][0]} ${hasEntered(row, j) ? "entered" : ""}`;
      return element("td", { className, title: sentence(row, step, j) }, MARKS[state][1]);
    });
    return element("tr", { onclick: () => follow(row) }, element("th", {}, name), ...cells);
  });
  fillTable("plan", [element("th"), ...times], grid);
  table.prepend(element("colgroup", {}, element("col", { style: `width: ${names}px` }), element("col", { span: N })));
  table.style.minWidth = `${names + N * LEAST_COLUMN}px`;
}

function showLists(rows, step, only) {
  const entries = Array.from({ length: data.horizon }, (_, j) => rows.map((row) => [row, j])).flat();
  const active = entries.filter(([row, j]) => row.states[j]), left = entries.filter((entry) => hasLeft(...entry));
  const list = (id, heads, lines) => {
    fillTable(id, heads.map((head) => element("th", {}, head)), lines);
    byId(id).hidden = !lines.length;
  };
  const lines = (ofGrid) => active.filter(([row]) => row.ofGrid === ofGrid).map(([row, j]) => element(
    "tr",
    { className: hasEntered(row, j) ? "entered" : "" },
    element("th", {}, sentence(row, step, j)),
    element("td", {}, `${number(row.multipliers[j])} `, element("small", {}, `per ${row.per} and hour`)),
  ));
  list("limit-words", ["limits of the grid", "price"], lines(true));
  list("building-words", ["bounds of the building", "multiplier"], lines(false));
  list("left", ["left since the plan before"], left.map(([row, j]) => (
    element("tr", {}, element("th", {}, sentence(row, step, j, row.before[j])))
  )));
  const entered = active.filter((entry) => hasEntered(...entry)).length;
  const changes = step > data.planned[0] ? ` (${entered} entered, ${left.length} left)` : "";
  byId("count").textContent = `${active.length || "None"} active${only ? `: ${only.label}` : ""}${changes}`;
}

function fillTable(id, header, rows) {
  byId(id).replaceChildren(element("thead", {}, element("tr", {}, ...header)), element("tbody", {}, ...rows));
}
