// A field for each live variable, and a slider for those whose range can be guessed.

import { element, request, setText } from "./dom.js";

function sliderRange(name, value, stored) {
  if (typeof value !== "number") return null;
  if (/esn0|snr|_db$/i.test(name)) return { min: Math.round(value) - 8, max: Math.round(value) + 8, step: 0.1 };
  if (name !== "rate") return null;
  const rates = (stored?.curves ?? []).map((curve) => curve.k / stored.n);
  return { min: 0.05, max: rates.length ? Math.max(value, ...rates).toFixed(2) : 1, step: 0.01 };
}

class Control {
  constructor(name, value, stored) {
    const id = `variable-${name}`;
    const range = sliderRange(name, value, stored);
    this.name = name;
    this.waiting = null;
    this.isSending = false;
    this.field = element("input", { id, type: "text", "aria-describedby": `${id}-reason` });
    this.slider = range && element("input", { type: "range", "aria-label": `${name} slider`, ...range });
    this.reason = element("p", { id: `${id}-reason`, class: "refused", role: "alert" });
    const parts = [element("label", { for: id }, name), this.field, this.slider ?? element("span"), this.reason];
    this.node = element("div", { class: "control" }, ...parts);
    this.field.onchange = () => this.send(this.field.value);
    if (this.slider) this.slider.oninput = () => this.send((this.field.value = this.slider.value));
    this.show(value);
  }

  // While one value is on its way, only the latest of those that follow is kept.
  async send(text) {
    this.waiting = text;
    if (this.isSending) return;
    this.isSending = true;
    while (this.waiting !== null) {
      const body = JSON.stringify(this.waiting);
      this.waiting = null;
      try {
        await request(`api/variables/${encodeURIComponent(this.name)}`, { method: "PUT", body });
        setText(this.reason, "");
      } catch (error) {
        setText(this.reason, error.message);
      }
      this.field.setAttribute("aria-invalid", Boolean(this.reason.textContent));
    }
    this.isSending = false;
  }

  show(value) {
    const values = [value].flat();
    if (this.isSending || this.reason.textContent) return;
    if (document.activeElement !== this.field) this.field.value = values.join(",");
    if (this.slider && document.activeElement !== this.slider) this.slider.value = values[0];
  }
}

export class ControlsView {
  constructor(graph) {
    this.root = document.querySelector("#controls");
    this.controls = graph.live.map((name) => new Control(name, graph.variables[name], graph.stored));
    this.root.append(...this.controls.map((control) => control.node));
    this.root.hidden = !this.controls.length;
  }

  update(stats, isOver) {
    for (const control of this.controls) control.show(stats.variables[control.name]);
    for (const input of this.root.querySelectorAll("input")) input.disabled = isOver;
  }
}
