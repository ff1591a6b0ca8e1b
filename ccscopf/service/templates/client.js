// Speaks to the API. Its paths are relative, so the console also works behind a proxy's prefix.

const NEEDS_TOKEN = "needsToken" in document.body.dataset;
const PATIENCE_MS = 8000;
const LONG_PATIENCE_MS = 60_000; // for what is made from a large result

// The token lasts as long as the tab.
const token = {
  get: () => sessionStorage.getItem("ccscopf token"),
  set: (value) => sessionStorage.setItem("ccscopf token", value),
  forget: () => sessionStorage.removeItem("ccscopf token"),
};

// The service has answered, and its answer is no.
class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

async function call(path, options = {}) {
  // A header holds bytes, and the service compares them with the token's UTF-8.
  const bytes = NEEDS_TOKEN && String.fromCharCode(...new TextEncoder().encode(token.get()));
  const headers = { ...options.headers, ...(NEEDS_TOKEN && { Authorization: `Bearer ${bytes}` }) };
  const answer = await fetch(`v1/${path}`, { cache: "no-store", ...options, headers });
  if (answer.ok) return answer;
  const { detail } = await answer.json().catch(() => ({}));
  throw new Refusal(answer.status, typeof detail === "string" ? detail : `the answer was ${answer.status}`);
}

function ask(path, patience = PATIENCE_MS) {
  return call(path, { signal: AbortSignal.timeout(patience) });
}

// A proxy answers like this when it has lost the service's own answer.
function isUnanswered(error) {
  return !(error instanceof Refusal) || [502, 504].includes(error.status);
}

async function read(path, patience) {
  return (await ask(path, patience)).json();
}

function reportLink(run) {
  return pageLink(`runs/${run}/report?fresh=true`, "Report");
}

// A link cannot carry the token, so the page is fetched and handed to its tab.
function pageLink(path, words) {
  const withToken = (event) => {
    event.preventDefault();
    const tab = window.open("");
    if (tab) tab.document.body.textContent = "The report is being made…";
    act(async () => {
      try {
        const address = URL.createObjectURL(await (await call(path)).blob());
        (tab ?? window).location = address;
        setTimeout(() => URL.revokeObjectURL(address), 600_000);
      } catch (error) {
        tab?.close();
        throw error;
      }
    });
  };
  const href = NEEDS_TOKEN ? "#" : `v1/${path}`;
  return make("a", { href, target: "_blank", onclick: NEEDS_TOKEN ? withToken : null }, words);
}
