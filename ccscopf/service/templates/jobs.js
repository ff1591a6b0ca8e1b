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
    ["Covers", dispatch?.covers && `${span(...dispatch.covers)} ${clockName()}`],
    ["Next run", nextRun(job, overview)],
    ["Now", [running(job), job.queued && `${job.queued} waiting`].filter(Boolean).join("; ") || "idle"],
  ];
  const start = ({ detail: clicks }) => clicks < 2 && act(() => submit(job.name));
  return make(
    "article",
    {
      id: `job-${job.name}`,
      className: "job",
      ariaLabel: job.name,
      ariaCurrent: String(isPicked),
      onclick: () => pickJob(job.name),
    },
    make("button", { className: "name" }, job.name),
    make("small", {}, ` ${job.command}${job.follows ? `, following ${job.follows}` : ""}`),
    jobStatus(dispatch),
    job.latest?.status === "infeasible" && make("p", { className: "infeasible" }, "The latest run is infeasible."),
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
  return `${utc(job.next_run)} ${clockName()}, in ${duration(wait)}`;
}

function running({ progress }) {
  if (!progress) return null;
  const { window, round, failing_outages: failing, seconds, best_commitment: best, gap } = progress;
  const after = round && `${window > 1 ? `window ${window}, ` : ""}round ${round}, failing outages: ${failing}`;
  const standing = best && `best commitment ${figure(best, 0)} $, gap ${figure(100 * gap, 2)} %`;
  return [`running for ${duration(seconds)}`, after, standing].filter(Boolean).join(", ");
}

// A request keeps its key until shortly after it is answered, so that pressing again starts no second run.
const requestKeys = new Map();
const SAME_REQUEST_MS = 600;

async function submit(job) {
  if (!requestKeys.has(job)) requestKeys.set(job, `console-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`);
  const key = requestKeys.get(job);
  const headers = { "Content-Type": "application/json", "Idempotency-Key": key };
  await call("runs", { method: "POST", headers, body: JSON.stringify({ job }) });
  setTimeout(() => requestKeys.get(job) === key && requestKeys.delete(job), SAME_REQUEST_MS);
}
