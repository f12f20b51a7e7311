"""The live preview of the part in view, and the trace under the cursor."""
