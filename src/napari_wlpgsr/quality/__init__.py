"""What can be said of a result without a truth. The pipeline is a black box here."""
