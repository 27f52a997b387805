// Fetches the page again and changes only what differs, so that focus and scroll stay as they are.
document.addEventListener("DOMContentLoaded", () => {
  const main = document.querySelector("main");
  const live = document.getElementById("live");
  const stale = document.getElementById("stale");
  if (!live) return;

  // Hosted SQLite bills each row read. Once nobody is using the page, it may read FIRST_ROWS at its
  // usual pace and then ROWS_A_DAY, which together are under a tenth of Cloudflare's Free plan.
  const [FIRST_ROWS, ROWS_A_DAY] = [100_000, 300_000];
  const [ATTENDED_FOR, DAY] = [60_000, 86_400_000];
  // While output is followed, the service polls its store about ten times between refreshes.
  const ROWS_TO_FOLLOW = 500;
  const rowsEach = () => {
    const rows = Number(main.dataset.rows);
    return rows > 0 && main.querySelector("[data-following]") ? rows + ROWS_TO_FOLLOW : rows;
  };
  let countedSince = performance.now();
  let rowsRead = rowsEach();
  let attendedUntil = 0;
  let isIdle = false;
  let pointer = "";

  let timer;
  let isStopped = false;
  let isLoading = false;
  let shownAt = new Date();

  const nameOf = (element) => element?.getAttribute("id") ?? element?.nodeName;
  // Text goes with the element before it, so that nothing has to move when that one comes or goes.
  const keyOf = (node) =>
    node.nodeType === Node.ELEMENT_NODE
      ? nameOf(node)
      : `after ${nameOf(node.previousElementSibling)}`;
  const isTouched = (form) =>
    form.contains(document.activeElement) ||
    [...form.querySelectorAll("input, textarea")].some(
      (each) => each.value !== each.defaultValue,
    ) ||
    [...form.querySelectorAll("select")].some((each) => each.dataset.changed);

  function patch(old, fresh) {
    if (old.isEqualNode(fresh)) return;
    if (old.nodeType !== Node.ELEMENT_NODE) {
      old.nodeValue = fresh.nodeValue;
      return;
    }
    if (old.hasAttribute("data-own")) return;
    if (old.hasAttribute("data-keep") && isTouched(old)) return;
    for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
      const value = fresh.getAttribute(name);
      if (name === "open" || value === old.getAttribute(name)) continue;
      if (value === null) old.removeAttribute(name);
      else old.setAttribute(name, value);
    }
    const spare = Map.groupBy(old.childNodes, keyOf);
    const children = [...fresh.childNodes].map((child) => {
      const match = spare.get(keyOf(child))?.shift();
      if (match) patch(match, child);
      return match ?? child;
    });
    for (const gone of [...spare.values()].flat()) gone.remove();
    let next = old.firstChild;
    for (const child of children) {
      if (child === next) next = next.nextSibling;
      else old.insertBefore(child, next);
    }
  }

  // Someone is copying text, reading a question, or choosing rows.
  const isInUse = () =>
    main.querySelector(":popover-open, .pick :checked") ||
    (!getSelection().isCollapsed && getSelection().containsNode(main, true));

  function show(label, ...problem) {
    live.textContent = label;
    live.dataset.state = label.toLowerCase();
    stale.hidden = problem.length === 0;
    stale.replaceChildren(...problem);
    main.dispatchEvent(new CustomEvent("shown", { detail: { isLive: label === "Live" } }));
  }

  const since = () => `This page is from ${shownAt.toLocaleTimeString()}.`;

  /** Returns how long the service asks us to wait. */
  async function load() {
    const response = await fetch(location.href, {
      headers: { "X-Millrace-Refresh": "1" },
      redirect: "manual",
      signal: AbortSignal.timeout(40_000),
    });
    if (response.type === "opaqueredirect") {
      const link = Object.assign(document.createElement("a"), { textContent: "Sign in again" });
      link.href = location.pathname + location.search;
      isStopped = true;
      show("Stale", `Your session has ended. ${since()} `, link);
      return 0;
    }
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.getElementById("main");
    if (!response.ok || !fresh) {
      const why = page.getElementById("problem")?.textContent;
      show("Stale", `${why ?? `The service answered ${response.status}.`} ${since()}`);
    } else if (!isStopped && !isInUse()) {
      const focused = document.activeElement;
      patch(main, fresh);
      // A row that has moved loses the focus.
      if (focused !== document.activeElement) focused.focus({ preventScroll: true });
      document.title = page.title;
      shownAt = new Date();
      show("Live");
    }
    return Number(response.headers.get("Retry-After")) * 1000 || 0;
  }

  function plan(wait = 0) {
    clearTimeout(timer);
    timer = setTimeout(refresh, Math.max(Number(main.dataset.refresh), wait));
  }

  async function refresh() {
    if (isStopped || isLoading || document.hidden) return;
    if (isInUse()) {
      if (stale.hidden) show("Held");
      plan();
      return;
    }
    const start = performance.now();
    const allowed = FIRST_ROWS + (ROWS_A_DAY * (start - countedSince)) / DAY;
    isIdle = start >= attendedUntil && rowsRead + rowsEach() > allowed;
    if (isIdle) {
      if (stale.hidden) show(`As of ${shownAt.toLocaleTimeString()}`);
      plan();
      return;
    }
    rowsRead += rowsEach();
    isLoading = true;
    const wait = await load().catch(() => {
      show("Stale", `The service cannot be reached. ${since()} Still trying.`);
      return 0;
    });
    isLoading = false;
    // A store that is struggling is asked less often.
    plan(Math.max(wait, Math.min(60_000, 5 * (performance.now() - start))));
  }

  function noteUse() {
    countedSince = performance.now();
    attendedUntil = countedSince + ATTENDED_FOR;
    rowsRead = 0;
    if (isIdle) refresh();
  }

  for (const name of ["pointerdown", "keydown", "wheel"]) {
    addEventListener(name, noteUse, { capture: true, passive: true });
  }
  addEventListener("pointermove", ({ screenX, screenY }) => {
    // A browser may report a move when the page has changed under a pointer at rest.
    if (pointer !== `${screenX} ${screenY}`) noteUse();
    pointer = `${screenX} ${screenY}`;
  });
  live.addEventListener("click", () => {
    isStopped = !isStopped;
    show(isStopped ? "Stopped" : "Live");
    refresh();
  });
  main.addEventListener("outdated", refresh);
  main.addEventListener("change", ({ target }) => {
    target.dataset.changed = "true";
  });
  document.addEventListener("visibilitychange", () => {
    if (!document.hidden) noteUse();
    refresh();
  });
  plan();
});
