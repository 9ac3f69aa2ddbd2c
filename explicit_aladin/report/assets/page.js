// What is shown, and the controls that change it.

const view = { step: data.step };
const OPENING_DAYS = 3;
const charts = Object.fromEntries(
  [...document.querySelectorAll(".chart")].map(({ id }) => [id, new Chart(id, chooseStep, zoom)]),
);
const buildingLists = [...document.querySelectorAll("select.building")];
const chosenBuilding = () => data.buildings[byId("building").value];
let overviewSeries = [], latestUpdate = 0;

const bothCases = (coordinated, alone, first = 0) => [
  { label: "on their own", colour: "alone", values: alone, first },
  { label: "coordinated", colour: "coordinated", values: coordinated, first },
];
// Where the plant followed the plans exactly, they would only hide its curve.
const planned = (values, first = 0) => (
  values ? [{ label: "planned", colour: "planned", values, first, width: 1 }] : []
);
const level = (value, look) => ({ values: new Float32Array(data.steps).fill(value), dashed: true, ...look });

function setRunCharts() {
  charts.power.set({ series: [...bothCases(run.coordinated, run.uncoordinated), ...planned(run.planned)], include: [0], digits: 4 });
  charts.price.set({ series: [{ label: "price", colour: "quiet", values: run.price, stairs: true }] });
  charts.price.figure.hidden = run.price.every((price) => price === run.price[0]);
  const kinds = [["none binds", "neutral"], ["a limit binds", "coordinated"]];
  if (run.converged.includes(0)) kinds.push(["not converged", "limit"]);
  const byBinding = (values) => kinds.map(([label, colour], kind) => ({
    label,
    colour,
    values: values.map((value, k) => ((run.converged[k] ? run.binding[k] : 2) === kind ? value : NaN)),
    bars: true,
  }));
  charts.rounds.set({ series: byBinding(run.rounds), include: [0], whole: true });
  charts.milliseconds.set({ series: byBinding(run.milliseconds), include: [0] });
  charts.hits.set({ series: byBinding(run.hits), include: [0, 100] });
}

function setLimitCharts(limit, arrays) {
  const cases = overviewSeries = bothCases(arrays.coordinated, arrays.uncoordinated);
  // A far limit would flatten the curves, so the axis reaches only for the nearest.
  const [low, high] = extent(cases, 0, data.steps);
  const distance = (bound) => Math.max(low - bound, bound - high, 0);
  const nearest = Math.min(...limit.bounds.map(distance));
  charts.voltage.set({
    title: `${limit.name === "voltage" ? "Voltage" : limit.name} in ${limit.unit}`,
    series: [
      { label: "without the buildings", colour: "neutral", values: arrays.base, width: 1 },
      ...cases,
      ...limit.bounds.map((bound) => level(bound, { label: "limit", colour: "limit", passive: true })),
      ...limit.margins.map((bound) => level(bound, { label: "with margin", colour: "limit", passive: true, dotted: true })),
    ],
    include: limit.bounds.filter((bound) => distance(bound) === nearest),
    digits: 5,
  });
  byId("margin").textContent = data.feedback
    ? `The plans keep a margin inside the limit, which feedback sizes from the errors.${limit.margins.length ? " The dotted line is the least." : ""}`
    : limit.margins.length ? "The plans keep a margin inside the limit, so it binds at the dotted line." : "";
  charts["limit-price"].set({
    title: `The limit's price, per ${limit.unit} and hour`,
    series: [{ label: "price", colour: "coordinated", values: arrays.price, bars: true }],
    include: [0],
  });
}

function setBuildingCharts(building, arrays) {
  const [first, stop] = data.planned, chosen = Number(byId("zone").value), { unit } = building.rows[chosen];
  const zone = (name, z = chosen) => arrays[name].subarray(z * (stop - first), (z + 1) * (stop - first));
  const power = bothCases(arrays.coordinatedPower, arrays.uncoordinatedPower, first);
  charts["building-power"].set({ series: [...power, ...planned(arrays.plannedPower, first)], include: [0], digits: 4 });
  const edge = (name, look) => ({ values: zone(name), first, dashed: true, stairs: true, ...look });
  const band = ["y_min", "y_max"].map((name) => edge(name, { label: "band", colour: "limit" }));
  const others = building.rows.flatMap((row, z) => (
    row.output && !row.auxiliary && row.unit === unit && z !== chosen
      ? [{ values: zone("coordinatedOutputs", z), first, colour: "neutral", width: 0.4, passive: true }]
      : []
  ));
  charts.temperature.set({
    title: `${building.rows[chosen].label} in ${unit}${others.length ? ", other zones in grey" : ""}`,
    series: [
      ...others,
      ...bothCases(zone("coordinatedOutputs"), zone("uncoordinatedOutputs"), first),
      ...planned(arrays.plannedOutputs && zone("plannedOutputs"), first),
      edge("y_ref", { label: "set-point", colour: "quiet" }),
      ...band,
    ],
    band,
    digits: 4,
  });
  for (const [id, name, look] of [["device-power", "power", { stairs: true }], ["device-levels", "levels", {}]]) {
    if (!charts[id]) continue;
    const series = building.devices[name].map((label, j) => (
      { label, colour: label, values: zone(`${name}OfDevices`, j), first, ...look }
    ));
    charts[id].set({ series, include: name === "levels" ? [0, 100] : [0] });
    charts[id].figure.hidden = !series.length;
  }
  charts.temperature.figure.hidden = Boolean(building.rows[chosen].auxiliary);
}

/** Shows the chosen limit, building, zone and step. Only the latest of overlapping calls draws. */
async function update() {
  const ticket = ++latestUpdate, limit = data.limits[byId("limit").value], building = chosenBuilding();
  const step = clamp(view.step, data.planned[0], data.planned[1] - 1);
  document.body.ariaBusy = "true";
  const [ofLimit, ofBuilding, rows] = await Promise.all(
    [arraysOf(limit), arraysOf(building), planRows(building, step)],
  );
  if (ticket !== latestUpdate) return;
  setLimitCharts(limit, ofLimit);
  setBuildingCharts(building, ofBuilding);
  showPlan(rows, step);
  showRegion(building, ofBuilding, step);
  byId("comfort-note").textContent = building.note;
  byId("plan-note").textContent = [
    step === view.step ? "" : `The page has no plan of ${moment(view.step)}. This is the nearest.`,
    run.converged[step] ? "" : "The method did not converge, so this plan and its prices are not optimal.",
  ].join(" ").trim();
  byId("chosen").value = `${weekday(view.step)} ${moment(view.step)}`;
  const [state, className] = stateOf(view.step);
  Object.assign(byId("state"), { value: state, className });
  byId("step").value = step;
  if (document.activeElement !== byId("moment")) byId("moment").value = isoTime(step);
  draw();
  document.body.ariaBusy = "false";
}

function stateOf(k) {
  if (!run.converged[k]) return ["not converged", "bad"];
  if (!run.feasible[k]) return ["plan misses a bound", "bad"];
  return [run.binding[k] ? "a limit binds in the plan" : "no limit binds", "quiet"];
}

function draw() {
  for (const chart of Object.values(charts)) if (!chart.figure.hidden) chart.draw(view);
  byId("shown").value = [view.from, view.to - 1].map((k) => isoTime(k).replace("T", " ")).join(" to ");
  for (const button of document.querySelectorAll("[data-days]")) {
    const length = stepsIn(button.dataset.days);
    button.hidden = length >= data.steps && length < Infinity;
    button.ariaPressed = String(Math.min(length, data.steps) === view.to - view.from);
  }
  const { pen, width, height } = surface(byId("overview"));
  const [low, high] = extent(overviewSeries, 0, data.steps);
  const x = (k) => (k + 0.5) / data.steps * width;
  const y = (value) => height - 3 - (value - low) / (high - low || 1) * (height - 6);
  pen.fillStyle = colour("chosen");
  pen.fillRect(x(view.from - 0.5), 0, Math.max(x(view.to) - x(view.from), 3), height);
  for (const series of overviewSeries) trace(pen, { ...series, width: 1 }, 0, data.steps, x, y);
  pen.fillStyle = colour("ink");
  pen.fillRect(x(view.step) - 0.5, 0, 1, height);
}

function zoom(from, to) {
  const length = Math.min(Math.max(to - from, 4), data.steps);
  view.from = clamp(Math.round(from), 0, data.steps - length);
  view.to = view.from + length;
  if (latestUpdate) draw();
}

function centre(step, length = view.to - view.from) {
  const from = Math.round(step - length / 2);
  zoom(from, from + length);
}

function chooseStep(step) {
  view.step = clamp(step, 0, data.steps - 1);
  if (view.step < view.from || view.step >= view.to) centre(view.step);
  update();
}

function chooseBuilding(index) {
  for (const list of buildingLists) list.value = index;
  const zones = chosenBuilding().rows.filter((row) => row.output && !row.auxiliary);
  fillList(byId("zone"), zones);
}

function fillList(list, entries) {
  list.replaceChildren(...entries.map(({ name }, index) => new Option(name, index)));
}

function showViolation({ step, building, name }) {
  const index = (building ? data.buildings : data.limits).findIndex((e) => e.name === (building || name));
  if (building) {
    chooseBuilding(index);
    byId("zone").value = Math.max(chosenBuilding().rows.findIndex((row) => row.source === name), 0);
  } else {
    byId("limit").value = index;
  }
  chooseStep(Number(step));
  goTo(charts[building ? "temperature" : "voltage"].canvas);
}

function goTo(control) {
  control.closest("section").scrollIntoView();
  control.scrollIntoView({ block: "nearest" });
  control.focus({ preventScroll: true });
}

function nearestPlan(text) {
  const wanted = Date.parse(`${text}Z`) / 1000;
  let best = data.planned[0];
  for (let k = best; k < data.planned[1]; k++) {
    if (Math.abs(localSeconds(k) - wanted) < Math.abs(localSeconds(best) - wanted)) best = k;
  }
  return best;
}

/** ← and → choose a step anywhere but in a control that needs them. The other keys do so on a chart, and else scroll. */
function chooseByKey(event) {
  const { target } = event, { step } = view, day = stepsIn(1);
  const onChart = target.matches(".chart canvas") && { PageUp: step - day, PageDown: step + day, Home: 0, End: data.steps - 1 };
  const to = { ArrowLeft: step - 1, ArrowRight: step + 1, ...onChart }[event.key];
  const scrolls = target.matches(".scroll") && target.scrollWidth > target.clientWidth;
  const taken = event.defaultPrevented || scrolls || target.matches("select, input:not([type=checkbox])");
  if (to === undefined || taken || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  chooseStep(to);
}

function connectControls() {
  addEventListener("keydown", chooseByKey);
  const shift = (sign) => zoom(view.from + sign * (view.to - view.from), view.to + sign * (view.to - view.from));
  byId("earlier").onclick = () => shift(-1);
  byId("later").onclick = () => shift(1);
  for (const button of document.querySelectorAll("[data-days]")) {
    button.onclick = () => {
      const visible = view.from <= view.step && view.step < view.to;
      centre(visible ? view.step : (view.from + view.to) / 2, Math.min(stepsIn(button.dataset.days), data.steps));
    };
  }
  byId("overview").onpointerdown = byId("overview").onpointermove = (event) => {
    if (event.buttons) centre(event.offsetX / event.target.clientWidth * data.steps);
  };
  byId("limit").onchange = byId("zone").onchange = update;
  for (const list of buildingLists) {
    list.onchange = () => {
      chooseBuilding(list.value);
      update();
    };
  }
  byId("step").oninput = ({ target }) => chooseStep(target.valueAsNumber);
  byId("previous").onclick = () => chooseStep(view.step - 1);
  byId("next").onclick = () => chooseStep(view.step + 1);
  byId("unconverged")?.addEventListener("click", () => {
    const later = run.converged.indexOf(0, view.step + 1);
    chooseStep(later < 0 ? run.converged.indexOf(0) : later);
  });
  Object.assign(byId("moment"), { min: isoTime(data.planned[0]), max: isoTime(data.planned[1] - 1) });
  byId("moment").onchange = ({ target }) => target.value && chooseStep(nearestPlan(target.value));
  byId("moment").onblur = ({ target }) => { target.value = isoTime(byId("step").valueAsNumber); };
  for (const button of document.querySelectorAll("[data-step]")) {
    button.onclick = () => showViolation(button.dataset);
  }
  // A phone's height changes whenever its address bar slides away.
  let width = innerWidth;
  addEventListener("resize", () => {
    if (innerWidth !== width) update();
    width = innerWidth;
  });
  addEventListener("beforeprint", draw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
}

fillList(byId("limit"), data.limits);
byId("limit").value = data.limit;
for (const list of buildingLists) fillList(list, data.buildings);
chooseBuilding(data.building);
setRunCharts();
centre(view.step, Math.min(stepsIn(OPENING_DAYS), data.steps));
await update();
connectControls();
