from tests.support.browser import accessibility_problems
from tests.support.viewer import mount, next_frame, open_bare_page, timeline_of


def show(page, timeline):
    open_bare_page(page)
    mount(page, "panels/timeline.js", "mountTimeline")
    page.evaluate("timeline => mounted.update(timeline)", timeline)


def test_running_batches_grow_and_a_lost_one_is_explained(page):
    timeline = timeline_of(3, 8)
    show(page, timeline)
    running = page.locator(".bars.paint-running")
    first = running.get_attribute("d")
    page.locator(f".bars.paint-running:not([d='{first}'])").wait_for(state="attached")
    assert "1 batch on <b>desk-1" in page.locator(".notice").inner_text()
    assert accessibility_problems(page) == []

    last = timeline["stages"][-1]
    for batch in last["batches"]:
        batch.update(state="solved", finished=timeline["now"])
    page.evaluate("news => mounted.update(news)", {"now": timeline["now"], "stages": [last]})
    assert running.count() == 0
    assert page.locator("summary").inner_text() == "3 stages, 24 batches"


def test_every_batch_of_a_long_job_can_be_reached(page):
    show(page, timeline_of(500, 20))

    def bars():
        next_frame(page)
        return page.evaluate(
            """[...document.querySelectorAll(".bars")]
                .reduce((sum, path) => sum + path.getAttribute("d").split("M").length - 1, 0)"""
        )

    assert bars() == 10_500
    page.locator(".gantt").focus()
    for key in ["+"] * 10 + ["ArrowDown", "ArrowDown", "ArrowRight"]:
        page.keyboard.press(key)
    assert page.locator(".gantt-readout").inner_text() == "<b>desk-0: Taxon 0, item 5, took 0.9 s"
    assert bars() < 150


def test_scores_are_drawn_even_when_they_never_change(page):
    open_bare_page(page)
    mount(page, "panels/score.js", "mountScoreChart", {"scoreName": "log-likelihood"})
    page.evaluate("mounted.update([[0, -5710.55], [90, -5710.55]])")
    label = "Log-likelihood after each stage: from -5,710.55 at 0 s to -5,710.55 at 1 min 30 s"
    assert page.get_by_role("img").get_attribute("aria-label") == label
    assert page.locator(".line").evaluate("line => line.getBBox().width") > 500
