"""The neighbourhoods of the local search. Each takes points to better ones in its own way.

| Class | Moves |
| --- | --- |
| `GradientAscent` | All continuous values, to a local optimum |
| `BestImprovement` | That, and then the best change of one discrete column, or a swap of two |
| `BeamSearch` | Outwards from a trust region's centre |
| `SupportExchange` | Adds, drops or swaps an ingredient of a mixture |
| `Intensification` | Every move of the best point, and climbs from the runners-up |
| `FeasibleImprovement` | Only to points that the nonlinear constraints accept |
"""
