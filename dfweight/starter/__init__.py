"""`dfweight init`: a first config, from the user's files or from an example."""
