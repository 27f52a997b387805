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
    if (target.closest("input:not([type=checkbox]), textarea, select, [popover]")) return;
    const wasGoing = isGoing;
    isGoing = key === "g" && !wasGoing;
    const search = document.querySelector("input[type=search]");
    if (wasGoing) document.querySelector(`[data-key="${CSS.escape(key)}"]`)?.click();
    else if (key === "j" || key === "k") moveRow(key === "j" ? 1 : -1);
    else if (key === "x") target.closest("tr")?.querySelector(".pick input")?.click();
    else if (key === "/" && search) {
      event.preventDefault();
      search.focus();
    }
  });

  document.addEventListener("change", ({ target }) => {
    if (!target.matches(".pick input")) return;
    const all = document.getElementById("choose-all");
    const boxes = [...document.querySelectorAll("td.pick input")];
    if (target === all) for (const box of boxes) box.checked = all.checked;
    all.checked = boxes.every((box) => box.checked);
    all.indeterminate = !all.checked && boxes.some((box) => box.checked);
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
