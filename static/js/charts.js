// Draws the figures that the server built. Plotly loads only on a page that has one.

const CONFIG = {
  displayModeBar: false,
  displaylogo: false,
  showSendToCloud: false,
  showTips: false,
  responsive: true,
};

let loading;

function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = "/static/vendor/plotly/plotly-basic.min.js";
    script.onload = () => resolve(window.Plotly);
    script.onerror = reject;
    document.head.append(script);
  });
  return loading;
}

export async function drawCharts() {
  for (const chart of document.querySelectorAll(".chart[data-figure]")) {
    const { data, layout } = JSON.parse(chart.dataset.figure);
    delete chart.dataset.figure;
    await (await loadPlotly()).react(chart, data, layout, CONFIG);
  }
}

// Paper is narrower than the screen, and a chart does not reflow by itself.
matchMedia("print").addEventListener("change", () => {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    window.Plotly.relayout(chart, { autosize: true });
  }
});
