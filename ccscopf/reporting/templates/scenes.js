// A scene is how each branch and bus of grid_map.py looks, in the view that is picked.

// Plotly reads tags in a name, and fills in whatever is in %{}.
function asText(name) {
  return name
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;")
    .replaceAll("%{", "&#37;{");
}

function lookOf(loading) {
  if (loading === null) return "unrated";
  if (loading > 100.01) return "exceeded";
  return loading >= 80 ? "heavy" : loading >= 50 ? "medium" : "light";
}

function marked(scene, marks) {
  for (const [, list, place, kind, level] of marks) {
    const element = scene[list][place];
    const remark = `<br>its ${kind} limit ${level === "binding" ? "binds" : "is exceeded"}`;
    if (!element.story.includes(remark)) element.story += remark;
    if (element.look !== "exceeded") element.look = level;
  }
  return scene;
}

function intactBranch({ branches }, k) {
  const [flow, loading] = [branches.flow[k], branches.loading[k]];
  return { flow, look: lookOf(loading), story: loading === null ? "" : `${loading} % of its rating` };
}

function intactBuses({ buses }) {
  return buses.label.map((_, k) => {
    const price = buses.price[k] === null ? "" : `, ${buses.price[k]} $/MWh`;
    const units = buses.generation[k] === null ? "" : `<br>its units make ${buses.generation[k]} MW`;
    return { story: `${buses.voltage[k]} p.u.${price}${units}` };
  });
}

function intactScene(grid) {
  const branches = grid.branches.label.map((_, k) => intactBranch(grid, k));
  const caption =
    "The intact grid at the forecast. Arrows show active power, and squares are buses with units.";
  return marked(
    { branches, buses: intactBuses(grid), caption },
    grid.marks.filter(([outage]) => outage === null),
  );
}

function worstScene(grid) {
  const branches = grid.branches.worstLoading.map((worst, k) => {
    const intact = intactBranch(grid, k);
    if (worst === null) return intact;
    const lost = asText(grid.outages[grid.branches.worstOutage[k]].label);
    const story = `${intact.story}<br>${worst} % after losing ${lost}`;
    return { ...intact, story, look: lookOf(Math.max(worst, grid.branches.loading[k] ?? 0)) };
  });
  const knowsWorst = grid.branches.worstLoading.some((worst) => worst !== null);
  const caption =
    `Blue is each branch's ${knowsWorst ? "highest" : "intact"} loading at the forecast; amber and red count the margins too. ` +
    "Arrows show the intact flow, and squares are buses with units. Click a branch for its worst outage.";
  return marked({ branches, buses: intactBuses(grid), caption }, grid.marks);
}

function priceScene(grid) {
  const caption =
    "What more load would cost at each bus, security and risk included. " +
    (grid.isSecure
      ? "Congestion parts the prices."
      : "As the excess is priced in them, they are no market prices.");
  return { ...worstScene(grid), buses: intactBuses(grid), prices: grid.buses.price, caption };
}

function outageScene(grid, place) {
  const outage = grid.outages[place];
  const branches = grid.branches.label.map(() => ({ flow: null, look: "quiet", story: "" }));
  const buses = grid.buses.label.map(() => ({ story: "" }));
  for (const [k, flow, loading] of outage.shifts) {
    const now = loading === null ? "" : `${loading} % of its emergency rating<br>`;
    branches[k] = {
      flow,
      look: lookOf(loading),
      story: `${now}${Math.abs(grid.branches.flow[k])} MW before`,
    };
  }
  const shifted = outage.shifts.length
    ? " Colours and arrows are on the most loaded of the branches that it changes."
    : "";
  const caption = `After losing ${outage.label}, ${outage.story}.${shifted}`;
  const scene = marked(
    { branches, buses, caption },
    grid.marks.filter(([own]) => own === place),
  );
  for (const k of outage.opened) branches[k] = { flow: null, look: "lost", story: "lost" };
  for (const k of outage.lostAt) buses[k] = { look: "lost", story: "a unit here is lost" };
  return scene;
}
