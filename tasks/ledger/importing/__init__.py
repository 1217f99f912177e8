"""Bringing a source's funds into the ledger, month after month. `load` leads through the steps."""

from tasks.ledger.importing.load import import_file, import_list
from tasks.ledger.importing.summary import ImportOptions, ImportSummary, Origin

__all__ = ["ImportOptions", "ImportSummary", "Origin", "import_file", "import_list"]
