// The working CRS, in which grids and terrain are held, and its way to the map and back.

class Plane {
  constructor({ bounds, nodes }, crs) {
    Object.assign(this, { bounds, crs, east: nodes.numbers(0), north: nodes.numbers(1), side: Math.round(Math.sqrt(nodes.rows)) });
  }

  onMap([x, y]) {
    const [west, south, east, north] = this.bounds;
    const at = [(x - west) / (east - west), (north - y) / (north - south)].map((share) => share * (this.side - 1));
    return [this.east, this.north].map((nodes) => bilinear((node) => nodes[node], this.side, this.side, ...at));
  }

  latLng(place) {
    return this.crs.unproject(L.point(this.onMap(place)));
  }

  /** The x and y of a place on the map, by Newton's method. */
  place(latLng) {
    const goal = this.crs.project(latLng);
    let [x, y] = [0, 1].map((axis) => (this.bounds[axis] + this.bounds[axis + 2]) / 2);
    for (let step = 0; step < 6; step++) {
      const here = this.onMap([x, y]);
      const [[a, c], [b, d]] = [[x + 1, y], [x, y + 1]].map((next) => this.onMap(next).map((value, axis) => value - here[axis]));
      const [east, north] = [goal.x - here[0], goal.y - here[1]];
      x += (d * east - b * north) / (a * d - b * c);
      y += (a * north - c * east) / (a * d - b * c);
    }
    return [x, y];
  }
}

/** Between values that lie row by row. Beyond the edge it carries on straight. */
function bilinear(valueAt, columns, rows, column, row) {
  const left = Math.min(Math.max(Math.floor(column), 0), columns - 2);
  const top = Math.min(Math.max(Math.floor(row), 0), rows - 2);
  const along = (first) => valueAt(first) + (valueAt(first + 1) - valueAt(first)) * (column - left);
  const [upper, lower] = [along(top * columns + left), along((top + 1) * columns + left)];
  return upper + (lower - upper) * (row - top);
}

/** The nearest of the cells that the page has figures for, or null. */
function cellAt(cells, [x, y]) {
  const [column, row] = [x - cells.first[0], cells.first[1] - y].map((metres) => Math.round(metres / cells.stepM));
  const index = row * cells.columns + column;
  if (!(column >= 0 && column < cells.columns && row >= 0 && index < cells.server.rows) || cells.isBlank.at(index)) return null;
  return { index, place: [cells.first[0] + column * cells.stepM, cells.first[1] - row * cells.stepM] };
}
