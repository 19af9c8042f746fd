// The search box, which finds sites by their names or ids, and places by their coordinates.

const MOST_FOUND = 10;

function folded(text) {
  return text.normalize("NFD").replace(/\p{Mark}/gu, "").toLowerCase().trim();
}

/** `goToPlace` takes the two numbers as they were typed. */
function wireSearch(sites, goToSite, goToPlace) {
  const [box, list] = ["search", "found"].map((id) => document.getElementById(id));
  let words;

  function choicesFor(typed) {
    words ??= sites.labels.map((label, site) => [folded(label), folded(sites.ids[site])]);
    const ranks = words.map((own) => {
      const tests = [(word) => word === typed, (word) => word.startsWith(typed), (word) => word.includes(typed)];
      return tests.findIndex((test) => own.some(test));
    });
    const found = [...ranks.keys()].filter((site) => ranks[site] >= 0).sort((one, other) => ranks[one] - ranks[other]);
    const choices = found.slice(0, MOST_FOUND).map((site) => [sites.labels[site], () => goToSite(site)]);
    const pair = typed.match(/^(-?\d+(?:\.\d+)?)[\s,;]+(-?\d+(?:\.\d+)?)$/);
    return pair ? [...choices, [`The place at ${pair[1]}, ${pair[2]}`, () => goToPlace(+pair[1], +pair[2])]] : choices;
  }

  box.oninput = () => {
    const buttons = choicesFor(folded(box.value)).map(([label, go]) => element("button", { onclick: go }, label));
    const items = buttons.length ? buttons : [element("span", {}, "No site has that name.")];
    list.replaceChildren(...items.map((item) => element("li", {}, item)));
    list.hidden = !box.value.trim();
  };
  box.parentElement.onkeydown = (event) => {
    const stops = [box, ...(list.hidden ? [] : list.querySelectorAll("button"))];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(event.target) + step]?.focus();
    }
    if (event.key === "Enter" && event.target === box) stops[1]?.click();
    if (event.key === "Escape") list.hidden = true;
  };
  document.addEventListener("click", ({ target }) => (list.hidden ||= target !== box));
}
