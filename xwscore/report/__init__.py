"""One self-contained HTML page from a score file."""

from xwscore.report.page import write_report

__all__ = ["write_report"]
