"""Monte Carlo studies: populations, sampling designs, runs and their summaries."""
