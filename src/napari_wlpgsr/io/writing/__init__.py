"""One writer for each format. Each makes an empty output, and fills it in any order."""
