"""Series in time order: views of each entity's past, and calibration that rolls with the stream."""
