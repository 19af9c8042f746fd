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
    this.showAll();
    this.nearZoom = Math.min(zooms.maxZoom, Math.round(this.map.getZoom() + Math.max(1, Math.log2(this.sites.length / 25) / 2 + 1)));
    for (const [name, zIndex] of Object.entries({ backdrop: 250, theme: 260, sites: 450 })) this.map.createPane(name).style.zIndex = zIndex;
    this.pointTiles = new PointTiles(data.points ?? {}, this.points, { ...tiles, pane: "theme" }).addTo(this.map);
    this.siteTiles = new SiteTiles(data, this.sites, this.points, { ...tiles, pane: "sites" });
    this.marks = L.layerGroup().addTo(this.map);
    this.hint = [...byId("panel").childNodes];
    this.addLayers();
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
    this.map.fitBounds([...this.sites.corners(), ...this.points.corners()], { padding: [24, 24], animate: false });
  }

  overlay({ image, bounds }, className, pane) {
    const corners = [bounds.slice(0, 2), bounds.slice(2)].map((corner) => this.map.options.crs.unproject(L.point(corner)));
    return L.imageOverlay(image, corners, { className, pane }).addTo(this.map);
  }

  addLayers() {
    const { layers } = this.data;
    const first = layers.find((layer) => layer.isFirst) ?? layers[0];
    for (const layer of layers) {
      const choice = element("input", { type: "radio", name: "layer", checked: layer === first, onchange: () => this.show(layer) });
      byId("layers").append(element("label", {}, choice, layer.name));
      if (layer.isTerrain) this.overlay(layer, "backdrop", "backdrop");
      if (layer.sea) byId("map").style.background = layer.sea;
    }
    this.siteTiles.layer = layers.find((layer) => layer.ofSites);
    this.show(first);
  }

  show(layer) {
    this.picture?.remove();
    this.picture = layer?.image && this.overlay(layer, layer.isTerrain ? "relief" : "cells", "theme");
    this.pointTiles.show(layer?.ofPoints && layer);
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

  openPlace(latLng) {
    const { points } = this.data;
    const point = this.pointTiles.at(this.map, latLng);
    if (point < 0) return this.open("No point here", latLng, element("p", {}, "The plan was not judged at this place."));
    const here = this.points.latLng(point);
    this.open(`Point ${points.ids?.at(point) ?? point}`, here, aboutPoint(points, point, this.siteLink));
    for (const [role, style] of this.sites.length ? Object.entries(SIGNAL_LINES) : []) {
      for (const { site } of signalsOf(points, role, point)) {
        for (const stroke of [{ color: "#fff", weight: 4, opacity: 0.8 }, style]) {
          L.polyline([here, this.sites.latLng(site)], { ...stroke, interactive: false }).addTo(this.marks);
        }
      }
    }
  }

  openSite(site) {
    const { x, y, length } = this.sites;
    const others = this.siteTiles.order.filter((other) => other !== site && x[other] === x[site] && y[other] === y[site]);
    const about = aboutSite(this.data.sites, site, others.slice(0, 12), this.siteLink);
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
  const stills = document.querySelector(".stills") ?? {};
  stills.open = false;
  wirePrinting(stills);
})();
