// Points and sites, painted on the map's tiles: a country has too many of them to be markers.

const TILE = 256;
const MARGIN = 260; // a label may reach so far into the next tile
const INK = "#1c2733";
const CHANGED = "#ffc20a";
const FOREIGN = "#d6336c";
const SITE_FONT = "12px system-ui, sans-serif";
const TOWN_FONT = "italic 11.5px system-ui, sans-serif";
const TOWN_GAP = 14; // around a name, so that towns do not hide the map
const EARTH_M = 6378137;

/** Places on the projection that the map is drawn on, and their pixels at any zoom. */
class Places {
  constructor(column, crs) {
    this.crs = crs;
    this.x = column?.numbers(0) ?? [];
    this.y = column?.numbers(1) ?? [];
    this.length = this.x.length;
  }

  latLng(index) {
    return this.crs.unproject(L.point(this.x[index], this.y[index]));
  }

  corners() {
    const extreme = (pick) => L.point([this.x, this.y].map((axis) => axis.reduce((one, other) => pick(one, other))));
    return this.length ? [Math.min, Math.max].map((pick) => this.crs.unproject(extreme(pick))) : [];
  }

  /** Pixels count from `origin`. `perMetre` is for the ground there. */
  frame(zoom, origin) {
    const pixel = (x) => this.crs.transformation.transform(L.point(x, 0), this.crs.scale(zoom));
    const scale = (pixel(1e6).x - pixel(0).x) / 1e6;
    const { x: left, y: top } = pixel(0).subtract(origin);
    return {
      x: (index) => left + scale * this.x[index],
      y: (index) => top - scale * this.y[index],
      perMetre: scale * (this.crs.infinite ? 1 : Math.cosh(top / scale / EARTH_M)),
    };
  }
}

function blankTile(side) {
  return element("canvas", { width: side, height: side });
}

/** Each pixel takes the colour of the nearest point within reach. */
const PointTiles = L.GridLayer.extend({
  initialize(points, places, options) {
    L.setOptions(this, options);
    Object.assign(this, { points, places, leastReach: places.length > 3000 ? 0.9 : 3.5 });
  },

  show(layer) {
    this.classes = layer?.ofPoints.numbers();
    const rgb = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    const bytes = layer?.keys.flatMap(({ colour }) => [...rgb(colour), 255]) ?? [];
    this.colours = new Uint32Array(Uint8Array.from(bytes).buffer);
    for (const tile of this.getContainer()?.querySelectorAll("canvas") ?? []) this.paint(tile);
  },

  reach(frame) {
    return Math.max(this.points.reachM * frame.perMetre, this.leastReach);
  },

  createTile(coords) {
    const frame = this.places.frame(coords.z, coords.multiplyBy(TILE));
    const reach = this.reach(frame);
    const nearest = new Int32Array(TILE * TILE).fill(-1);
    const squares = new Float32Array(TILE * TILE).fill(this.points.isLattice ? Infinity : reach * reach);
    for (let point = 0; point < this.places.length; point++) {
      const x = frame.x(point) - 0.5;
      const y = frame.y(point) - 0.5;
      if (x < -reach || x > TILE + reach) continue;
      for (let row = Math.max(0, Math.ceil(y - reach)); row <= y + reach && row < TILE; row++) {
        for (let column = Math.max(0, Math.ceil(x - reach)); column <= x + reach && column < TILE; column++) {
          const square = (column - x) ** 2 + (row - y) ** 2;
          if (square < squares[row * TILE + column]) {
            squares[row * TILE + column] = square;
            nearest[row * TILE + column] = point;
          }
        }
      }
    }
    return this.paint(Object.assign(blankTile(TILE), { nearest }));
  },

  paint(tile) {
    const image = new ImageData(TILE, TILE);
    const pixels = new Uint32Array(image.data.buffer);
    if (this.classes) tile.nearest.forEach((point, at) => (pixels[at] = point < 0 ? 0 : this.colours[this.classes[point]]));
    tile.getContext("2d").putImageData(image, 0, 0);
    return tile;
  },

  /** The point that a click is meant for, or -1. */
  at(map, latLng) {
    const frame = this.places.frame(map.getZoom(), map.project(latLng));
    return nearestOf(this.places.length, (point) => Math.hypot(frame.x(point), frame.y(point)), 1.42 * this.reach(frame) + 4);
  },
});

function nearestOf(count, distanceOf, most) {
  let found = -1;
  for (let index = 0; index < count; index++) {
    const distance = distanceOf(index);
    if (distance < most) [found, most] = [index, distance];
  }
  return found;
}

/** A triangle, or for a sector a wedge that opens the way it points. */
function paintSite(pen, x, y, size, fill, azimuthDeg) {
  pen.beginPath();
  if (azimuthDeg === undefined) {
    for (const [right, down] of [[0, -1.1], [1, 0.7], [-1, 0.7]]) pen.lineTo(x + right * size, y + down * size);
  } else {
    const angle = ((azimuthDeg - 90) * Math.PI) / 180;
    pen.moveTo(x, y);
    pen.arc(x, y, 2.1 * size, angle - 0.36, angle + 0.36);
  }
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: fill === INK ? "#fff" : INK, lineWidth: Math.min(1, size / 5) });
  pen.fill();
  pen.stroke();
}

function paintForeign(pen, x, y, size) {
  pen.beginPath();
  for (const [right, down] of [[0, -1], [1, 0], [0, 1], [-1, 0]]) pen.lineTo(x + right * size, y + down * size);
  pen.closePath();
  Object.assign(pen, { fillStyle: FOREIGN, strokeStyle: "#fff", lineWidth: size / 6 }).fill();
  pen.stroke();
}

/** Sites with their trunks and the lines to their users, foreign sites, towns, and the names of all. */
const SiteTiles = L.GridLayer.extend({
  initialize(data, places, pointPlaces, options) {
    L.setOptions(this, options);
    Object.assign(this, { sites: data.sites, points: data.points, places, pointPlaces, layouts: new Map() });
    this.foreign = { labels: data.foreign?.labels, places: new Places(data.foreign?.places, places.crs) };
    this.towns = new Set();
    this.azimuth = data.sites.azimuth?.numbers() ?? [];
    const changes = data.sites.changed?.numbers().reduce((sum, one) => sum + one) ?? 0;
    this.marksChanges = changes > 0 && changes <= places.length / 2;
    const standing = (site) => (this.isMarked(site) ? 2 : data.sites.on.at(site));
    this.order = Array.from(places.x, (_, site) => site).sort((one, other) => standing(one) - standing(other));
  },

  isMarked(site) {
    return this.marksChanges && this.sites.changed.at(site);
  },

  /** On the map, its place tells a site from its namesakes. */
  name(site) {
    return this.sites.labels[site].replace(` (${this.sites.ids[site]})`, "").slice(0, 30);
  },

  fill(site) {
    if (this.layer) return this.layer.keys[this.layer.ofSites.at(site)].colour;
    return this.isMarked(site) ? CHANGED : this.sites.on.at(site) ? INK : "#fff";
  },

  /** The size of the symbols at a zoom, and the names that have room. All tiles must agree on those. */
  layout(zoom) {
    if (this.layouts.has(zoom)) return this.layouts.get(zoom);
    const frame = this.places.frame(zoom, L.point(0, 0));
    const squareOf = (x, y, width, height) => `${Math.floor(x / width)} ${Math.floor(y / height)}`;
    const masts = new Set(this.order.map((site) => squareOf(frame.x(site), frame.y(site), 1, 1)));
    const squares = new Set(this.order.map((site) => squareOf(frame.x(site), frame.y(site), 64, 64)));
    const crowding = masts.size / squares.size;
    const size = Math.min(7, Math.max(1.2, 9 / crowding ** 0.6));
    const [taken, radius] = [new Taken(), this.azimuth.length ? 2.1 * size : size];
    const foreign = this.foreign.places.frame(zoom, L.point(0, 0));
    const named = [
      ...(crowding < 2.2 ? [...this.order].reverse() : []).map((site) => [this.name(site), frame.x(site), frame.y(site), radius]),
      ...(this.foreign.labels ?? []).map((name, site) => [name.slice(0, 30), foreign.x(site), foreign.y(site), 7]),
    ];
    for (const [, x, y, own] of named) taken.add(around(x, y, own));
    const oneAtAPlace = new Map(named.reverse().map((one) => [`${one[1]} ${one[2]}`, one]));
    const labels = [...oneAtAPlace.values()].reverse().map(([name, ...symbol]) => taken.label(name, SITE_FONT, ...symbol));
    for (const { labels: names, places } of this.towns) {
      const towns = places.frame(zoom, L.point(0, 0));
      names.forEach((name, town) => {
        const dot = [towns.x(town), towns.y(town)];
        if (taken.hits(around(...dot, TOWN_GAP))) return;
        const label = taken.label(name, TOWN_FONT, ...dot, 2);
        if (label) labels.push({ ...label, dot }), taken.add(around(...dot, TOWN_GAP));
      });
    }
    this.layouts.set(zoom, { size, labels: labels.filter(Boolean) });
    return this.layouts.get(zoom);
  },

  showTowns(towns, isShown) {
    isShown ? this.towns.add(towns) : this.towns.delete(towns);
    this.layouts.clear();
    const map = this._map;
    if (map) this.remove().addTo(map);
  },

  /** The map stretches a tile between whole zooms, so it is drawn that much larger and its text stays sharp. */
  createTile(coords) {
    const zoom = this._map.getZoom();
    const side = TILE * 2 ** (zoom - coords.z);
    const tile = blankTile(Math.round(side * Math.max(devicePixelRatio, side === TILE ? 1 : 2)));
    const pen = tile.getContext("2d");
    const origin = coords.multiplyBy(side);
    const [frame, { size, labels }] = [this.places.frame(zoom, origin), this.layout(zoom)];
    pen.scale(tile.width / side, tile.width / side);
    this.paintLines(pen, frame, this.pointPlaces.frame(zoom, origin));
    const isNear = (at, margin) => at > -margin && at < side + 20;
    const near = this.order.filter((site) => isNear(frame.x(site), 20) && isNear(frame.y(site), 20));
    for (const site of near) {
      const own = this.isMarked(site) ? Math.max(size, 6) : size;
      paintSite(pen, frame.x(site), frame.y(site), own, this.fill(site), this.azimuth[site]);
    }
    const foreign = this.foreign.places.frame(zoom, origin);
    for (let site = 0; site < this.foreign.places.length; site++) paintForeign(pen, foreign.x(site), foreign.y(site), 7);
    Object.assign(pen, { fillStyle: INK, strokeStyle: "#fffd", lineWidth: 3, lineJoin: "round", textBaseline: "middle" });
    for (const { text, font, x, y, dot } of labels) {
      const [left, middle] = [x - origin.x, y - origin.y];
      if (!(isNear(left, MARGIN) && isNear(middle, 30))) continue;
      pen.font = font;
      pen.strokeText(text, left, middle);
      pen.fillText(text, left, middle);
      if (!dot) continue;
      pen.beginPath();
      pen.arc(dot[0] - origin.x, dot[1] - origin.y, 1.8, 0, 2 * Math.PI);
      pen.stroke();
      pen.fill();
    }
    return tile;
  },

  paintLines(pen, frame, ofPoints) {
    const stroke = (strokeStyle, lineWidth, from, pairs) => {
      pen.beginPath();
      for (const [start, site] of pairs) {
        pen.moveTo(from.x(start), from.y(start));
        pen.lineTo(frame.x(site), frame.y(site));
      }
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    };
    if (this.points?.connects && this.points.server.rows <= 20000) {
      stroke("#1c273330", 0.7, ofPoints, [...this.points.server.numbers().entries()].filter(([, site]) => site >= 0));
    }
    for (const { colour, ends } of this.sites.trunks) stroke(colour, 2, frame, ends);
  },

  /** The site whose symbol a click has hit, or -1. */
  at(map, latLng) {
    const frame = this.places.frame(map.getZoom(), map.project(latLng));
    const { size } = this.layout(map.getZoom());
    const distanceOf = (site) => {
      const [angle, out] = this.azimuth.length ? [(this.azimuth[site] * Math.PI) / 180, 1.3 * size] : [0, 0];
      const slack = this.isMarked(site) ? Math.max(0, 6 - size) : 0;
      return Math.hypot(frame.x(site) + out * Math.sin(angle), frame.y(site) - out * Math.cos(angle)) - slack;
    };
    return nearestOf(this.places.length, distanceOf, size + 2);
  },
});
