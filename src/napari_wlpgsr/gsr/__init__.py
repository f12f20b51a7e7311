"""The parts of the paper: matching, group PCA, GST and aggregation, on white unit noise."""
