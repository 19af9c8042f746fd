// Finds room for the names on the map, so that none covers another or a symbol.

const LABEL_HEIGHT = 14;
const BUCKET = 64;
const ruler = document.createElement("canvas").getContext("2d");

/** Boxes of pixels that are taken, each as left, top, right and bottom. */
class Taken {
  buckets = new Map();

  *keys([left, top, right, bottom]) {
    for (let column = Math.floor(left / BUCKET); column <= right / BUCKET; column++) {
      for (let row = Math.floor(top / BUCKET); row <= bottom / BUCKET; row++) yield `${column} ${row}`;
    }
  }

  add(box) {
    for (const key of this.keys(box)) this.buckets.get(key)?.push(box) ?? this.buckets.set(key, [box]);
  }

  hits(box) {
    const overlaps = (other) => box[0] < other[2] && other[0] < box[2] && box[1] < other[3] && other[1] < box[3];
    for (const key of this.keys(box)) if (this.buckets.get(key)?.some(overlaps)) return true;
    return false;
  }

  /** Takes room for a name beside a symbol, if there is any, and gives its left end and its middle line. */
  label(text, font, x, y, radius, gap = 2) {
    ruler.font = font;
    const [width, out] = [ruler.measureText(text).width, radius + gap + 1];
    const choices = [[out, 0], [-out - width, 0], [-width / 2, -out - LABEL_HEIGHT / 2], [-width / 2, out + LABEL_HEIGHT / 2]];
    for (const [right, down] of choices) {
      const box = [x + right - gap, y + down - LABEL_HEIGHT / 2 - gap, x + right + width + gap, y + down + LABEL_HEIGHT / 2 + gap];
      if (this.hits(box)) continue;
      this.add(box);
      return { text, font, x: x + right, y: y + down };
    }
    return null;
  }
}

function around(x, y, radius) {
  return [x - radius, y - radius, x + radius, y + radius];
}
