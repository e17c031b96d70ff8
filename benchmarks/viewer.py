"""How long the tree viewer and the timeline take to draw in Chromium, on simulated input."""

from statistics import median

from benchmarks.harness import Bench
from tests.support.browser import chromium, strict_page
from tests.support.viewer import mount, open_bare_page, random_newick, timeline_of

_PAINTED = "await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));"
_OPEN_TREE = f"""async (newick) => {{
    const start = performance.now();
    (await import("/viewer/index.js")).mountViewer(document.getElementById("mount"), {{ newick }});
    {_PAINTED}
    return performance.now() - start;
}}"""
_SHOW_TIMELINE = f"""async (timeline) => {{
    const start = performance.now();
    mounted.update(timeline);
    {_PAINTED}
    return performance.now() - start;
}}"""
_PAN = """async () => {
    const surface = document.querySelector("[role=application]");
    const frames = [];
    for (let frame = 0; frame <= 60; frame++) {
        const at = { pointerId: 1, clientX: 700 - 3 * frame, clientY: 600 - 8 * frame };
        surface.dispatchEvent(new PointerEvent(frame ? "pointermove" : "pointerdown", at));
        frames.push(await new Promise(requestAnimationFrame));
    }
    surface.dispatchEvent(new PointerEvent("pointercancel", { pointerId: 1 }));
    return frames.slice(1).map((time, index) => time - frames[index]);
}"""


def _frames(intervals: list[float]) -> dict[str, float]:
    return {"median_frame_ms": round(median(intervals)), "longest_frame_ms": round(max(intervals))}


def measure(bench: Bench) -> None:
    """Opening includes loading the modules. Frames are those of a drag, two zoom steps in."""
    trees = {
        "500": random_newick(500),
        "14000": random_newick(14_000),
        "14000-ladder": random_newick(14_000, ladder=True),
    }
    with chromium() as browser:
        for name, newick in trees.items():
            if not bench.wants(f"viewer/tree/{name}"):
                continue
            with strict_page(browser) as page:
                open_bare_page(page)
                opening = round(page.evaluate(_OPEN_TREE, newick))
                for shape in ("Rectangular", "Circular", "Unrooted"):
                    for button in (shape, "Zoom in", "Zoom in"):
                        page.get_by_role("button", name=button).click()
                    page.wait_for_timeout(1000)
                    figures = _frames(page.evaluate(_PAN))
                    bench.record(f"viewer/tree/{name} {shape.lower()}", open_ms=opening, **figures)
        if bench.wants(case := "viewer/timeline/500 stages, 10000 batches"):
            with strict_page(browser) as page:
                open_bare_page(page)
                mount(page, "panels/timeline.js", "mountTimeline")
                drawing = page.evaluate(_SHOW_TIMELINE, timeline_of(500, 20))
                bench.record(case, draw_ms=round(drawing))
