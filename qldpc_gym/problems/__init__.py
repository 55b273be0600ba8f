"""What is decoded: the Tanner graph, the priors, the observables, sampling and the verdict."""
