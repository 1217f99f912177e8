"""Writing the whole ledger to a file, and loading it again on any server."""
