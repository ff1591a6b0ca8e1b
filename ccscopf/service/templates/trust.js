// The risk that came true against the risk that a job promised, added up over the days.

let trustOnShow = null; // the job and run that it is of

function showTrust(job) {
  const { risk } = job;
  byId("trust").hidden = !risk;
  const key = `${job.name} ${job.latest?.run}`;
  if (!risk || key === trustOnShow) return;
  trustOnShow = key;
  const [ratio, low, high] = [risk.ratio, risk.low, risk.high].map((value) => figure(value, 2));
  say("trust-title", `The risk that came true for ${job.name} is ${ratio} times the promise (${low} to ${high})`);
  const addedUp = (name, column) => {
    let total = 0;
    const y = risk.days.map((day) => (total += day[column]));
    return { name, x: risk.days.map(([day]) => day), y, mode: "lines+markers" };
  };
  const yaxis = { title: { text: "budgets" }, rangemode: "tozero" };
  const layout = { height: 220, hovermode: "x unified", xaxis: { type: "category" }, yaxis };
  plot(byId("trust").querySelector(".chart"), { traces: [addedUp("promised", 2), addedUp("came true", 1)], layout });
}
