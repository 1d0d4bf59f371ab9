import sys

from benchmarks import anisotropy, campaigns, choices, clusters, lattices, limits, single_spin

BENCHMARKS = {
    "cost": single_spin.cost_against_baseline,
    "field": single_spin.cost_in_a_field,
    "memory": single_spin.largest_sizes,
    "dense": single_spin.cost_of_dense_curves,
    "entropy": single_spin.cost_of_the_entropy,
    "clusters": clusters.against_the_textbook,
    "observables": clusters.against_directed_loops,
    "alps": lattices.against_alps,
    "square": lattices.square_against_alps,
    "scaling": lattices.scaling_with_volume,
    "sites": lattices.written_in_other_ways,
    "general": anisotropy.against_general_loops,
    "xxz": anisotropy.across_the_xxz_model,
    "auto": choices.against_the_other_loops,
    "start": campaigns.start_up,
    "balance": campaigns.balance,
    "points": campaigns.many_points,
    "chains": campaigns.many_chains,
    "samples": campaigns.many_samples,
    "scheduler": campaigns.simulated_cluster,
    "exchange": campaigns.large_exchange,
    "limits": limits.at_the_limits,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"no benchmark {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}: {BENCHMARKS[name].__doc__}", flush=True)
    BENCHMARKS[name]()
