"""OME-XML to our metadata and back, through ome-types, which is loaded only when it is used."""
