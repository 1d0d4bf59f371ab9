"""The paper's analysis: crossings of pairs of sizes, and their extrapolation."""
