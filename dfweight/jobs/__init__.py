"""One module for each command: runs the packages in order and publishes the files."""
