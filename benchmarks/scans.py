"""Figure 10 of Bazzi et al. (2020): recovery over a grid of two couplings."""

import bigmlcd

STRENGTHS = [0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2]


def two_couplings():
    lines = [
        "**Mean NMI of the layers; 100 nodes, 10 times of 10 kinds, μ = 0.5, p̂ = 0.95**",
        "",
        "| Share of copying along time | Uncoupled | Best | at ω | and ω₂ |",
        "|--:|--:|--:|--:|--:|",
    ]
    for share in (0.1, 0.5, 0.9):
        network, truth = bigmlcd.generate(
            "temporal-multiplex", mixing=0.5, copy_probability=0.95, temporal_share=share
        )
        scan = bigmlcd.scan(
            network, n_times=10, omega=STRENGTHS, second_omega=STRENGTHS, classes=truth
        )
        uncoupled, *points = scan.summary["points"]
        best = max(points, key=lambda point: point["layer_nmi"])
        lines.append(
            f"| {share} | {uncoupled['layer_nmi']:.2f} | {best['layer_nmi']:.2f} "
            f"| {best['omega']:g} | {best['second_omega']:g} |"
        )
    return "\n".join(lines) + "\n"


CASES = {"two_couplings": two_couplings}
