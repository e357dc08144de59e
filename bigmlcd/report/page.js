// The report's search box and sortable table. Names reach the page as text nodes only.
"use strict";

const MOST_MATCHES = 10;

document.documentElement.classList.add("scripted");
document.addEventListener("DOMContentLoaded", () => {
  if (document.getElementById("communities")) {
    setUpTable(document.getElementById("communities"));
    setUpSearch(document.getElementById("query"));
  }
});

function element(tag, ...children) {
  const made = document.createElement(tag);
  for (const child of children) made.append(child);
  return made;
}

function setUpTable(table) {
  const bySize = [...table.tBodies[0].rows];
  const headers = [...table.tHead.rows[0].cells];
  for (const button of table.tHead.querySelectorAll("button")) {
    const header = button.parentElement;
    button.addEventListener("click", () => {
      const flipped = { ascending: "descending", descending: "ascending" };
      const order = flipped[header.getAttribute("aria-sort")] ?? button.dataset.first ?? "descending";
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", order);
      sortRows(table, bySize, header.cellIndex, order === "ascending" ? 1 : -1);
    });
  }
  document.getElementById("unfold")?.addEventListener("click", ({ target: button }) => {
    [button.textContent, button.dataset.other] = [button.dataset.other, button.textContent];
    if (table.classList.toggle("folded")) button.scrollIntoView({ block: "nearest" });
  });
}

// A cell that can be sorted begins with its number. Empty cells go last.
function sortRows(table, rows, column, direction) {
  const keyed = rows.map((row) => {
    const key = direction * parseFloat(row.cells[column].textContent.replaceAll(",", ""));
    return { row, key: Number.isNaN(key) ? Number.MAX_VALUE : key };
  });
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const { row } of keyed.sort((a, b) => a.key - b.key)) body.append(row);
}

function setUpSearch(input) {
  const source = document.getElementById("directory");
  const status = document.getElementById("status");
  let unpacking;
  const search = async () => {
    const directory = await (unpacking ??= unpack(source.textContent));
    const found = input.value.trim() ? findNodes(directory, input.value) : null;
    const shown = (found ?? []).slice(0, MOST_MATCHES);
    document.getElementById("matches").replaceChildren(...shown.map((n) => entry(directory, n)));
    status.textContent = found ? describe(found.length, source.dataset.whole === "true") : "";
  };
  input.addEventListener("input", () =>
    search().catch(() => (status.textContent = "This browser cannot unpack the names.")),
  );
}

function describe(nFound, isWhole) {
  const among = isWhole ? "" : " among the names that this page holds";
  if (!nFound) return `No match${among}.`;
  const count = `${nFound.toLocaleString("en")} ${nFound === 1 ? "match" : "matches"}${among}`;
  const cut = nFound > MOST_MATCHES ? `; these are the first ${MOST_MATCHES}` : "";
  return `${count}${cut}. Under each layer is the node's community.`;
}

// Neither case nor accents matter.
function fold(text) {
  return text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
}

async function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const directory = await new Response(stream).json();
  directory.folded = directory.names.map(fold);
  directory.starts = [0];
  for (const n of directory.nStays) directory.starts.push(directory.starts.at(-1) + n);
  return directory;
}

// The name itself comes first, then names that begin with the query, then those that hold it.
function findNodes(directory, query) {
  const wanted = fold(query.trim());
  const tiers = [[], [], [], []];
  directory.folded.forEach((name, node) => {
    const place = name.indexOf(wanted);
    if (place < 0) return;
    tiers[directory.names[node] === query ? 0 : name === wanted ? 1 : place === 0 ? 2 : 3].push(node);
  });
  return tiers.flat();
}

function entry(directory, node) {
  const { layers, starts } = directory;
  const list = element("ul");
  for (let stay = starts[node]; stay < starts[node + 1]; stay++) {
    const first = directory.firstLayers[stay];
    const own = layers.slice(first, first + directory.nLayers[stay]);
    const isSpan = !directory.spellsLayers && own.length > 1;
    for (const title of isSpan ? [`${own[0]} to ${own.at(-1)}`] : own) {
      // A bare number could be taken for a community.
      const kind = /^\d+$/.test(own[0]) ? (isSpan ? "layers " : "layer ") : "";
      list.append(chip(directory, kind + title, directory.communities[stay]));
    }
  }
  return element("li", element("bdi", directory.names[node]), list);
}

function chip(directory, title, community) {
  const number = element("a", String(community));
  if (document.getElementById(`c${community}`)) number.href = `#c${community}`;
  const made = element("li", element("small", title), number);
  made.style.borderTopColor = directory.colours[community] ?? "";
  return made;
}
