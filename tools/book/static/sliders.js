// An explorer's controls choose among frames that were drawn when the book was built.
// A control's stops depend on the controls before it: each γ has a best α of its own.

for (const explorer of document.querySelectorAll(".explorer")) {
  const frames = JSON.parse(explorer.querySelector("script").textContent);
  const controls = [...explorer.querySelectorAll(".control :is(input, select)")];
  const picture = explorer.querySelector("img");
  const words = explorer.querySelector(".words p");
  const description = picture.alt.replace(words.textContent, "");

  const wanted = [...frames[0].values]; // what the reader last chose, even if it is no stop now
  const stops = [];
  let alongAlpha; // the frames that differ from the chosen one in α alone
  let lastAsked = 0;
  let lastShown = 0;

  const nearest = (values, target) =>
    values.includes(target)
      ? target
      : values.reduce((a, b) => (Math.abs(b - target) < Math.abs(a - target) ? b : a));

  const setControl = (control, values, value) => {
    if (control.type === "range") {
      const readout = String(Number(value.toFixed(3)));
      control.max = values.length - 1;
      control.value = values.indexOf(value);
      control.setAttribute("aria-valuetext", readout);
      control.nextElementSibling.textContent = readout;
    } else if (control.length === 0) {
      control.append(...values.map((text, index) => new Option(text, index, false, text === value)));
    }
  };

  const show = async (frame) => {
    const turn = ++lastAsked;
    const next = new Image();
    next.src = `${explorer.dataset.folder}/${frames.indexOf(frame)}.webp`;
    // The old picture stays until the new one is ready, and a late one never replaces a newer.
    const isReady = await next.decode().then(() => true, () => false);
    if (turn < lastShown) return;
    lastShown = turn;
    if (isReady) {
      picture.src = next.src;
      picture.alt = description + frame.words;
    }
    words.textContent = isReady ? frame.words : "The picture for this setting did not load.";
  };

  const choose = () => {
    let matching = frames;
    controls.forEach((control, k) => {
      stops[k] = [...new Set(matching.map((frame) => frame.values[k]))];
      if (control.type === "range") stops[k].sort((a, b) => a - b);
      const value = nearest(stops[k], wanted[k]);
      setControl(control, stops[k], value);
      alongAlpha = matching; // α is the last control
      matching = matching.filter((frame) => frame.values[k] === value);
    });
    return matching[0];
  };

  controls.forEach((control, k) => {
    control.addEventListener("input", () => {
      wanted[k] = stops[k][control.value];
      show(choose());
    });
  });
  for (const button of explorer.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      const frame = alongAlpha.find(({ buttons }) => buttons.includes(button.textContent));
      wanted[wanted.length - 1] = frame.values.at(-1);
      show(choose());
    });
  }
  choose();
}
