"""One module or package for each format. Each loads its library only when it is used."""
