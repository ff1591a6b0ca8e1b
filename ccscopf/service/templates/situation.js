// What the latest run found: what fails, where on the map, and what would help.

const gridMap = new GridMap(byId("map"));
let situation = null; // the one on show, with the `path` that it came from

// It is of the step on show, unless that would hide a step that is not secure.
async function loadSituation(job, place) {
  const { run, status } = job.latest ?? {};
  if (!run) return null;
  const followsDispatch = run === job.dispatch?.run && (status === "secure" || pickedStep?.run === run);
  const path = `runs/${run}/situation${followsDispatch ? `?step=${place}` : ""}`;
  if (situation?.path === path) return situation;
  const loaded = await read(path, LONG_PATIENCE_MS).catch(unlessRemoved);
  return loaded ? { ...loaded, path } : null;
}

function showSituation(job, loaded, isPast) {
  const isNew = loaded !== situation;
  situation = loaded;
  const failure = job.latest?.failure;
  const isOutdated = failure || isPast || (job.dispatch?.stale && job.dispatch.run === job.latest?.run);
  const when = loaded?.time ? `, for ${utc(loaded.time)} ${clockName()}` : "";
  update(byId("finding"), [
    make("h2", {}, `The latest result of ${job.name}${when}`),
    failure && make("p", { className: "failed" }, `The last run failed, and has no result: ${failure}`),
    loaded
      ? make("p", { className: `verdict ${isOutdated && loaded.status === "secure" ? "past" : loaded.status}` }, loaded.verdict)
      : make("p", {}, "It has none yet."),
  ]);
  update(byId("failing"), loaded ? [failingStates(loaded), ...loaded.obstacles.map(obstacles)] : []);
  update(byId("advice"), [sentences("What would help", loaded?.advice)]);
  update(byId("levers"), [
    sentences("Controls to set", loaded?.controls),
    sentences("What to do after an outage", loaded?.instructions),
  ]);
  byId("map").hidden = !loaded?.map;
  if (isNew && loaded?.map) gridMap.load(loaded.map).then(() => Plotly.Plots.resize(gridMap.canvas));
}

function obstacles({ title, lines }) {
  return sentences(title.replace(/:$/, ""), lines);
}

function failingStates({ failing, failing_in_all: total, map }) {
  const item = ({ outage, label, limits, more }) =>
    make(
      "li",
      { id: `failing-${outage ?? ""}` },
      make(
        "button",
        { onclick: () => map && gridMap.showOutage(outage) },
        make("b", {}, outage === null ? label : `After losing ${label}`),
        limits.map((limit) => make("span", {}, limit)),
        more > 0 && make("small", {}, `and ${more} more`),
      ),
    );
  const rest = total > failing.length && make("li", { className: "remark" }, `The report has all ${total}.`);
  return total && make("ul", { className: "scroll", ariaLabel: "What fails, the worst first" }, failing.map(item), rest);
}
