"""What a detector adds besides noise: finding it, calibrating a camera, and repairing a tile."""
