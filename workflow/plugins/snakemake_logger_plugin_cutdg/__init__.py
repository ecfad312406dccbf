"""A Snakemake logger plugin that hands the terminal's share of the log to `cutdg reproduce`."""

import logging

from snakemake_interface_logger_plugins.base import LogHandlerBase

from cutdg.commands.progress import LOGGER


class LogHandler(LogHandlerBase):
    writes_to_stream = True  # so Snakemake prints nothing itself; its log file stays complete
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def emit(self, record: logging.LogRecord) -> None:
        record.text = self.format(record)
        LOGGER.handle(record)
