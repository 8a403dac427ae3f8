// Replaces the page by what is wrong with the layout of each of its frames, as JSON.

// Lines of text touch, and a letter's box is a little taller than a tight line.
const SLACK = 3;

function linesOfText(page) {
  const lines = [], range = page.createRange();
  const walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, text = node.data.trim();
    range.selectNodeContents(node);
    for (const box of text ? range.getClientRects() : []) {
      if (box.width > 0) lines.push({ node, text, box });
    }
  }
  return lines;
}

function overlaps(lines) {
  const found = [];
  lines.sort((a, b) => a.box.top - b.box.top);
  lines.forEach((a, i) => {
    for (let j = i + 1; j < lines.length && lines[j].box.top < a.box.bottom - SLACK; j++) {
      const b = lines[j];
      const shared = Math.min(a.box.right, b.box.right) - Math.max(a.box.left, b.box.left);
      if (shared > 0.5) found.push([a.text, b.text]);
    }
  });
  return found;
}

function inspect(frame) {
  const page = frame.contentDocument, width = frame.clientWidth;
  page.querySelectorAll("details").forEach((details) => (details.open = true));
  const lines = linesOfText(page), all = [...page.querySelectorAll("body *")];
  const beyond = (box, left, right) => box.left < left - 0.5 || box.right > right + 0.5;
  const outsideItsCell = ({ node, box }) => {
    const cell = node.parentElement.closest("td, th")?.getBoundingClientRect();
    return cell && beyond(box, cell.left, cell.right);
  };
  const scrolls = (one) =>
    frame.contentWindow.getComputedStyle(one).overflowX !== "visible" &&
    one.scrollWidth > one.clientWidth + 1;
  return {
    clipped: [
      ...all.filter((one) => scrolls(one) || beyond(one.getBoundingClientRect(), 0, width)),
      ...lines
        .filter((line) => beyond(line.box, 0, width) || outsideItsCell(line))
        .map((line) => line.node.parentElement),
    ].map((one) => one.outerHTML.slice(0, 80)),
    overlaps: overlaps(lines),
    broken: [...page.images].filter((image) => !image.naturalWidth).map((image) => image.alt),
    cells: [...page.querySelectorAll("tbody td")].filter((cell) => cell.offsetWidth).length,
    tags: [...new Set(all.map((one) => one.localName))],
    text: page.body.innerText,
  };
}

addEventListener("load", () => {
  const output = document.createElement("output");
  output.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(inspect));
  document.body.replaceChildren(output);
});
