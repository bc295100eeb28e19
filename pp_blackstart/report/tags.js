// Finds room for the tags on the map. All measures are in pixels.
"use strict";

// Each tag has a `text` and a point `at`. Returns those that are shown, each with the `shift` of its middle from there.
// A tag that finds no room is left out, unless it is to be shown `always`. `marks` are points that are better not hidden.
function placeTags(tags, marks, width, height) {
  const [letterWidth, halfHeight, markRadius] = [6.6, 10, 7];
  const sides = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
  const gaps = [9, 24, 42];
  const boxAround = ([x, y]) => ({ x, y, halfWidth: markRadius, halfHeight: markRadius });
  const overlaps = (a, b) => Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;
  const isInView = (box) => box.x >= box.halfWidth && box.x <= width - box.halfWidth && box.y >= box.halfHeight && box.y <= height - box.halfHeight;

  const visible = tags.filter(({ at: [x, y] }) => x >= 0 && x <= width && y >= 0 && y <= height);
  const [taken, minor] = [visible.map((tag) => boxAround(tag.at)), marks.map(boxAround)];
  const clashes = (box) => taken.filter((other) => overlaps(box, other)).length + !isInView(box);
  // Any number of hidden marks is better than one hidden tag.
  const cost = (box) => clashes(box) * (minor.length + 1) + minor.filter((mark) => overlaps(box, mark)).length;

  return visible.flatMap((tag) => {
    const halfWidth = (letterWidth * tag.text.length) / 2 + 3;
    const places = gaps.flatMap((gap) => sides.map(([across, down]) => {
      const shift = [across * (halfWidth + gap), down * (halfHeight + gap)];
      const box = { x: tag.at[0] + shift[0], y: tag.at[1] + shift[1], halfWidth, halfHeight };
      return { shift, box, cost: cost(box) };
    }));
    const best = places.reduce((a, b) => (b.cost < a.cost ? b : a));
    if (clashes(best.box) && !tag.always) return [];
    taken.push(best.box);
    return [{ ...tag, shift: best.shift }];
  });
}
