// This runs before the page is drawn, so that it never flashes in the other theme.
{
  const KEY = "millrace-theme";
  const root = document.documentElement;
  const system = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  // A browser that blocks storage throws.
  const stored = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };

  root.classList.add("has-script");
  root.dataset.theme = stored((storage) => storage.getItem(KEY)) ?? "";
  document.addEventListener("click", ({ target }) => {
    if (target.id !== "theme") return;
    const theme = (root.dataset.theme || system()) === "dark" ? "light" : "dark";
    root.dataset.theme = theme === system() ? "" : theme;
    stored((storage) => storage.setItem(KEY, root.dataset.theme));
  });
}
