// A panel for each connection that the user has opened.

import { brief, element, request, setText } from "./dom.js";
import { PICTURES, picturesFor } from "./pictures.js";

const MOST_OPEN = 8;
const ITEMS = 2048;

class Tap {
  constructor(connection, close) {
    this.connection = connection;
    this.state = {};
    this.choice = element("select", { "aria-label": `Picture of ${connection.from}` });
    this.plot = element("div", { class: "plot", role: "img" });
    this.tags = element("p", { class: "note" }, "Nothing has flowed here yet.");
    const button = element("button", { "aria-label": `Close ${connection.from}` }, "×");
    const header = element("header", {}, element("h2", {}, connection.from), this.choice, button);
    this.node = element("section", { class: "tap", "data-from": connection.from }, header, this.plot, this.tags);
    button.onclick = close;
    this.choice.onchange = () => this.draw();
  }

  async refresh() {
    try {
      const frame = await request(`api/tap/${encodeURIComponent(this.connection.from)}?items=${ITEMS}`);
      if (!frame.data.length) return;
      const isNew = frame.tags.index !== this.frame?.tags.index;
      this.frame = { ...frame, isNew, isComplex: frame.dtype.startsWith("complex"), meaning: this.connection.meaning };
      this.draw();
    } catch (error) {
      if (!this.frame) setText(this.tags, error.status ? error.message : "The graph has ended.");
    }
  }

  draw() {
    if (!this.frame || !this.node.isConnected) return;
    if (!this.choice.length) this.choice.append(...picturesFor(this.frame, this.connection).map((name) => new Option(name)));
    this.plot.setAttribute("aria-label", `${this.choice.value} of ${this.connection.from}`);
    PICTURES[this.choice.value](this.plot, this.frame, this.state);
    this.frame.isNew = false;
    const tags = Object.entries(this.frame.tags).map(([name, value]) => `${name} ${brief(value)}`);
    setText(this.tags, [`${this.frame.length} × ${this.frame.dtype}`, ...tags].join(" · "));
  }
}

export class TapsView {
  constructor(onChange) {
    this.root = document.querySelector("#taps");
    this.open = new Map();
    this.onChange = onChange;
  }

  toggle(connection) {
    if (this.open.has(connection.from)) return this.close(connection.from);
    if (this.open.size === MOST_OPEN) this.close(this.open.keys().next().value);
    const tap = new Tap(connection, () => this.close(connection.from));
    this.open.set(connection.from, tap);
    this.root.append(tap.node);
    this.onChange(this.open);
    tap.node.scrollIntoView({ block: "nearest" });
    this.draw();
    tap.refresh();
  }

  close(output) {
    const tap = this.open.get(output);
    Plotly.purge(tap.plot);
    tap.node.remove();
    this.open.delete(output);
    this.draw();
    this.onChange(this.open);
  }

  refresh() {
    return Promise.all([...this.open.values()].map((tap) => tap.refresh()));
  }

  draw() {
    for (const tap of this.open.values()) tap.draw();
  }
}
