// What the served run changed: from the run before it, and from the plan that it follows.

const AGAINST = { previous: "the run before", plan: "the plan" };
let comparisons = null; // { run, found }, with what each of AGAINST gave, if anything

async function loadComparisons(job) {
  const run = job.dispatch?.run;
  if (!run || comparisons?.run === run) return run ? comparisons : null;
  const wanted = [job.dispatch.previous_run && "previous", job.follows && "plan"].filter(Boolean);
  const load = async (against) => [
    against,
    await read(`runs/${run}/comparison?against=${against}`, LONG_PATIENCE_MS).catch(unlessRemoved),
  ];
  return { run, found: (await Promise.all(wanted.map(load))).filter(([, comparison]) => comparison) };
}

function showComparisons(loaded) {
  comparisons = loaded;
  const block = ([against, { headline, sections }]) =>
    make(
      "section",
      { id: `against-${against}` },
      make("h2", {}, `Against ${AGAINST[against]}`),
      make("p", {}, `${headline.join(" ")} `, pageLink(`runs/${loaded.run}/comparison/report?against=${against}`, "All tables")),
      sections.map(({ title, lines }) => sentences(title, lines)),
    );
  update(byId("comparisons"), loaded?.found.map(block) ?? []);
}
