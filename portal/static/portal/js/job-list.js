// Keeps the states in the list current while any job on the page is still going.

const REFRESH_MS = 3000;

async function refresh() {
  const response = document.hidden ? null : await fetch(location.href).catch(() => null);
  if (response?.ok) {
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const standing of fresh.querySelectorAll(".standing")) {
      const shown = document.getElementById(standing.id);
      if (!shown) continue;
      shown.parentElement.firstElementChild.disabled = standing.parentElement.firstElementChild.disabled;
      shown.replaceWith(standing);
    }
  }
  schedule();
}

function schedule() {
  if (document.querySelector("[data-state=queued], [data-state=running]")) setTimeout(refresh, REFRESH_MS);
}

schedule();
