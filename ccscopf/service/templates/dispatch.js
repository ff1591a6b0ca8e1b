// The dispatch that a job serves, and its change from the last.

let dispatches = new Map(); // by run; those on the page
let pickedStep = null; // { run, place, wasPast }, once the operator has chosen one

async function loadDispatches(job) {
  const runs = [job.dispatch?.run, job.dispatch?.previous_run].filter(Boolean);
  const load = async (run) => [
    run,
    dispatches.get(run) ?? (await read(`runs/${run}/dispatch`).catch(unlessRemoved)),
  ];
  return new Map(await Promise.all(runs.map(load)));
}

function unlessRemoved(error) {
  if (error.status !== 404) throw error;
}

// The one that the clock is in; else the first, or the last.
function presentPlace(steps, clock) {
  return Math.max(
    steps.findLastIndex((step) => new Date(step.time) <= new Date(clock)),
    0,
  );
}

function hasPassed(job, steps, place, clock) {
  const end = steps[place + 1]?.time ?? job.dispatch.covers?.[1];
  return Boolean(end) && new Date(end) <= new Date(clock);
}

// A step that was picked gives way to the present once it has passed.
function stepOnShow(job, served, clock) {
  if (!served) return { place: 0, isPast: false };
  const { run, steps } = served;
  if (pickedStep?.run === run && !pickedStep.wasPast && hasPassed(job, steps, pickedStep.place, clock)) pickedStep = null;
  const place = pickedStep?.run === run ? pickedStep.place : presentPlace(steps, clock);
  return { place, isPast: hasPassed(job, steps, place, clock) };
}

// What the step replaces, or else what came before it.
function earlierStep(steps, place, earlierSteps) {
  const { time } = steps[place];
  const replaced = earlierSteps.find((step) => step.time === time);
  if (replaced)
    return { step: replaced, name: time ? "the last run's dispatch for this step" : "the last run" };
  const before = steps[place - 1] ?? earlierSteps.findLast((step) => step.time < time);
  return before && { step: before, name: `the step at ${utc(before.time)}` };
}

// Everything with a set point, as power that goes into the grid.
function setPoints(step) {
  const units = step.generators.map((unit) => ({
    ...unit,
    sort: "unit",
    name: unit.label ?? (unit.name || `unit ${unit.row}`),
  }));
  const sources = step.sources.map((own) => ({
    ...own,
    sort: "source",
    p_mw: own.forecast_mw * own.utilisation,
  }));
  const storage = step.storage.map((own) => ({ ...own, sort: "storage" }));
  const loads = (step.flexible ?? []).map((own) => ({ ...own, sort: "flexible load", p_mw: -own.p_mw }));
  const imported =
    step.import_mw === undefined
      ? []
      : [{ sort: "import", name: "the feeder's source", p_mw: step.import_mw }];
  return new Map(
    [...imported, ...units, ...sources, ...storage, ...loads].map((own) => [`${own.sort} ${own.name}`, own]),
  );
}

function changes(step, earlier, decimals) {
  const now = setPoints(step);
  if (!earlier) return [...now.values()].sort((a, b) => b.p_mw - a.p_mw);
  const before = setPoints(earlier.step);
  const rows = [...now].map(([key, own]) => ({
    ...own,
    isNew: !before.has(key),
    change: own.p_mw - (before.get(key)?.p_mw ?? 0),
  }));
  const gone = [...before]
    .filter(([key]) => !now.has(key))
    .map(([, { sort, name, p_mw }]) => ({ sort, name, isGone: true, change: -p_mw }));
  const size = ({ change }) => Math.abs(change).toFixed(decimals);
  return [...rows, ...gone].sort((a, b) => size(b) - size(a) || b.p_mw - a.p_mw);
}

function dispatchTable(rows, decimals) {
  const least = 0.5 * 10 ** -decimals;
  const largest = rows.reduce((most, row) => Math.max(most, Math.abs(row.change ?? 0)), least);
  const reserves = (row) =>
    [row.reserve_up_mw, row.reserve_down_mw]
      .map((own) => figure(own, decimals))
      .filter(Boolean)
      .join(" / ");
  const bar = ({ change }) => {
    const width = Math.abs(change) >= least ? (100 * Math.abs(change)) / largest : 0;
    return width
      ? make("span", { className: change < 0 ? "down" : "up", style: `width: ${width.toFixed(0)}%` })
      : "";
  };
  const columns = [
    ["Name", "", (row) => row.name + (row.isNew ? " (new)" : row.isGone ? " (gone)" : "")],
    ["", "remark", (row) => (row.sort === "unit" ? "" : row.sort)],
    ["P, MW", "number", (row) => figure(row.p_mw, decimals)],
    ["Change", "number", (row) => figure(row.change, decimals, "exceptZero")],
    ["", "bar", bar],
    ["Q, MVAr", "number", (row) => figure(row.q_mvar, decimals)],
    ["V, p.u.", "number", (row) => figure(row.vm_pu, 4)],
    ["Reserve ↑ / ↓", "number", reserves],
  ].filter(([, , cell]) => rows.some(cell));
  const head = make(
    "tr",
    {},
    columns.map(([title, className]) => make("th", { className }, title)),
  );
  const body = rows.map((row) =>
    make(
      "tr",
      {},
      columns.map(([, className, cell]) => make("td", { className }, cell(row))),
    ),
  );
  return make(
    "div",
    { id: "set-points", className: "scroll" },
    make("table", {}, make("thead", {}, head), make("tbody", {}, body)),
  );
}

function stepPicker(job, { run, steps }, place, clock) {
  if (steps.length === 1) return steps[0].time && `${utc(steps[0].time)} ${clockName()} · `;
  const name = ({ time, status }, k) =>
    `${utc(time)} ${clockName()}, ${status}${hasPassed(job, steps, k, clock) ? ", passed" : ""}`;
  const onchange = ({ target: { selectedIndex: picked } }) => {
    pickedStep = { run, place: picked, wasPast: hasPassed(job, steps, picked, clock) };
    refresh();
  };
  const options = steps.map((step, k) => new Option(name(step, k), k));
  return [make("select", { id: "step", ariaLabel: "Step", onchange }, options), " · "];
}

function showDispatch(job, clock, { place, isPast }) {
  const title = make("h2", {}, `Dispatch of ${job.name}`);
  const served = dispatches.get(job.dispatch?.run);
  if (!served) return update(byId("dispatch"), [title, make("p", {}, "It has none yet.")]);

  const { run, steps } = served;
  const step = steps[place];
  const decimals = step.import_mw === undefined ? 1 : 4; // a feeder's powers are small
  const earlier = earlierStep(steps, place, dispatches.get(job.dispatch.previous_run)?.steps ?? []);
  const compared = earlier
    ? `The change is from ${earlier.name}, and the largest comes first.`
    : "There is no earlier dispatch to compare with.";
  const warning = job.dispatch.stale
    ? `This dispatch is stale: ${job.dispatch.stale_because}.`
    : isPast && "This step has passed.";
  update(byId("dispatch"), [
    title,
    warning && make("p", { id: "dispatch-warning", className: "stale" }, warning),
    make("p", { id: "dispatch-step" }, stepPicker(job, served, place, clock), `${figure(step.cost, 2)} $/h · `, reportLink(run)),
    make("p", { className: `verdict ${warning ? "past" : step.status}` }, step.verdict ?? step.status.toUpperCase()),
    sentences("Units that start in this step", step.starts),
    sentences("Units that stop in this step", step.stops),
    sentences("What the verdict leaves out", step.left_out),
    sentences("Notes", [...new Set([...(served.notes ?? []), ...(step.notes ?? [])])].filter((note) => !step.left_out?.includes(note))),
    dispatchTable(changes(step, earlier, decimals), decimals),
    make("p", { className: "remark" }, `${compared} P is what goes into the grid.`),
  ]);
  if (steps.length > 1 && byId("step").selectedIndex !== place) byId("step").selectedIndex = place;
}
