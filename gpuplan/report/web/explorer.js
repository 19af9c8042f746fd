// The interactive map, on the data that explorer.py has put in the page.

const SIGNAL_LINES = {
  wanted: { color: "#0b3a70", weight: 2 },
  interfering: { color: "#b33c00", weight: 2, dashArray: "6 5" },
};

const byId = (id) => document.getElementById(id);

function fill(id, ...children) {
  byId(id).replaceChildren(...element("div", {}, children).childNodes);
}

class Explorer {
  constructor(data) {
    this.data = data;
    const crs = data.isOnEarth ? L.CRS.EPSG3857 : L.CRS.Simple;
    const zooms = data.isOnEarth ? { minZoom: 1, maxZoom: 19 } : { minZoom: -18, maxZoom: 6 };
    const tiles = { ...zooms, noWrap: true, keepBuffer: 1 };
    this.sites = new Places(data.sites.places, crs);
    this.points = new Places(data.points?.places, crs);
    this.map = L.map("map", { crs, ...zooms, zoomSnap: 0.25, fadeAnimation: false, scrollWheelZoom: false });
    this.map.attributionControl.setPrefix("Leaflet");
    this.plane = new Plane(data.plane, crs);
    this.showsGrid = Boolean(data.cells?.isFirst);
    this.showAll();
    this.nearZoom = Math.min(zooms.maxZoom, Math.round(this.map.getZoom() + Math.max(1, Math.log2(this.sites.length / 25) / 2 + 1)));
    for (const [name, zIndex] of Object.entries({ backdrop: 250, base: 255, theme: 260, shade: 270, lines: 300, sites: 450 })) this.map.createPane(name).style.zIndex = zIndex;
    this.pointTiles = new PointTiles(data.points ?? {}, this.points, { ...tiles, pane: "theme" }).addTo(this.map);
    this.siteTiles = new SiteTiles(data, this.sites, this.points, { ...tiles, pane: "sites" });
    this.marks = L.layerGroup().addTo(this.map);
    this.hint = [...byId("panel").childNodes];
    this.addLayers();
    this.addOverlays();
    this.siteTiles.addTo(this.map);
    this.map.on("zoomend", () => this.siteTiles.remove().addTo(this.map));
    const whole = element("a", { href: "#", role: "button", title: "Show the whole network", onclick: () => (this.showAll(), false) }, "⌂");
    L.DomEvent.disableClickPropagation(whole);
    this.map.zoomControl.getContainer().append(whole);
    L.control.scale({ imperial: false }).addTo(this.map);
    this.map.on("click", ({ latlng }) => this.click(latlng));
    // The wheel scrolls the page until the reader turns to the map.
    this.map.on("mousedown focus", () => this.map.scrollWheelZoom.enable());
    this.map.on("mouseout", () => this.map.scrollWheelZoom.disable());
  }

  showAll() {
    const { bounds } = (this.showsGrid && this.data.layers.find((layer) => layer.ofGrid)?.ofGrid) || {};
    this.map.fitBounds([...this.sites.corners(), ...this.points.corners(), ...(bounds ? this.corners(bounds) : [])], { padding: [24, 24], animate: false });
  }

  corners(bounds) {
    return [bounds.slice(0, 2), bounds.slice(2)].map((corner) => this.map.options.crs.unproject(L.point(corner)));
  }

  overlay({ image, bounds }, className, pane) {
    return L.imageOverlay(image, this.corners(bounds), { className, pane });
  }

  /** A tick box under the map. `apply` is told its state, now and at each change. */
  addSwitch(label, checked, apply, key) {
    const box = element("input", { type: "checkbox", checked, onchange: () => apply(box.checked) });
    byId("switches").append(element("label", {}, box, key, label));
    apply(checked);
  }

  toggle(layer, isShown) {
    return isShown ? layer.addTo(this.map) : layer.remove();
  }

  addLayers() {
    const { layers } = this.data;
    const first = layers.find((layer) => layer.isFirst) ?? layers[0];
    for (const layer of layers) {
      const choice = element("input", { type: "radio", name: "layer", checked: layer === first, onchange: () => this.show(layer) });
      byId("layers").append(element("label", {}, choice, layer.name));
      if (layer.isTerrain) this.overlay(layer, "backdrop", "backdrop").addTo(this.map);
      if (layer.sea) byId("map").style.background = layer.sea;
    }
    this.siteTiles.layer = layers.find((layer) => layer.ofSites);
    this.show(first);
    const { cells, points } = this.data;
    if (cells && points.arePeople) {
      this.addSwitch(`Draw the grid of ${figure(cells.cellM, cells.cellM % 1 ? 1 : 0)} m`, this.showsGrid, (isShown) => ((this.showsGrid = isShown), this.show(this.layer)));
    }
    const shade = layers.find((layer) => layer.shade)?.shade;
    if (cells && shade) {
      const picture = this.overlay(shade, "shade", "shade");
      this.addSwitch("Shade the hills", true, (isShown) => this.toggle(picture, isShown));
    }
  }

  addOverlays() {
    const [{ overlays }, { crs }, renderer] = [this.data, this.map.options, L.canvas({ pane: "lines" })];
    for (const overlay of overlays) {
      const { kind, name } = overlay;
      if (kind === "towns") {
        const towns = { labels: overlay.labels, places: new Places(overlay.places, crs) };
        this.addSwitch(name, true, (isShown) => this.siteTiles.showTowns(towns, isShown));
      } else if (kind === "picture") {
        const picture = this.overlay(overlay, "own-base", "base");
        this.addSwitch(name, true, (isShown) => this.toggle(picture, isShown));
      } else {
        const [lines, key] = linesOf(overlay, overlays.filter((one) => one.kind === kind).indexOf(overlay), crs, renderer);
        this.addSwitch(name, true, (isShown) => this.toggle(lines, isShown), key);
      }
    }
  }

  show(layer) {
    const grid = this.showsGrid && layer?.ofGrid;
    this.layer = layer;
    this.picture?.remove();
    this.picture = grid ? this.overlay(grid, "cells", "theme") : layer?.image && this.overlay(layer, "relief", "theme");
    this.picture?.addTo(this.map);
    this.map.getPane("shade").hidden = !grid;
    this.pointTiles.show(!grid && layer?.ofPoints ? layer : undefined);
    const { total = 0 } = this.data.points ?? {};
    const thinned = `The map has the heaviest point of each neighbourhood: ${figure(this.points.length, 0)} of ${figure(total, 0)}.`;
    fill("legend", legendOf(layer, this.siteTiles), total > this.points.length && element("p", {}, thinned));
  }

  click(latLng) {
    const site = this.siteTiles.at(this.map, latLng);
    return site < 0 ? this.openPlace(latLng) : this.openSite(site);
  }

  siteLink = (site) => element("button", { className: "link", onclick: () => this.goToSite(site) }, this.data.sites.labels[site]);

  open(title, latLng, content) {
    const close = element("button", { ariaLabel: "Close", onclick: () => (this.marks.clearLayers(), fill("panel", this.hint)) }, "×");
    const { lat, lng } = latLng && this.data.isOnEarth ? latLng.wrap() : (latLng ?? {});
    const where = latLng && (this.data.isOnEarth ? `${lat.toFixed(4)}, ${lng.toFixed(4)}` : `x ${figure(lng, 0)} m, y ${figure(lat, 0)} m`);
    fill("panel", element("h3", {}, element("span", {}, title), close), where && element("p", {}, where), content);
    byId("panel").scrollTop = 0;
    this.marks.clearLayers();
    for (const [color, weight] of latLng ? [["#fff", 5], [INK, 2]] : []) {
      L.circleMarker(latLng, { radius: this.siteTiles.azimuth.length ? 17 : 11, color, weight, fill: false, interactive: false }).addTo(this.marks);
    }
  }

  /** A point if people are there, and else a cell of the grid. */
  openPlace(latLng) {
    const { points, cells, sides } = this.data;
    const point = this.pointTiles.at(this.map, latLng);
    const cell = cells && !(point >= 0 && points.arePeople) && this.showsGrid && cellAt(cells, this.plane.place(latLng));
    if (cell) {
      const there = this.plane.latLng(cell.place);
      const facts = placeTable(cells, cell.index, sides, this.siteLink);
      this.open("Cell of the grid", there, facts);
      return this.addProfile(there, cells.server.at(cell.index));
    }
    if (point < 0) return this.open("No point here", latLng, element("p", {}, "The plan was not judged at this place."));
    const here = this.points.latLng(point);
    this.open(`Point ${points.ids?.at(point) ?? point}`, here, placeTable(points, point, sides, this.siteLink));
    const server = points.server.at(point);
    this.addProfile(here, server < 0 ? (signalsOf(points, "wanted", point)[0]?.site ?? -1) : server);
    byId("panel").append(...element("div", {}, aboutSignals(this.data, point, this.siteLink)).childNodes);
    for (const [role, style] of this.sites.length ? Object.entries(SIGNAL_LINES) : []) {
      for (const { site } of signalsOf(points, role, point)) this.addLine(here, this.sites.latLng(site), style);
    }
    for (const { site } of signalsOf(points, "foreign", point)) this.addLine(here, this.siteTiles.foreign.places.latLng(site), SIGNAL_LINES.interfering);
  }

  addLine(from, to, style) {
    for (const stroke of [{ color: "#fff", weight: 4, opacity: 0.8 }, style]) {
      L.polyline([from, to], { ...stroke, interactive: false }).addTo(this.marks);
    }
  }

  /** From a site, or for -1 from the nearest that is on. */
  addProfile(latLng, server) {
    const { ground, sites } = this.data;
    const distanceOf = (site) => (sites.on.at(site) ? this.map.distance(latLng, this.sites.latLng(site)) : Infinity);
    const site = ground && server < 0 ? nearestOf(this.sites.length, distanceOf, Infinity) : server;
    const path = ground && site >= 0 && pathOver(ground, site, this.plane.place(this.sites.latLng(site)), this.plane.place(latLng));
    if (!path) return;
    const heading = element("h4", {}, server < 0 ? "Path from the nearest site, " : "Path from site ", this.siteLink(site));
    byId("panel").append(element("section", { id: "path" }, heading, profileOf(path)));
    this.addLine(latLng, this.sites.latLng(site), SIGNAL_LINES.wanted);
  }

  openSite(site) {
    const { x, y, length } = this.sites;
    const others = this.siteTiles.order.filter((other) => other !== site && x[other] === x[site] && y[other] === y[site]);
    const about = aboutSite(this.data, site, others.slice(0, 12), this.siteLink);
    this.open(this.data.sites.labels[site], length ? this.sites.latLng(site) : null, about);
  }

  goTo(latLng) {
    if (latLng) this.map.setView(latLng, Math.max(this.map.getZoom(), this.nearZoom), { animate: false });
    byId("explorer").scrollIntoView();
  }

  goToSite(site) {
    this.goTo(this.sites.length && this.sites.latLng(site));
    this.openSite(site);
  }

  /** Latitude and longitude, or x and y. */
  goToPlace(first, second) {
    const turns = Math.round((this.map.getCenter().lng - second) / 360);
    const latLng = this.data.isOnEarth ? L.latLng(first, second + 360 * turns) : L.latLng(second, first);
    this.goTo(latLng);
    this.openPlace(latLng);
  }
}

function wireBaseMap(map) {
  const [choice, address, failure, refusal] = ["base-map", "base-address", "base-failure", "base-refusal"].map(byId);
  let tiles;
  choice.checked = false; // whatever the browser remembers
  choice.onchange = address.onchange = () => {
    tiles?.remove();
    const isWhole = /^https:[^{}]*(\{[xyzs]\}[^{}]*){3,4}$/.test(address.value);
    const host = address.value.split("/")[2] ?? "";
    const isOpenStreetMap = /(^|\.)tile\.openstreetmap\.org$/.test(host);
    // Its refusal of a page that sends no Referer is itself a picture, so no error would show it.
    const isRefused = isOpenStreetMap && !location.protocol.startsWith("http");
    address.hidden = !choice.checked;
    failure.hidden = isWhole || !choice.checked;
    refusal.hidden = !(choice.checked && isRefused);
    const isShown = choice.checked && isWhole && !isRefused;
    byId("map").classList.toggle("over-base", isShown);
    if (!isShown) return;
    const credit = isOpenStreetMap
      ? element("a", { href: "https://www.openstreetmap.org/copyright", target: "_blank" }, "© OpenStreetMap contributors")
      : element("span", {}, `Tiles from ${host.replace("{s}.", "")}`);
    tiles = L.tileLayer(address.value, { attribution: credit.outerHTML, maxZoom: 19 }).addTo(map);
    tiles.on("tileerror", () => (failure.hidden = false));
  };
}

/** Paper gets the map as the reader has left it, and the still maps too. */
function wirePrinting(stills) {
  let wasOpen;
  addEventListener("beforeprint", () => {
    const { offsetWidth, offsetHeight, style } = byId("map");
    const sizes = { "screen-width": `${offsetWidth}px`, "screen-height": `${offsetHeight}px`, shrink: 470 / offsetWidth };
    for (const [name, value] of Object.entries(sizes)) style.setProperty(`--${name}`, value);
    [wasOpen, stills.open] = [stills.open, true];
  });
  addEventListener("afterprint", () => (stills.open = wasOpen));
}

(async () => {
  const data = JSON.parse(byId("explorer-data").textContent);
  await unpack(data);
  byId("explorer").hidden = false;
  const explorer = new Explorer(data);
  wireSearch(data.sites, (site) => explorer.goToSite(site), (...pair) => explorer.goToPlace(...pair));
  if (data.isOnEarth) wireBaseMap(explorer.map);
  for (const name of document.querySelectorAll("[data-site]")) name.replaceChildren(explorer.siteLink(+name.dataset.site));
  for (const cell of document.querySelectorAll("[data-place]")) {
    const pair = cell.textContent.split(",").map(Number);
    cell.replaceChildren(element("button", { className: "link", onclick: () => explorer.goToPlace(...pair) }, cell.textContent));
  }
  const stills = document.querySelector(".stills") ?? {};
  stills.open = false;
  wirePrinting(stills);
})();
