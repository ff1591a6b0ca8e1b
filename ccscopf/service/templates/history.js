// A job's runs, a page at a time.

const RUNS_IN_A_PAGE = 25;
let runsBefore = null; // where the page on show begins; null for the newest

async function loadRuns(job) {
  const query = new URLSearchParams({
    job: job.name,
    limit: RUNS_IN_A_PAGE,
    ...(runsBefore && { before: runsBefore }),
  });
  const answer = await ask(`runs?${query}`);
  return { runs: await answer.json(), next: answer.headers.get("Link")?.match(/before=(\d+)/)[1] };
}

function showRuns(job, { runs, next }) {
  update(byId("runs-title"), [new Text(`Runs of ${job.name}`)]);
  const none = make("tr", {}, make("td", { colSpan: 5 }, "There is none yet."));
  update(byId("runs"), runs.length ? runs.map(runRow) : [none]);
  const turnTo = (before) => () => {
    runsBefore = before;
    refresh();
  };
  Object.assign(byId("newer"), { hidden: !runsBefore, onclick: turnTo(null) });
  Object.assign(byId("older"), { hidden: !next, onclick: turnTo(next) });
}

function runRow(run) {
  const outcome = run.status ?? run.state;
  const cancel = () => act(() => call(`runs/${run.id}/cancel`, { method: "POST" }));
  const action =
    run.state === "done"
      ? reportLink(run.id)
      : !run.finished && make("button", { onclick: cancel }, "Cancel");
  const seconds = run.started && run.finished && (new Date(run.finished) - new Date(run.started)) / 1000;
  const why = run.error ?? run.figures.reason;
  return make(
    "tr",
    { id: `run-${run.id}` },
    make(
      "td",
      {},
      utc(run.submitted, true),
      make("small", {}, run.scheduled_for ? `for ${utc(run.scheduled_for)}` : "on request"),
    ),
    make("td", {}, make("b", { className: outcome }, outcome), why ? make("small", {}, why) : null),
    make("td", { className: "number" }, figure(run.figures.cost, 2)),
    make("td", { className: "number" }, seconds === null ? "" : `${figure(seconds, 1)} s`),
    make("td", {}, action),
  );
}
