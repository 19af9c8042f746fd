// The columns that packing.py has packed.

const SPECIALS = [NaN, -Infinity, Infinity];

class Column {
  constructor(packed, planes) {
    Object.assign(this, packed, { planes, deflated: null });
  }

  /** A number, or text. `rank` picks among the values of a row. */
  at(row, rank = 0) {
    const size = this.rows * this.width;
    let code = 0;
    for (let byte = this.planes.length - size + rank * this.rows + row; byte >= 0; byte -= size) {
      code = code * 256 + this.planes[byte];
    }
    const value = SPECIALS[code] ?? (code - SPECIALS.length + this.least) * this.step;
    return this.texts ? this.texts[value] : value;
  }

  row(row) {
    return Array.from({ length: this.width }, (_, rank) => this.at(row, rank));
  }

  numbers(rank = 0) {
    const values = new Float64Array(this.rows);
    for (let row = 0; row < this.rows; row++) values[row] = this.at(row, rank);
    return values;
  }
}

async function inflated(base64) {
  const letters = atob(base64);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Replaces each packed column, however deep it lies. */
async function unpack(data) {
  const inner = Object.entries(data).filter(([, value]) => value instanceof Object);
  await Promise.all(
    inner.map(async ([key, value]) => {
      if (value.deflated) data[key] = new Column(value, await inflated(value.deflated));
      else await unpack(value);
    }),
  );
}
