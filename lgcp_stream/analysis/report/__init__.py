"""The HTML report of a store."""

from lgcp_stream.analysis.report.page import write_report

__all__ = ["write_report"]
