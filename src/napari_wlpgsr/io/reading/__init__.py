"""One reader for each format. Each opens a file as scenes whose pixels are read on demand."""
