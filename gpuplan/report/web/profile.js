// The profile of a path, from the coarse terrain that the page holds. prediction/profile.py has the exact one.

const EFFECTIVE_EARTH_M = (6371e3 * 4) / 3;
const LIGHT_M_PER_US = 299.792458;
const PLOT = { width: 320, height: 150, left: 34, top: 6, bottom: 16 };

/** Heights are above sea level, with the Earth's bulge. Null if the terrain has a gap on the way. */
function pathOver(ground, site, from, to) {
  const [west, , east, north] = ground.bounds;
  const [columns, rows] = [ground.columns, ground.heights.rows / ground.columns];
  const [cellEastM, cellNorthM] = [(east - west) / columns, (north - ground.bounds[1]) / rows];
  const lengthM = Math.hypot(to[0] - from[0], to[1] - from[1]);
  const steps = Math.min(2000, Math.max(100, Math.ceil(lengthM / cellEastM)));
  const heightAt = (share) => {
    const [x, y] = from.map((start, axis) => start + share * (to[axis] - start));
    const [column, row] = [(x - west) / cellEastM - 0.5, (north - y) / cellNorthM - 0.5];
    const isInside = column > -1.5 && column < columns + 0.5 && row > -1.5 && row < rows + 0.5;
    return isInside ? bilinear((cell) => ground.heights.at(cell), columns, rows, column, row) : NaN;
  };
  const [startM, endM] = [ground.antennas.at(site), heightAt(1) + ground.receiverM];
  const samples = Array.from({ length: steps + 1 }, (_, step) => {
    const share = step / steps;
    const product = share * (1 - share) * lengthM;
    const bulgeM = (product * lengthM) / (2 * EFFECTIVE_EARTH_M);
    const fresnelM = Math.sqrt((product * LIGHT_M_PER_US) / ground.frequencyMhz);
    return { share, bulgeM, fresnelM, groundM: heightAt(share) + bulgeM, rayM: startM + share * (endM - startM) };
  });
  return lengthM >= 1 && samples.every(({ groundM }) => Number.isFinite(groundM)) ? { lengthM, cellM: cellEastM, samples } : null;
}

function verdictOn(samples) {
  const clear = Math.min(...samples.slice(1, -1).map(({ rayM, groundM, fresnelM }) => (rayM - groundM) / fresnelM));
  if (clear < 0) return "no line of sight";
  return clear >= 1 ? "line of sight, with the first Fresnel zone clear" : `line of sight, with ${Math.floor(100 * clear)} % of the first Fresnel zone's radius clear`;
}

function profileOf({ lengthM, cellM, samples }) {
  const { width, height, left, top, bottom } = PLOT;
  const lowest = Math.min(...samples.map(({ groundM }) => groundM));
  const highest = Math.max(lowest + 10, ...samples.map(({ groundM, rayM, fresnelM }) => Math.max(groundM, rayM + fresnelM)));
  const floor = lowest - 0.1 * (highest - lowest);
  const across = (share) => left + share * (width - left - 3);
  const down = (metres) => top + ((highest - Math.max(metres, floor)) / (highest - floor)) * (height - top - bottom);
  const line = (heightOf, some = samples) => some.map((one) => `${across(one.share).toFixed(1)},${down(heightOf(one)).toFixed(1)}`);
  const shape = (tag, name, ...lines) => drawn(tag, { class: name, points: lines.flat().join(" ") });
  const [ends, base] = [[samples[0], samples.at(-1)], line(() => floor).reverse()];
  const text = (x, y, anchor, words) => drawn("text", { x, y, "text-anchor": anchor }, words);
  const km = `${figure(lengthM / 1000, lengthM < 1e4 ? 2 : 1)} km`;
  const picture = drawn(
    "svg",
    { class: "profile", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Profile of the path" },
    shape("polygon", "ground", line(({ groundM }) => groundM), base),
    shape("polygon", "bulge", line(({ bulgeM, groundM }) => Math.min(groundM, bulgeM + Math.max(floor, 0))), base),
    shape("polygon", "zone", line(({ rayM, fresnelM }) => rayM + fresnelM), line(({ rayM, fresnelM }) => rayM - fresnelM).reverse()),
    shape("polyline", "ray", line(({ rayM }) => rayM, ends)),
    ...ends.map((end) => shape("polyline", "mast", line(({ groundM }) => groundM, [end]), line(({ rayM }) => rayM, [end]))),
    ...[lowest, highest].map((metres) => text(left - 4, down(metres) + 3, "end", figure(metres, 0))),
    text(left - 4, down((lowest + highest) / 2) + 3, "end", "m"),
    text(left, height - 3, "start", "0"),
    text(width, height - 3, "end", km),
  );
  const source = `From terrain in cells of ${figure(cellM, 0)} m, without clutter. The command gpuplan profile has it exactly, with the link budget.`;
  return [element("p", { className: "verdict" }, `${km}: ${verdictOn(samples)}.`), picture, element("p", { className: "hint" }, source)];
}
