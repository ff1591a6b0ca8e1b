// Sends a job a file, and lists those that it has.

const UPLOAD_NAMES = { forecast: "Forecast", actual: "Actual values", state: "Measured state", case: "Case" };
const MOST_VIEWED_BYTES = 100_000;
let unanswered = null; // { job, kind, file, before }: an upload whose answer was lost

function showUploads(job) {
  say("uploads-title", `Uploads to ${job.name}`);
  const kinds = Object.keys(job.uploads);
  update(
    byId("upload-kind"),
    kinds.map((kind) => Object.assign(new Option(UPLOAD_NAMES[kind], kind), { id: `kind-${kind}` })),
  );
  const items = Object.entries(job.uploaded_files).map(([kind, file]) => uploadItem(job, kind, file));
  const none = make("li", { className: "remark" }, "Runs use the study's own files.");
  update(byId("uploads"), items.length ? items : [none]);
  byId("upload").onsubmit = (event) => {
    event.preventDefault();
    act(() => upload(job, byId("upload-kind").value, byId("upload-file").files[0]));
  };
  lookForUnanswered(job);
}

function uploadItem(job, kind, { name, uploaded, first, last, overruled_by: newer }) {
  const path = `jobs/${job.name}/${kind}`;
  const withdraw = ({ detail: clicks }) =>
    clicks < 2 &&
    confirm(`Withdraw ${name} from ${job.name}? Its next run will use the study's own file.`) &&
    act(() => call(path, { method: "DELETE" }).then(clearUploadAnswer));
  const covers = first ? `for ${span(first, last)} ${clockName()}; ` : "";
  return make(
    "li",
    { id: `uploaded-${kind}`, className: newer ? "overruled" : "" },
    `${UPLOAD_NAMES[kind]}: `,
    make("b", {}, name),
    newer && make("span", { className: "stale" }, `not in force: the study's ${newer} is newer`),
    make("small", {}, `${covers}uploaded ${utc(uploaded, true)} ${realName()}`),
    make("button", { className: "view", onclick: () => act(() => view(path)) }, "View"),
    make("button", { className: "download", onclick: () => act(() => download(path, name)) }, "Download"),
    make("button", { className: "withdraw", onclick: withdraw }, "Withdraw"),
  );
}

async function view(path) {
  const content = await (await call(path)).blob();
  const start = await content.slice(0, MOST_VIEWED_BYTES).text();
  const rest = content.size > MOST_VIEWED_BYTES ? "\n… Download it for the rest." : "";
  const textContent = start.includes("\0") ? "This is not plain text. Download it instead." : start + rest;
  Object.assign(byId("upload-view"), { textContent, hidden: false }).focus();
}

async function download(path, name) {
  const href = URL.createObjectURL(await (await call(path)).blob());
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function answer(className, ...lines) {
  byId("upload-answer").replaceChildren(...lines.map((line) => make("p", { className }, line)));
}

function clearUploadAnswer() {
  answer("");
  byId("upload-view").hidden = true;
  unanswered = null;
}

async function upload(job, kind, file) {
  const suffix = file.name.match(/\.([^.]+)$/)?.[1];
  const query = new URLSearchParams({ name: file.name, ...(kind === "case" && suffix && { format: suffix }) });
  clearUploadAnswer();
  answer("remark", `Checking ${file.name}…`);
  try {
    const accepted = await call(`jobs/${job.name}/${kind}?${query}`, { method: "PUT", body: file });
    const { first, last, notes } = await accepted.json();
    const times = first ? ` Its times are ${span(first, last)} ${clockName()}.` : "";
    answer("", `${job.name} has accepted ${file.name} for its next run.${times}`, ...notes);
  } catch (error) {
    if (isUnanswered(error)) {
      unanswered = { job: job.name, kind, file, before: job.uploads[kind] };
      answer("failed", `No answer came for ${file.name}, and it is not known to be in force. This changes if it arrives.`);
    } else {
      answer("failed", `${job.name} has refused ${file.name}, and keeps what it had.`, error.message);
    }
  }
  byId("upload-file").value = "";
}

function lookForUnanswered(job) {
  if (unanswered?.job !== job.name) return;
  const { kind, file, before } = unanswered;
  const inForce = job.uploaded_files[kind];
  if (inForce?.bytes !== file.size || inForce.uploaded === before) return;
  clearUploadAnswer();
  answer("", `The answer was lost, but ${job.name} has accepted ${inForce.name} for its next run.`);
}
