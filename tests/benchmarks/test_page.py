from xml.etree import ElementTree

from benchmarks import page, plots


def test_new_rows_replace_their_own_and_leave_the_rest_of_the_page():
    def row(data, ratio):
        return {"case": f"ml/fast/{data}", "time_ratio": ratio, "score": -9.0, "peer_score": -19.0}

    first = page.with_rows("Before\n\n<!-- ml/fast -->\n\nAfter\n", [row("a", 1.0), row("b", 2.0)])
    second = page.with_rows(first, [row("a", 0.1), {"case": "new/topic/c", "same": True}])
    tables = page.tables(second)
    assert [cells["time ratio"] for cells in tables["ml/fast"].values()] == ["0.1", "2"]
    assert tables["new/topic"] == {"c": {"same": "yes"}}
    assert second.startswith("Before\n") and "|\n\nAfter\n" in second
    plot = ElementTree.fromstring(plots.time_against_quality({"fast": tables["ml/fast"]}))
    faster, slower = (float(dot.get("cx")) for dot in plot.iterfind("{*}circle"))
    assert faster < slower
