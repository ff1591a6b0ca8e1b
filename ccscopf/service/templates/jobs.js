// The alarms, and a card for each job.

function showAlarms(alarms) {
  const items = alarms.map(({ severity, kind, job, text }) =>
    make(
      "li",
      { className: severity },
      make("b", {}, job ? `${job}: ${kind}` : kind),
      make("span", {}, text),
    ),
  );
  update(byId("alarms"), items.length ? items : [make("li", { className: "calm" }, "No alarms.")]);
}

function showJobs(overview, picked) {
  update(
    byId("jobs"),
    overview.jobs.map((job) => jobCard(job, overview, job === picked)),
  );
}

function jobCard(job, overview, isPicked) {
  const { dispatch } = job;
  const facts = [
    ["Age", dispatch && duration(dispatch.age_seconds)],
    ["Covers", dispatch?.covers && span(...dispatch.covers)],
    ["Next run", nextRun(job, overview)],
    [
      "Now",
      [job.running && "running", job.queued && `${job.queued} waiting`].filter(Boolean).join(", ") || "idle",
    ],
  ];
  const start = () => act(() => submit(job.name));
  return make(
    "article",
    {
      className: "job",
      ariaLabel: job.name,
      ariaCurrent: String(isPicked),
      onclick: () => pickJob(job.name),
    },
    make("button", { className: "name" }, job.name),
    make("small", {}, ` ${job.command}${job.follows ? `, following ${job.follows}` : ""}`),
    jobStatus(dispatch),
    make(
      "dl",
      {},
      facts
        .filter(([, fact]) => fact)
        .flatMap(([name, fact]) => [make("dt", {}, name), make("dd", {}, fact)]),
    ),
    make("button", { className: "start", onclick: start }, "Run now"),
  );
}

// A stale verdict loses its colour: it says nothing of the grid as it is now.
function jobStatus(dispatch) {
  if (!dispatch) return make("p", { className: "status none" }, "no dispatch");
  const className = `status ${dispatch.stale ? "is-stale" : dispatch.status}`;
  const mark = dispatch.stale && make("span", { className: "stale", title: dispatch.stale_because }, "stale");
  return make("p", { className }, `${dispatch.status} `, mark);
}

function nextRun(job, { clock, clock_speed: speed }) {
  if (!job.next_run) return "on request";
  const wait = (new Date(job.next_run) - new Date(clock)) / 1000 / speed;
  return `${utc(job.next_run)}, in ${duration(wait)}`;
}

function submit(job) {
  return call("runs", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ job }),
  });
}
