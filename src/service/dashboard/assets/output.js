// Adds to a job's output as it is emitted. It follows only while the page is live and the job may be emitting.
document.addEventListener("DOMContentLoaded", () => {
  const panel = document.querySelector("#output[data-url]");
  if (!panel) return;
  const main = document.querySelector("main");
  const pre = panel.querySelector("pre");
  const [live, earlier, more, cut] = ["live", "earlier", "more", "cut"].map((name) =>
    document.getElementById(`output-${name}`),
  );

  // In characters. A block counts as some, so that very many small ones are bounded too.
  const [LONGEST, KEPT, BLOCK] = [250_000, 200_000, 50];
  const weigh = (block) => BLOCK + block.textContent.length;
  const blocks = new Map([...pre.children].map((block) => [block.dataset.part, block]));
  let size = [...blocks.values()].reduce((sum, block) => sum + weigh(block), 0);
  let after = Number(panel.dataset.after);

  const markNow = () => document.getElementById("standing").dataset.run;
  const isActive = () => /^(running|ready)/.test(markNow());
  const isFinished = () => /^(succeeded|dead|cancelled)/.test(markNow());
  /** The job's mark when all of its output had been read. */
  let readAt = "more" in panel.dataset ? undefined : markNow();
  let openedAt;
  let source;
  let isQuiet = false;
  let isOver = "cut" in panel.dataset;
  const wasFinished = isFinished();
  let isAtEnd = !wasFinished;
  let willScroll = false;

  function drop(block) {
    size -= weigh(block);
    blocks.delete(block.dataset.part);
    block.remove();
  }

  // As `partsOf` does on the server.
  function add({ value, part, step, startsOver }) {
    const name = JSON.stringify(part);
    if (startsOver && blocks.has(name)) drop(blocks.get(name));
    if (!blocks.has(name)) {
      const block = pre.appendChild(document.createElement("span"));
      Object.assign(block.dataset, { part: name }, step !== undefined && { step });
      blocks.set(name, block);
      size += BLOCK;
    }
    const block = blocks.get(name);
    const node = block.lastChild ?? block.appendChild(new Text());
    const isMidLine = node.length > 0 && node.substringData(node.length - 1, 1) !== "\n";
    const text =
      typeof value === "string" ? value : `${isMidLine ? "\n" : ""}${JSON.stringify(value)}\n`;
    const shown = text.replace(
      /[\u202a-\u202e\u2066-\u2069]/g,
      (char) => `\\u${char.charCodeAt(0).toString(16)}`,
    );
    node.appendData(shown);
    size += shown.length;
  }

  function dropOldest() {
    earlier.hidden = false;
    for (const block of blocks.values()) {
      const excess = size - KEPT;
      if (weigh(block) > excess + BLOCK) {
        block.textContent = block.textContent.slice(excess);
        size -= excess;
        return;
      }
      drop(block);
      if (size <= KEPT) return;
    }
  }

  function scrollSoon() {
    if (willScroll) return;
    willScroll = true;
    requestAnimationFrame(() => {
      willScroll = false;
      if (isAtEnd) pre.scrollTop = pre.scrollHeight;
    });
  }

  function receive({ data }) {
    const chunk = JSON.parse(data);
    isQuiet = false;
    // The start of a job that had already finished stays in view, and the rest is a link away.
    if (size > KEPT && wasFinished && isFinished()) {
      isOver = true;
      more.hidden = false;
      more.querySelector("a").search = `?after=${after}`;
      return close();
    }
    add(chunk);
    after = chunk.offset;
    if (size > LONGEST) dropOldest();
    panel.hidden = false;
    more.hidden = true;
    scrollSoon();
  }

  function open() {
    openedAt = markNow();
    source = new EventSource(`${panel.dataset.url}?after=${after}`);
    source.addEventListener("message", receive);
    source.addEventListener("end", () => {
      close();
      more.hidden = true;
      if (isFinished()) readAt = markNow();
      else main.dispatchEvent(new Event("outdated"));
    });
    source.addEventListener("problem", ({ data }) => {
      const { code, detail } = JSON.parse(data);
      close();
      if (code !== "value_too_large") return;
      isOver = true;
      panel.hidden = cut.hidden = false;
      cut.textContent = detail;
    });
    // The next refresh connects again, from the last chunk shown.
    source.addEventListener("error", close);
    panel.toggleAttribute("data-following", true);
  }

  function close() {
    source?.close();
    source = undefined;
    live.hidden = true;
    panel.toggleAttribute("data-following", false);
  }

  function update(isLive) {
    if (!isLive || isOver || document.hidden) return close();
    // A job that is at rest has sent all it has once nothing has come between two refreshes.
    if (source?.readyState === EventSource.OPEN && isQuiet && openedAt === markNow())
      readAt = openedAt;
    if (!isActive() && readAt === markNow()) return close();
    if (source) openedAt = markNow();
    else open();
    isQuiet = true;
    live.hidden = !isActive();
  }

  // Only a move away from the end counts, since more text may arrive before a scroll is reported.
  let top = 0;
  pre.addEventListener("scroll", () => {
    if (pre.scrollHeight - pre.scrollTop - pre.clientHeight < 8) isAtEnd = true;
    else if (pre.scrollTop < top) isAtEnd = false;
    top = pre.scrollTop;
  });
  main.addEventListener("shown", ({ detail }) => update(detail.isLive));
  document.addEventListener("visibilitychange", () => document.hidden && close());
  update(true);
  scrollSoon();
});
