// Brings the page to life, and swaps in the step of a roll that is picked.

const stepPart = document.getElementById("step");
const stepPicker = document.getElementById("which-step");

function setUpStep() {
  stepPart.querySelectorAll(".sheet").forEach(setUpSheet);
  stepPart.querySelectorAll("figure").forEach(drawChart);
  const section = stepPart.querySelector(".map");
  const map = section && new GridMap(section);
  map?.load(dataOf(section));
  stepPart.onclick = ({ target }) => {
    const picked = target.closest("[data-outage]");
    if (map && picked && !getSelection().toString()) map.showOutage(picked.dataset.outage);
  };
}

function unpacked(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function showStep(place) {
  stepPicker.selectedIndex = place;
  const { packed, folder } = stepPicker.options[place].dataset;
  const part = packed && (await unpacked(packed));
  if (stepPicker.selectedIndex !== place) return;
  stepPart.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  if (part) {
    stepPart.innerHTML = part; // step.html has escaped its text
  } else {
    stepPart.textContent = `This page had no room for that step. It gets its own from: ccscopf report DIR/${folder}`;
  }
  setUpStep();
}

function setUpRoll(overTime) {
  const goTo = (place) => showStep(place).then(() => stepPart.scrollIntoView());
  stepPicker.addEventListener("change", () => showStep(stepPicker.selectedIndex));
  overTime
    .querySelectorAll("tbody tr")
    .forEach((row, place) => row.addEventListener("click", () => goTo(place)));
  overTime.querySelectorAll(".sheet").forEach(setUpSheet);
  for (const figure of overTime.querySelectorAll("figure")) {
    drawChart(figure).then((plot) => plot.on("plotly_click", ({ points }) => goTo(points[0].pointIndex)));
  }
}

if (stepPicker) setUpRoll(document.getElementById("over-time"));
setUpStep();
