// Not a module: it has to run before the first paint, or a dark page would flash white.
{
  const root = document.documentElement;
  const systemDark = matchMedia("(prefers-color-scheme: dark)");
  const announce = () => document.dispatchEvent(new Event("themechange"));

  root.classList.add("scripted");
  if (localStorage.theme) root.dataset.theme = localStorage.theme;
  systemDark.addEventListener("change", announce);

  document.addEventListener("click", ({ target }) => {
    if (!target.closest("[data-switch-theme]")) return;
    const dark = root.dataset.theme ? root.dataset.theme === "dark" : systemDark.matches;
    localStorage.theme = root.dataset.theme = dark ? "light" : "dark";
    announce();
  });
}
