// Polls the service, and shows what it says or that it says nothing.

const POLL_MS = 2000;
let turn = 0; // an answer to an earlier poll than the latest is dropped
let timer = null;
let lastAnswer = null;

function pickJob(name) {
  location.hash = name;
}

async function refresh() {
  clearTimeout(timer);
  if (NEEDS_TOKEN && !token.get()) return askForToken("");
  const own = ++turn;
  try {
    const overview = await read("overview");
    const job = overview.jobs.find(({ name }) => `#${name}` === location.hash) ?? overview.jobs[0];
    const [runs, loaded] = await Promise.all([loadRuns(job), loadDispatches(job)]);
    if (own !== turn) return;
    dispatches = loaded;
    const step = stepOnShow(job, dispatches.get(job.dispatch?.run), overview.clock);
    showAll(overview, job, runs, step);
    // These can take a while to make, and the alarms must not wait for them.
    const [found, course] = await Promise.all([loadSituation(job, step.place), loadDay(job)]);
    if (own !== turn) return;
    showSituation(job, found, step.isPast);
    showDay(job, course);
    showTrust(job);
    if (comparisons?.run !== job.dispatch?.run) showComparisons(null);
    const compared = await loadComparisons(job);
    if (own !== turn) return;
    showComparisons(compared);
  } catch (error) {
    if (own !== turn) return;
    if (error.status === 401)
      return NEEDS_TOKEN ? askForToken("The service refuses that token.") : location.reload();
    showGone(error);
  }
  timer = setTimeout(refresh, POLL_MS);
}

function showAll(overview, job, runs, step) {
  const { alarms, clock } = overview;
  isReplay = overview.is_replay;
  showAlarms(alarms);
  showJobs(overview, job);
  showDispatch(job, clock, step);
  showRuns(job, runs);
  showUploads(job);
  byId("clock").textContent =
    `${utc(clock, true)} ${clockName()}${isReplay ? `; the real time is ${utc(new Date())} UTC` : ""}`;
  lastAnswer = new Date();
  setState("live", alarms.length ? `(${alarms.length}) ccscopf console` : "ccscopf console");
}

function showGone(error) {
  const what =
    error instanceof Refusal
      ? `The service is not available: ${error.message}.`
      : "The service does not answer.";
  const since = lastAnswer ? ` All below is from ${utc(lastAnswer, true)} ${realName()}, and may no longer hold.` : "";
  byId("gone").textContent = `${what}${since} The console keeps trying.`;
  setState("gone", "NO ANSWER – ccscopf console");
}

function askForToken(refusal) {
  ++turn;
  token.forget();
  comparisons = null;
  [dispatches, situation, day, trustOnShow, gridMap.grid, lastAnswer] = [new Map(), null, null, null, undefined, null];
  document.querySelectorAll(".js-plotly-plot").forEach((drawn) => Plotly.purge(drawn));
  for (const part of document.querySelectorAll("[data-filled]")) part.replaceChildren();
  byId("refusal").textContent = refusal;
  setState("locked", "ccscopf console");
  byId("token").focus();
}

function setState(state, title) {
  document.title = title;
  document.body.className = state;
  const main = document.querySelector("main");
  [main.hidden, main.inert] = [!lastAnswer, state === "gone"];
  Object.assign(byId("link"), { className: state, textContent: state === "live" ? "Live" : "" });
  byId("gone").hidden = state !== "gone";
  byId("sign-in").hidden = state !== "locked";
  byId("sign-out").hidden = !NEEDS_TOKEN || state === "locked";
}

// Carries out what the operator asked for, and says so if it fails.
async function act(action) {
  byId("trouble").textContent = "";
  try {
    await action();
  } catch (error) {
    byId("trouble").textContent =
      error instanceof Refusal ? `Refused: ${error.message}.` : "That did not reach the service.";
  }
  refresh();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  byId("token").value = "";
  refresh();
};
byId("sign-out").onclick = () => askForToken("");
window.onhashchange = () => {
  pageStarts = [];
  byId("runs-window").scrollTop = 0;
  byId("upload").reset(); // a file that was chosen for one job must not go to another
  clearUploadAnswer();
  refresh();
};
// A hidden tab's timers are slowed down.
document.onvisibilitychange = () => {
  if (!document.hidden && lastAnswer) refresh();
};
refresh();
