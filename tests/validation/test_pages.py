from validation.pages import fill


def test_filling_an_empty_block_leaves_the_next_one_alone(tmp_path):
    page, rest = tmp_path / "page.md", "<!-- end -->\nProse.\n<!-- b -->\n<!-- end -->\n"
    page.write_text(f"<!-- a -->\n{rest}")
    fill(page, "a", "table")
    assert page.read_text() == f"<!-- a -->\ntable\n{rest}"
