"""The self-contained HTML page of a run or a sweep."""

from codedcast.testbed.html.run_page import write_run_page

__all__ = ["write_run_page"]
