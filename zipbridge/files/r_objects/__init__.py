"""R's serialised objects: their bytes, and the column classes that are read and written."""
