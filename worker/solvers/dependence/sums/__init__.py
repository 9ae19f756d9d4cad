"""The range of a risk measure of a sum of risks, over all their couplings."""
