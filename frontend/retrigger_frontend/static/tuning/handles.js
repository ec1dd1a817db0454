// A threshold line over a plot, moved by pointer or keyboard. Plotly's own editable shapes report
// only when released, and can be tilted.
import { element } from "../ui.js";

const KEY_STEPS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 };

/** The plotting area within the plot, and conversions between values and pixels on its axes. */
function frameOf(plot) {
  const { xaxis, yaxis } = plot._fullLayout;
  const scale = (axis) => ({
    start: axis._offset,
    length: axis._length,
    pixel: (value) => Math.min(Math.max(axis.c2p(Math.max(value, 1e-3)), 0), axis._length),
    value: (pixel) => axis.p2c(Math.min(Math.max(pixel, 0), axis._length)),
  });
  return { x: scale(xaxis), y: scale(yaxis) };
}

function place(node, box) {
  for (const [side, pixels] of Object.entries(box)) node.style[side] = `${pixels}px`;
}

/** Returns a function that puts the line where `read()` says. `write` is told of every move. */
export function addHandle(plot, direction, label, read, write) {
  const tag = element("span");
  const handle = element("div", { className: `handle ${direction}`, role: "slider", tabIndex: 0, ariaLabel: label }, tag);
  plot.after(handle);

  let grip = 0;
  const pixelOf = (event) => {
    const box = plot.getBoundingClientRect();
    return (direction === "x" ? event.clientX - box.left : event.clientY - box.top) - frameOf(plot)[direction].start;
  };
  handle.onpointerdown = (event) => {
    handle.setPointerCapture(event.pointerId);
    grip = pixelOf(event) - frameOf(plot)[direction].pixel(read());
  };
  handle.onpointermove = (event) => {
    if (handle.hasPointerCapture(event.pointerId)) write(frameOf(plot)[direction].value(pixelOf(event) - grip));
  };
  handle.onkeydown = (event) => {
    if (!KEY_STEPS[event.key]) return;
    event.preventDefault();
    write(read() + KEY_STEPS[event.key] * (event.shiftKey ? 0.01 : 0.1));
  };

  return () => {
    const { x, y } = frameOf(plot);
    const value = read();
    tag.textContent = `${label} ${value.toFixed(2)}`;
    handle.ariaValueNow = value;
    if (direction === "x") place(handle, { left: x.start + x.pixel(value), top: y.start, height: y.length });
    else place(handle, { top: y.start + y.pixel(value), left: x.start, width: x.length });
  };
}

/** The same for the shading above and to the right of two values. */
export function addCorner(plot, readX, readY) {
  const corner = element("div", { className: "corner" });
  plot.after(corner);
  return () => {
    const { x, y } = frameOf(plot);
    const left = x.pixel(readX());
    place(corner, { left: x.start + left, width: x.length - left, top: y.start, height: y.pixel(readY()) });
  };
}
