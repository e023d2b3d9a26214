"""What is known of the simulator: a model of each output, and from those, samples of any risk.

Here and above, all is on the unit cube and minimised, and these letters give the shapes of arrays:

    n   evaluations      X   decisions, of dx numbers each      L   points of the environment, called *nodes*
    C   criteria         M   posterior samples                  T   places along a curve
"""
