// The page's look for plotly.js. It reads labels as markup, so it is given no name from a graph or from the air.

export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function draw(node, traces, x, y) {
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 4 },
    gridcolor: colour("line"),
    zerolinecolor: colour("line"),
    ...rest,
  });
  const layout = {
    width: node.clientWidth,
    height: node.clientHeight,
    margin: { l: 54, r: 10, t: 10, b: 40 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("soft"), size: 12, family: "system-ui, sans-serif" },
    showlegend: false,
    bargap: 0.05,
    xaxis: axis(x),
    yaxis: axis(y),
  };
  Plotly.react(node, traces, layout, { staticPlot: true });
}
