"use strict";
// The interactive view's controls.

async function startView(root) {
  const scene = await unpackScene(JSON.parse(document.getElementById("scene").textContent));
  const input = (name) => root.querySelector(`[name=${name}]`);
  const plot = root.querySelector(".plot"), chart = root.querySelector(".profile");
  const isFlat = scene.dimension === 2;
  const config = {
    displaylogo: false, doubleClick: false, showTips: false, typesetMath: false, displayModeBar: true,
    modeBarButtons: [isFlat ? ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "toImage"] : ["tableRotation", "orbitRotation", "pan3d", "zoom3d", "toImage"]],
  };
  const common = { showlegend: false, hovermode: "closest", hoverlabel: { bgcolor: "#fff", align: "left", font: { color: "#1c2430" } } };
  let viewpoint = {}, at = scene.cut.at ?? scene.high[scene.cut.axis], isDrawing = false, isStale = false;

  scene.fields.forEach((field, k) => input("field").add(new Option(field.title, k)));
  scene.marks.forEach((mark, k) => input("mark").add(new Option(nameOf(mark), k)));
  scene.low.forEach((_, k) => input("axis").add(new Option(AXES[k], k, false, k === scene.cut.axis)));
  const axis = () => Number(input("axis").value);
  const span = () => scene.high[axis()] - scene.low[axis()];

  function choices() {
    const isFlipped = Boolean(input("flip")?.checked), [low, high] = [scene.low[axis()], scene.high[axis()]];
    // A hair off, so that the cut does not run along facets. At the far end of a solid it leaves the body whole.
    const hair = 1e-6 * span(), isWhole = !isFlat && input("body").checked && (isFlipped ? at <= low : at >= high);
    const place = isWhole ? at + (isFlipped ? -hair : hair) : Math.min(Math.max(at - hair, low + hair), high - hair);
    return {
      ...viewpoint, field: scene.fields[input("field").value], mark: scene.marks[input("mark").value],
      cut: { axis: axis(), at: place, isFlipped },
      hasMesh: input("mesh").checked, hasBody: input("body")?.checked, hasNames: input("names").checked,
    };
  }

  async function draw() {
    const choice = choices(), isNarrow = plot.clientWidth < 560;
    if (scene.film) {
      showFrame(scene, Number(input("time").value));
      root.querySelector(".time").hidden = !choice.field.isInTime;
      input("now").value = input("time").ariaValueText = `t = ${scene.film.times[scene.film.frame]}`;
    }
    input("cut").value = (at - scene.low[axis()]) / span();
    input("place").value = `= ${Number(at.toPrecision(4 + Math.max(0, Math.ceil(Math.log10(Math.abs(at) / span() || 1)))))} ${scene.lengthUnit}`.trim();
    const shape = isFlat ? (scene.high[1] - scene.low[1]) / (scene.high[0] - scene.low[0]) : 1;
    plot.style.height = `${Math.round(Math.min(Math.max(shape * (plot.clientWidth - 100) + 130, 260), 600))}px`;
    const size = [plot.clientWidth, plot.clientHeight];
    const { data, layout } = (isFlat ? flatPicture : solidPicture)(scene, choice, size, isNarrow);
    await Plotly.react(plot, data, { ...common, ...layout, width: size[0], height: size[1] }, config);
    if (!isFlat) return;
    chart.hidden = root.querySelector(".cut").hidden = !hasProfile(choice.field);
    if (chart.hidden) return;
    const line = profile(scene, choice);
    await Plotly.react(chart, line.data, { ...common, ...line.layout, width: size[0], height: 200 }, { displayModeBar: false, showTips: false });
  }

  // A slider sends changes faster than a large body is drawn; only the last one matters.
  async function redraw() {
    isStale = true;
    root.dataset.state = "drawing";
    if (isDrawing) return;
    isDrawing = true;
    try {
      while (isStale) {
        await new Promise((resume) => setTimeout(resume));
        isStale = false;
        await draw();
      }
      root.dataset.state = "ready";
    } finally {
      isDrawing = false;
    }
  }

  root.querySelector(".controls").addEventListener("input", ({ target }) => {
    const mark = scene.marks[input("mark").value];
    if (target.name === "cut") at = target.value >= 1 ? scene.high[axis()] : scene.low[axis()] + target.value * span();
    if (target.name === "axis") at = scene.low[axis()] + span() / 2;
    if (!isFlat && ["axis", "flip"].includes(target.name)) viewpoint = {};
    if (mark && ["mark", "axis"].includes(target.name)) at = mark.position[axis()];
    redraw();
  });
  const reset = () => ((viewpoint = {}), redraw());
  input("reset").addEventListener("click", reset);
  let width = plot.clientWidth;
  addEventListener("resize", () => width !== plot.clientWidth && ((width = plot.clientWidth), redraw()));

  await redraw();
  plot.on("plotly_doubleclick", () => isFlat && reset());
  plot.on("plotly_relayout", (change) => {
    if (change["scene.camera"]) viewpoint = { camera: change["scene.camera"] };
    if (isFlat && Object.keys(change).some((key) => key.includes("axis.range"))) {
      viewpoint = { ranges: [plot.layout.xaxis.range, plot.layout.yaxis.range].map((range) => [...range]) };
      redraw();
    }
  });
}

startView(document.getElementById("view")).catch((error) => {
  document.querySelector("#view .plot").textContent = `This browser cannot show the view: ${error}`;
  throw error;
});
