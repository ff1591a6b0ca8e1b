// Draws the scenes of a grid.

const BRANCH_LOOKS = {
  quiet: { name: "not shown", color: "#d5dae1", width: 1 },
  unrated: { name: "no rating", color: "#b8b0a2", width: 1 },
  light: { name: "under 50 %", color: "#b4bfcd", width: 1.1 },
  medium: { name: "50 to 80 %", color: "#6a9fdc", width: 2 },
  heavy: { name: "over 80 %", color: "#1b4f93", width: 3 },
  binding: { name: "binds", color: "#f09a00", width: 4.5, stands: true },
  exceeded: { name: "exceeded", color: "#d32f21", width: 4.5, stands: true },
  lost: { name: "lost", color: "#111111", width: 3, dash: "dot", stands: true },
};
const MAP_SETTINGS = { ...PLOT_SETTINGS, scrollZoom: true };
const BUS_COLOUR = "#66717f";
const ARROW_FROM_PIXELS = 26; // of a branch's length on the screen
const MOST_NAMES = 70;
const MANY_BUSES = 400;
const CLICK_PIXELS = 10;

function distanceToSegment([x, y], [x0, y0], [x1, y1]) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x - x0 - along * dx, y - y0 - along * dy);
}

class GridMap {
  constructor(section) {
    this.canvas = section.querySelector(".canvas");
    this.caption = section.querySelector(".caption");
    this.select = section.querySelector("select");
    this.select.addEventListener("change", () => this.show());
    this.canvas.addEventListener("click", (event) => this.showWorstOf(this.branchAt(event)));
  }

  // A later grid keeps the view, and the zoom too if its buses lie alike.
  async load(grid) {
    const [before, view] = [this.grid, this.select.value];
    this.grid = grid;
    this.middles = this.placeMiddles();
    this.isCrowded = grid.buses.x.length > MANY_BUSES;
    this.select.replaceChildren();
    this.offerViews();
    const outage = before?.outages[view];
    const wanted = outage ? String(grid.outages.findIndex(({ id }) => id === outage.id)) : view;
    if ([...this.select.options].some(({ value }) => value === wanted)) this.select.value = wanted;
    const isNew = String(before?.buses.x) !== String(grid.buses.x);
    if (isNew) Plotly.purge(this.canvas);
    await this.show();
    if (isNew) this.canvas.on("plotly_relayout", () => this.draw());
  }

  offerViews() {
    const { outages, buses } = this.grid;
    if (outages.length) this.select.add(new Option("each element at its worst", "worst"));
    this.select.add(new Option("the intact grid", "intact"));
    if (buses.price.some((price) => price !== null)) this.select.add(new Option("prices", "prices"));
    for (const status of ["diverged", "insecure", "unmodelled", "secure"]) {
      const group = Object.assign(document.createElement("optgroup"), { label: `Outages: ${status}` });
      outages.forEach((outage, k) => outage.status === status && group.append(new Option(outage.label, k)));
      if (group.children.length) this.select.add(group);
    }
  }

  // Parallel branches bend apart in the middle.
  placeMiddles() {
    const { buses, branches } = this.grid;
    const parallel = new Map();
    branches.from.forEach((from, k) => {
      const pair = [from, branches.to[k]].sort().join();
      parallel.set(pair, [...(parallel.get(pair) ?? []), k]);
    });
    const middles = [];
    for (const circuits of parallel.values()) {
      const [a, b] = [branches.from[circuits[0]], branches.to[circuits[0]]];
      const [dx, dy] = [buses.x[b] - buses.x[a], buses.y[b] - buses.y[a]];
      const length = Math.hypot(dx, dy);
      circuits.forEach((k, place) => {
        const aside = (place - (circuits.length - 1) / 2) * Math.min(0.2, 14 / (length || 1));
        middles[k] = { x: buses.x[a] + dx / 2 - aside * dy, y: buses.y[a] + dy / 2 + aside * dx, length };
      });
    }
    return middles;
  }

  showOutage(id) {
    const place = this.grid.outages.findIndex((outage) => outage.id === id);
    this.select.value = place < 0 ? "intact" : place;
    this.show();
    this.canvas.parentNode.scrollIntoView({ block: "nearest" });
  }

  // The nearest one within a finger's reach of a click.
  branchAt({ clientX, clientY, target }) {
    const area = this.canvas.querySelector(".nsewdrag")?.getBoundingClientRect();
    if (!area || clientY > area.bottom || target.closest(".modebar")) return null;
    const [frame, { buses, branches }] = [this.frame(), this.grid];
    const click = [clientX - area.left, area.bottom - clientY];
    let [nearest, least] = [null, CLICK_PIXELS];
    this.middles.forEach(({ x, y }, k) => {
      for (const end of [branches.from[k], branches.to[k]]) {
        const distance = distanceToSegment(click, frame.pixels(x, y), frame.pixels(buses.x[end], buses.y[end]));
        if (distance < least) [nearest, least] = [k, distance];
      }
    });
    return nearest;
  }

  showWorstOf(branch) {
    const worst = this.grid.branches.worstOutage[branch];
    if (worst !== null && worst !== undefined) this.showOutage(this.grid.outages[worst].id);
  }

  async show() {
    const view = this.select.value;
    const scene = { worst: worstScene, intact: intactScene, prices: priceScene }[view];
    this.scene = scene ? scene(this.grid) : outageScene(this.grid, Number(view));
    this.caption.textContent = this.scene.caption;
    if (!this.canvas.layout || this.isCrowded) {
      // A large grid is zoomed to its outage. The arrows and the names need the scale that this gives.
      const around = scene ? [] : [...this.busesThatStandOut(), ...this.busesWithFlows()];
      await Plotly.react(this.canvas, this.lines(), this.layoutFor(around), MAP_SETTINGS);
    }
    await this.draw();
  }

  busesThatStandOut() {
    const { buses, branches } = this.grid;
    const standing = new Set([...buses.x.keys()].filter((k) => this.scene.buses[k].look));
    this.scene.branches.forEach(
      ({ look }, k) => BRANCH_LOOKS[look].stands && standing.add(branches.from[k]).add(branches.to[k]),
    );
    return [...standing];
  }

  busesWithFlows() {
    const { from, to } = this.grid.branches;
    return this.scene.branches.flatMap(({ flow }, k) => (flow === null ? [] : [from[k], to[k]]));
  }

  draw() {
    const frame = this.frame();
    const traces = [...this.lines(), ...this.arrows(frame), ...this.dots(), ...this.names(frame)];
    return Plotly.react(this.canvas, traces, this.canvas.layout, MAP_SETTINGS);
  }

  // It shows these buses; with none, the whole grid.
  layoutFor(which) {
    const range = (values, pad) => {
      const own = which.length ? which.map((k) => values[k]) : values;
      return [own.reduce((a, b) => Math.min(a, b)) - pad, own.reduce((a, b) => Math.max(a, b)) + pad];
    };
    return {
      font: FONT,
      margin: { l: 0, r: 0, t: 0, b: 26 },
      dragmode: isForFingers() ? false : "pan",
      hovermode: "closest",
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 0, yanchor: "top", itemclick: false, itemdoubleclick: false },
      xaxis: { visible: false, range: range(this.grid.buses.x, 70) },
      yaxis: { visible: false, range: range(this.grid.buses.y, 40), scaleanchor: "x" },
    };
  }

  // From the map's places to pixels.
  frame() {
    const [[left, right], [bottom, top]] = [this.canvas.layout.xaxis.range, this.canvas.layout.yaxis.range];
    const width = this.canvas.clientWidth;
    const scale = width / (right - left);
    const shows = (x, y) => left <= x && x <= right && bottom <= y && y <= top;
    return { scale, shows, width, pixels: (x, y) => [(x - left) * scale, (y - bottom) * scale] };
  }

  lines() {
    const { buses, branches } = this.grid;
    return Object.entries(BRANCH_LOOKS).map(([look, { name, color, width, dash }]) => {
      const own = [...this.scene.branches.keys()].filter((k) => this.scene.branches[k].look === look);
      const path = (axis) =>
        own.flatMap((k) => [
          buses[axis][branches.from[k]],
          this.middles[k][axis],
          buses[axis][branches.to[k]],
          null,
        ]);
      const line = { color, dash, width: this.isCrowded ? 0.7 * width : width };
      // A bus alone may have a look, and the legend must still explain it.
      const [x, y] =
        own.length || !this.scene.buses.some((bus) => bus.look === look)
          ? [path("x"), path("y")]
          : [[null], [null]];
      return { name, x, y, line, mode: "lines", hoverinfo: "skip" };
    });
  }

  // They also carry the tips, so a branch that stands out has one however short it is.
  arrows(frame) {
    const { buses, branches } = this.grid;
    const shown = [...this.scene.branches.keys()].filter((k) => {
      const [{ x, y, length }, { flow, look }] = [this.middles[k], this.scene.branches[k]];
      return (
        frame.shows(x, y) &&
        (BRANCH_LOOKS[look].stands || (flow !== null && length * frame.scale > ARROW_FROM_PIXELS))
      );
    });
    const each = (find) => shown.map((k) => find(this.scene.branches[k], k));
    const bearing = ({ flow }, k) => {
      const [a, b] = flow < 0 ? [branches.to[k], branches.from[k]] : [branches.from[k], branches.to[k]];
      return (Math.atan2(buses.x[b] - buses.x[a], buses.y[b] - buses.y[a]) * 180) / Math.PI;
    };
    const tip = ({ flow, story }, k) => [
      `<b>${asText(branches.label[k])}</b>`,
      flow === null ? "" : `${Math.abs(flow)} MW`,
      story,
    ];
    const marker = {
      symbol: each(({ flow, look }) => (look === "lost" ? "x" : flow ? "triangle-up" : "circle")),
      angle: each((branch, k) => (branch.flow ? bearing(branch, k) : 0)),
      size: each(
        ({ look }) => (this.isCrowded ? 5 : 7) + (this.isCrowded ? 1 : 2) * BRANCH_LOOKS[look].width,
      ),
      color: each(({ look }) => BRANCH_LOOKS[look].color),
      line: { width: 0 },
      opacity: 1,
    };
    const hovertext = each((branch, k) => tip(branch, k).filter(Boolean).join("<br>"));
    const [x, y] = ["x", "y"].map((axis) => shown.map((k) => this.middles[k][axis]));
    return [
      { x, y, marker, hovertext, mode: "markers", hoverinfo: "text", showlegend: false },
    ];
  }

  dots() {
    const { buses } = this.grid;
    const { prices } = this.scene;
    const dotsOf = (which, size, colouring) => ({
      x: which.map((k) => buses.x[k]),
      y: which.map((k) => buses.y[k]),
      hovertext: which.map((k) => `<b>${asText(buses.label[k])}</b><br>${this.scene.buses[k].story}`),
      marker: {
        symbol: which.map((k) => (buses.generation[k] === null ? "circle" : "square")),
        size,
        ...colouring,
      },
      mode: "markers",
      hoverinfo: "text",
      showlegend: false,
    });
    const all = [...buses.x.keys()];
    const standing = all.filter((k) => this.scene.buses[k].look);
    const byPrice = {
      color: prices,
      colorscale: "Viridis",
      reversescale: true,
      colorbar: { title: { text: "$/MWh" }, thickness: 12, len: 0.7 },
    };
    const byLook = {
      color: standing.map((k) => BRANCH_LOOKS[this.scene.buses[k].look].color),
      line: { color: "#fff", width: 1 },
    };
    const size = this.isCrowded ? 2.5 : 6;
    return [
      dotsOf(all, prices ? 2 * size : size, prices ? byPrice : { color: BUS_COLOUR }),
      dotsOf(standing, size + 6, byLook),
    ];
  }

  // As many as fit with no overlap, first those of the buses that stand out.
  // A large grid gets the others once it is zoomed.
  names(frame) {
    const { buses } = this.grid;
    const first = new Set(this.busesThatStandOut());
    const inView = [...buses.x.keys()].filter((k) => frame.shows(buses.x[k], buses.y[k]));
    const others = inView.length > MANY_BUSES ? [] : inView.filter((k) => !first.has(k));
    const placed = [];
    for (const k of [...inView.filter((own) => first.has(own)), ...others]) {
      const [[x, y], half] = [frame.pixels(buses.x[k], buses.y[k]), 3.2 * buses.label[k].length + 6];
      const isClear = placed.every(
        (other) => Math.abs(other.x - x) > other.half + half || Math.abs(other.y - y) > 20,
      );
      if (isClear && half < x && x < frame.width - half && placed.length < MOST_NAMES) {
        placed.push({ k, x, y, half });
      }
    }
    const [x, y] = ["x", "y"].map((axis) => placed.map(({ k }) => buses[axis][k]));
    const textfont = {
      size: 11,
      shadow: "auto",
      color: placed.map(({ k }) => (first.has(k) ? "#10161f" : "#66717f")),
    };
    const text = placed.map(({ k }) => asText(buses.label[k]));
    const marker = { size: 8, opacity: 0 }; // it lifts the name off its bus
    return [
      {
        x,
        y,
        text,
        textfont,
        marker,
        mode: "markers+text",
        textposition: "top center",
        hoverinfo: "skip",
        showlegend: false,
      },
    ];
  }
}
