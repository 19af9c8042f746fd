// The reader's own lines and areas, which overlays.py has put in the page.

const LINE_COLOURS = ["#7a2e12", "#5b2a86", "#0b5d4e"];
const OUTLINE_DASHES = ["7 3", "2 3", "9 3 2 3"];

/** Gives the layer, and its key for the legend. `rank` counts the earlier ones of its kind. */
function linesOf({ kind, places, counts }, rank, crs, renderer) {
  const corners = new Places(places, crs);
  let first = 0;
  const lines = Array.from(counts.numbers(), (count) => Array.from({ length: count }, () => corners.latLng(first++)));
  const [color, dashArray] = kind === "lines" ? [LINE_COLOURS[rank % 3], null] : [INK, OUTLINE_DASHES[rank % 3]];
  const strokes = [{ color: "#fff", weight: 3, opacity: 0.55 }, { color, weight: 1.2, dashArray }];
  const layer = L.layerGroup(strokes.map((stroke) => L.polyline(lines, { ...stroke, renderer, interactive: false })));
  return [layer, element("i", { className: "stroke", style: `border-top: 2px ${dashArray ? "dashed" : "solid"} ${color}` })];
}
