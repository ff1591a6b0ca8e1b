// A job's runs, a page at a time.

const RUNS_IN_A_PAGE = 25;
let pageStarts = []; // where each page begins, up to the one on show; the newest has no entry

async function loadRuns(job) {
  const query = new URLSearchParams({
    job: job.name,
    limit: RUNS_IN_A_PAGE,
    ...(pageStarts.length && { before: pageStarts.at(-1) }),
  });
  const answer = await ask(`runs?${query}`);
  return { runs: await answer.json(), next: answer.headers.get("Link")?.match(/before=(\d+)/)[1] };
}

function showRuns(job, { runs, next }) {
  say("runs-title", `Runs of ${job.name}`);
  say("submitted-title", `Submitted, ${realName()}`);
  const none = make("tr", {}, make("td", { colSpan: 5 }, "There is none yet."));
  update(byId("runs"), runs.length ? runs.flatMap((run) => runRows(run, job)) : [none]);
  const pages = {
    newest: pageStarts.length && [],
    newer: pageStarts.length && pageStarts.slice(0, -1),
    older: next && [...pageStarts, next],
  };
  for (const [name, starts] of Object.entries(pages)) {
    const onclick = async () => {
      if (!starts) return;
      pageStarts = starts;
      await refresh();
      byId("runs-window").scrollTop = 0;
    };
    Object.assign(byId(name), { onclick, ariaDisabled: String(!starts), hidden: !next && !pageStarts.length });
  }
}

// The second row has the whole width for why it is not secure, or for how far it has come.
function runRows(run, job) {
  const outcome = run.status ?? run.state;
  const cancel = () => act(() => call(`runs/${run.id}/cancel`, { method: "POST" }));
  const action =
    run.state === "done"
      ? reportLink(run.id)
      : !run.finished && make("button", { onclick: cancel }, "Cancel");
  const seconds = run.started && run.finished && (new Date(run.finished) - new Date(run.started)) / 1000;
  const why = run.id === job.running ? running(job) : (run.error ?? run.figures.reason);
  const row = make(
    "tr",
    { id: `run-${run.id}` },
    make(
      "td",
      {},
      utc(run.submitted, true),
      make("small", {}, run.scheduled_for ? `for ${utc(run.scheduled_for)} ${clockName()}` : "on request"),
    ),
    make("td", {}, make("b", { className: outcome }, outcome)),
    make("td", { className: "number" }, figure(run.figures.cost, 2)),
    make("td", { className: "number" }, seconds === null ? "" : `${figure(seconds, 1)} s`),
    make("td", {}, action),
  );
  return [row, why && make("tr", { id: `why-${run.id}`, className: "why" }, make("td", { colSpan: 5 }, make("small", {}, why)))];
}
