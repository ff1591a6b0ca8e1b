// Sends a job a file, and lists those that it has.

const UPLOAD_NAMES = { forecast: "Forecast", actual: "Actual values", state: "Measured state", case: "Case" };

function showUploads(job) {
  update(byId("uploads-title"), [new Text(`Uploads to ${job.name}`)]);
  const uploads = Object.entries(job.uploads);
  update(
    byId("upload-kind"),
    uploads.map(([kind]) => new Option(UPLOAD_NAMES[kind], kind)),
  );
  const item = ([kind, time]) => {
    const withdraw = () =>
      act(() => call(`jobs/${job.name}/${kind}`, { method: "DELETE" }).then(clearUploadAnswer));
    return make(
      "li",
      {},
      `${UPLOAD_NAMES[kind]}, uploaded ${utc(time, true)} UTC `,
      make("button", { onclick: withdraw }, "Withdraw"),
    );
  };
  const items = uploads.filter(([, time]) => time).map(item);
  update(
    byId("uploads"),
    items.length ? items : [make("li", { className: "remark" }, "Runs use the study's own files.")],
  );
  byId("upload").onsubmit = (event) => {
    event.preventDefault();
    act(() => upload(job.name, byId("upload-kind").value, byId("upload-file").files[0]));
  };
}

function clearUploadAnswer() {
  byId("upload-answer").replaceChildren();
}

async function upload(job, kind, file) {
  const say = (className, ...lines) =>
    byId("upload-answer").replaceChildren(...lines.map((line) => make("p", { className }, line)));
  const suffix = file.name.match(/\.([^.]+)$/)?.[1];
  const query = kind === "case" && suffix ? `?${new URLSearchParams({ format: suffix })}` : "";
  say("remark", `Checking ${file.name}…`);
  try {
    const { first, last, notes } = await (
      await call(`jobs/${job}/${kind}${query}`, { method: "PUT", body: file })
    ).json();
    const times = first ? ` Its times are ${span(first, last)} UTC.` : "";
    say("", `${job} has accepted ${file.name} for its next run.${times}`, ...notes);
  } catch (error) {
    if (error instanceof Refusal)
      say("failed", `${job} has refused ${file.name}, and keeps what it had.`, error.message);
    else
      say(
        "failed",
        `${file.name} could not be sent. If it has changed since it was chosen, choose it again.`,
      );
  }
  byId("upload-file").value = "";
}
