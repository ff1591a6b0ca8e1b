// The cost, reserve and status of a job's steps over the day, and which units run in them.

const STATUS_COLOURS = { secure: "#17703c", insecure: "#c22a1e", stopped: "#a86500", infeasible: "#10161f" };
let day = null; // { key, points }

async function loadDay(job) {
  const key = `${job.name} ${job.latest?.run}`;
  return day?.key === key ? day : { key, points: await read(`jobs/${job.name}/course`, LONG_PATIENCE_MS) };
}

function showDay(job, loaded) {
  if (loaded === day) return;
  day = loaded;
  const { points } = day;
  byId("day").hidden = !points.length;
  if (!points.length) return;
  say("day-title", `The day of ${job.name}, in ${clockName()}`);
  const x = points.map(({ time }) => utc(time, true));
  const line = (name, field, yaxis) => ({ name, x, y: points.map((point) => point[field]), yaxis, mode: "lines+markers" });
  const lines = [
    line("cost", "cost", "y"),
    line("reserve for the errors", "reserve_up_mw", "y2"),
    line("headroom of running units", "headroom_mw", "y2"),
  ];
  const marks = Object.entries(STATUS_COLOURS).map(([status, color]) => {
    const own = x.filter((_, k) => points[k].status === status);
    const marker = { color, size: 11, symbol: status === "secure" ? "square" : "x" };
    return { name: status, x: own, y: own.map(() => 0), yaxis: "y3", mode: "markers", marker, hoverinfo: "name" };
  });
  const hour = 3600_000;
  const around = [-hour, hour].map((shift) => utc(new Date(points[0].time).getTime() + shift, true));
  const layout = {
    height: isForFingers() ? 380 : 300,
    hovermode: "x unified",
    xaxis: { type: "date", anchor: "y2", ...(points.length === 1 && { range: around }) },
    yaxis: { domain: [0.48, 0.88], title: { text: "$/h" } },
    yaxis2: { domain: [0, 0.4], title: { text: "MW up" }, rangemode: "tozero", gridcolor: "#e9edf1" },
    yaxis3: { domain: [0.92, 1], visible: false, fixedrange: true },
  };
  const traces = [...lines, ...marks.filter(({ y }) => y.length)];
  plot(byId("day").querySelector(".chart"), { traces, layout });
  showCommitment(points, x);
}

// Plotly reads tags in a name, and fills in whatever is in %{}.
function asChartText(name) {
  return name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "&#37;{");
}

function showCommitment(points, times) {
  const cells = points.flatMap(({ running }, k) =>
    Object.entries(running ?? {}).map(([label, reason]) => ({ x: times[k], y: asChartText(label), reason })),
  );
  byId("commitment").hidden = !cells.length;
  if (!cells.length) return;
  const steps = new Map();
  for (const { y } of cells) steps.set(y, (steps.get(y) ?? 0) + 1);
  const order = [...steps.keys()].sort((a, b) => steps.get(a) - steps.get(b));
  const squares = (name, color, own) => ({
    name,
    x: own.map(({ x }) => x),
    y: own.map(({ y }) => y),
    text: own.map(({ reason }) => asChartText(reason ?? "")),
    mode: "markers",
    marker: { color, size: 11, symbol: "square" },
    hoverinfo: "x+y+text",
  });
  const traces = [
    squares("runs", SERIES[0], cells.filter(({ reason }) => !reason)),
    squares("runs for security", SERIES[1], cells.filter(({ reason }) => reason)),
  ];
  const yaxis = { type: "category", categoryarray: order, dtick: 1, tickfont: { size: 10 } };
  plot(byId("commitment"), { traces, layout: { height: 90 + 15 * order.length, xaxis: { type: "date" }, yaxis } });
}
