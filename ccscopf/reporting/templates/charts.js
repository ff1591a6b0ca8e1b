// Draws the figures of charts.py.

const FONT = { family: "system-ui, sans-serif", size: 12, color: "#3b4554" };
const SERIES = ["#1f63b5", "#d9730d", "#1d8a5b", "#8a4fb0", "#6b7280", "#c2558f"];

// The buttons are named, so that no release of Plotly can add one that sends the data away.
const PLOT_SETTINGS = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

function dataOf(element) {
  return JSON.parse(element.querySelector("script").textContent);
}

// There a swipe has to scroll the page. The buttons of a chart can still turn zooming on.
function isForFingers() {
  return matchMedia("(pointer: coarse), (max-width: 640px)").matches;
}

function drawChart(figure) {
  return plot(figure.querySelector(".chart"), dataOf(figure));
}

function plot(element, { traces, layout }) {
  const axis = { automargin: true, gridcolor: "#e9edf1", zerolinecolor: "#c8ced6" };
  return Plotly.react(
    element,
    traces,
    {
      height: 260,
      font: FONT,
      dragmode: isForFingers() ? false : "zoom",
      colorway: SERIES,
      margin: { l: 56, r: 34, t: 28, b: 28 },
      modebar: { orientation: "v" },
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { namelength: -1 },
      ...layout,
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, exponentformat: "none", separatethousands: true, ...layout.yaxis },
    },
    PLOT_SETTINGS,
  );
}
