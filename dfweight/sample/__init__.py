"""The stacked sample: frames, domains, strata, PSUs, and the design variance."""
