"""The parts of a plain OpenTURNS study, against which SUR is measured."""

import numpy as np
import openturns as ot


def sobol_sample(distribution, size):
    experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), distribution, size)
    experiment.setRandomize(True)
    return np.asarray(experiment.generate())


def plain_process(inputs, outputs):
    """OpenTURNS as it comes: Matern 5/2, a constant trend, maximum likelihood."""
    dimension = inputs.shape[1]
    model, basis = ot.MaternModel([1.0] * dimension, 2.5), ot.ConstantBasisFactory(dimension).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(inputs), outputs, model, basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()
