// What stands beside the map: the figures of a place or a site, and the legend.

function figure(value, decimals) {
  if (typeof value === "string") return value;
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "none";
  return (value || 0).toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

function tableRow(tag, cells, properties = {}) {
  return element("tr", properties, cells.map((cell) => element(tag, {}, cell)));
}

/** Each line is a label, a planned value, and today's if there is one. */
function factTable(lines, sides) {
  const compares = lines.some((line) => line.length > 2);
  const rows = lines.map(([label, planned, today]) => {
    const differs = today !== undefined && (today.textContent ?? today) !== (planned.textContent ?? planned);
    const cells = [today, planned].filter((cell) => cell !== undefined);
    const colSpan = compares && cells.length === 1 ? 2 : 1;
    return element("tr", { className: differs ? "differs" : "" }, element("th", {}, label), cells.map((cell) => element("td", { colSpan }, cell)));
  });
  return element("table", { className: "facts" }, compares && tableRow("th", ["", ...sides]), rows);
}

function factLines(facts, row) {
  const lines = facts.map(({ label, planned, today, decimals }) => [
    label,
    ...[planned, today].filter(Boolean).map((column) => figure(column.at(row), decimals)),
  ]);
  return lines.filter(([, planned]) => planned !== "");
}

/** The chief signals of one role, such as "wanted" or "baseline_interfering". */
function signalsOf(points, role, point) {
  const [sites, levels, delays] = ["site", "dbw", "delay_us"].map((name) => points.signals[`${role}_${name}`]?.row(point));
  const signals = (sites ?? []).map((site, rank) => ({ site, dbw: levels[rank], delayUs: delays?.[rank] }));
  return signals.filter(({ site }) => site >= 0);
}

function signalTables(points, prefix, point, siteLink) {
  return Object.entries({ wanted: "Wanted", interfering: "Interfering" }).map(([role, title]) => {
    const hasDelays = `${role}_delay_us` in points.signals;
    const rows = signalsOf(points, prefix + role, point).map(({ site, dbw, delayUs }) =>
      tableRow("td", [siteLink(site), figure(dbw, 1), ...(hasDelays ? [figure(delayUs, 0)] : [])]),
    );
    const header = tableRow("th", [title, "dBW", ...(hasDelays ? ["delay, µs"] : [])]);
    return element("table", { className: `signals ${prefix}${role}` }, header, rows.length ? rows : tableRow("td", ["none"]));
  });
}

/** `places` are the points or the cells. */
function placeTable(places, row, sides, siteLink) {
  const servers = [places.server, places.serverToday].filter(Boolean).map((column) => column.at(row));
  return factTable([...factLines(places.facts, row), ["Server", ...servers.map((site) => (site < 0 ? "none" : siteLink(site)))]], sides);
}

function aboutSignals({ points, foreign, sides }, point, siteLink) {
  const delays = "A delay counts from the opening of the receiver's window.";
  const foreignRows = signalsOf(points, "foreign", point).map(({ site, dbw }) => tableRow("td", [foreign.labels[site], figure(dbw, 1)]));
  return [
    points.signals.wanted_site && [element("h4", {}, sides ? "Chief signals in the plan" : "Chief signals"), signalTables(points, "", point, siteLink)],
    foreignRows.length > 0 && element("table", { className: "signals foreign" }, tableRow("th", ["Foreign", "dBW"]), foreignRows),
    points.signals.wanted_delay_us && element("p", { className: "hint" }, delays),
    points.signals.baseline_wanted_site &&
      element("details", {}, element("summary", {}, "Chief signals today"), signalTables(points, "baseline_", point, siteLink)),
  ];
}

function drawn(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function diagramOf({ planned, today, rimDbw, depthDb }, site, hasPlan) {
  const radius = 44;
  const dial = drawn("g", { class: "dial" }, drawn("path", { d: "M-44 0H44M0 -44V44" }), drawn("text", { x: -1.7, y: -46.5 }, "N"));
  for (let downDb = 0; downDb < depthDb - 5; downDb += 10) {
    const r = radius * (1 - downDb / depthDb);
    const label = figure(rimDbw.at(site) - downDb, 0) + (downDb ? "" : " dBW");
    dial.append(drawn("circle", { r }), drawn("text", { x: 1, y: r + 4.6 }, label));
  }
  const outline = (column, name) => {
    const corners = column.row(site).map((share, at) => {
      const angle = (2 * Math.PI * at) / column.width;
      return [Math.sin(angle), -Math.cos(angle)].map((along) => (radius * share * along).toFixed(1));
    });
    return drawn("polygon", { class: name, points: corners.join(" ") });
  };
  return [
    drawn("svg", { viewBox: "-52 -52 104 104", role: "img", "aria-label": "Antenna diagram" }, dial, outline(planned, "after"), hasPlan ? outline(today, "before") : ""),
    hasPlan && element("p", {}, "Blue is the plan, and dashed is today."),
  ];
}

function aboutSite({ sites, sides }, site, neighbours, siteLink) {
  const id = sites.ids[site] === sites.labels[site] ? [] : [["Id", sites.ids[site]]];
  return [
    sites.diagrams && diagramOf(sites.diagrams, site, Boolean(sides)),
    factTable([...id, ...factLines(sites.facts, site)], sides),
    neighbours.length > 0 && [element("h4", {}, "Also here"), neighbours.map((other) => element("div", {}, siteLink(other)))],
  ];
}

function legendOf(layer, siteTiles) {
  const swatch = (colour) => element("i", { style: `background: ${colour}` });
  const symbol = (fill, label) => {
    const canvas = element("canvas", { width: 44, height: 44 });
    const isSector = siteTiles.azimuth.length > 0;
    paintSite(canvas.getContext("2d"), isSector ? 8 : 22, 24, 14, fill, isSector ? 90 : undefined);
    return element("span", {}, canvas, label);
  };
  const diamond = element("canvas", { width: 44, height: 44 });
  paintForeign(diamond.getContext("2d"), 22, 24, 14);
  const fills = new Set(layer?.ofSites ? [] : siteTiles.order.map((site) => siteTiles.fill(site)));
  const symbols = Object.entries({ [INK]: "in use", [CHANGED]: "changed", "#fff": "not in use" }).filter(([fill]) => fills.has(fill));
  const keys = (layer?.keys ?? []).map((key, at) => ({ ...key, weight: layer.weights?.[at] })).reverse();
  const rows = keys.filter(({ label }) => label).map(({ colour, label, weight }) => tableRow("td", [[swatch(colour), label], weight === undefined ? [] : figure(weight, 0)]));
  return [
    layer && element("table", {}, tableRow("th", [element("h4", {}, layer.title), layer.weightName?.toLowerCase() ?? ""]), rows),
    element("div", { className: "colours" }, keys.filter(({ label }) => !label).map(({ colour }) => swatch(colour))),
    element(
      "div",
      { className: "symbols" },
      symbols.map(([fill, label]) => symbol(fill, `${siteTiles.azimuth.length ? "sector" : "site"} ${label}`)),
      siteTiles.foreign.places.length > 0 && element("span", {}, diamond, "foreign site"),
      siteTiles.sites.trunks.map(({ colour, label }) => element("span", {}, element("i", { style: `background: ${colour}; height: 3px; vertical-align: 3px` }), label)),
    ),
  ];
}
