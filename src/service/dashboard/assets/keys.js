// Shortcuts, and the small comforts that forms and times can do without.
{
  let isGoing = false;

  const moveRow = (by) => {
    const rows = [...document.querySelectorAll("tbody tr, .groups > li, .timeline > li")];
    const at = rows.findIndex((row) => row.contains(document.activeElement));
    rows[Math.max(0, at + by)]?.querySelector("a, summary, button")?.focus();
  };

  document.addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (target.closest("input, textarea, select, [popover]")) return;
    const wasGoing = isGoing;
    isGoing = key === "g" && !wasGoing;
    const search = document.querySelector("input[type=search]");
    if (wasGoing) document.querySelector(`[data-key="${CSS.escape(key)}"]`)?.click();
    else if (key === "j" || key === "k") moveRow(key === "j" ? 1 : -1);
    else if (key === "/" && search) {
      event.preventDefault();
      search.focus();
    }
  });

  // A double click must not enqueue twice. It wears off, since a request can be abandoned.
  const sentAt = new WeakMap();
  document.addEventListener("submit", (event) => {
    const { target: form, timeStamp } = event;
    if (form.getAttribute("method") !== "post") return;
    if (timeStamp - (sentAt.get(form) ?? -Infinity) < 5000) event.preventDefault();
    else sentAt.set(form, timeStamp);
  });

  document.addEventListener("mouseover", ({ target }) => {
    if (target.localName !== "time" || target.title.includes("\n")) return;
    target.title += `\n${new Date(target.dateTime).toLocaleString([], { timeZoneName: "short" })}`;
  });
}
