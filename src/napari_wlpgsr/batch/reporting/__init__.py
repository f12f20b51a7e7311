"""The report file of a batch. Its forms are described in docs/records.md."""
