"""Newton tâtonnement. `docs/methods/newton.md` has the notation, the sources and the evidence for each constant.

prices          tries ever harder to find prices, and is the place to start reading
first_guess     cheap, rough prices
shortlist       the choices that those prices leave in doubt, as a network
tranches        buyers of a quantity, as traders
network         the problem's data
conditions      the unknowns, and equations (1) to (4) that they must meet
newton_system   the derivative of those equations, (5) to (8)
linear_solver   solves (8)
interior_point  the iteration: where to aim, and how far to step
safeguards      repairs to the point between steps
"""
