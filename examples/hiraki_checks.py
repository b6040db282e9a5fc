"""Why our mixture and ARGP differ from Hiraki et al.'s: checks that use none of our samplers."""

import numpy as np
from scipy import optimize, special, stats

import pymc_fssm as fs
from examples.common import rmse, show, start
from pymc_fssm.data.simulate import hiraki

PRIOR = 0.005  # the shape and the scale of the inverse gammas


def climb(gaps, weights, free):
    """Run EM on `gaps` (T, K, L) for the variances and, if `free`, for constant weights."""
    sd = np.full(gaps.shape[2], 0.1)
    for _ in range(500):
        joint = weights[:, None] * stats.norm.pdf(gaps, scale=sd)
        labels = joint / joint.sum(axis=2, keepdims=True)
        squares, counts = (labels * gaps**2).sum(axis=(0, 1)), labels.sum(axis=(0, 1))
        sd = np.sqrt((PRIOR + squares / 2) / (PRIOR + 1 + counts / 2))
        weights = counts[None] / counts.sum() if free else weights
    return np.log(joint.sum(axis=2)).sum(), weights


def mixture():
    basis, rows = fs.Basis.named("oracle"), []
    for points in (4, 9):
        truth = hiraki(200, points, random_seed=1)
        gaps = truth.values[..., None] - basis(truth.x)
        true_weights = special.softmax(np.pad(truth.state, ((0, 0), (1, 0))), axis=1)
        for label, free in {"true": False, "likeliest": True}.items():
            likelihood, weights = climb(gaps, true_weights, free)
            rows.append(
                {"K": points, "weights": label, "mean weights": weights.mean(axis=0).round(2)}
                | {"log-likelihood": likelihood}
                | {"Gini RMSE": rmse(weights @ basis.gini - truth.gini)}
            )
    show("The mixture, climbing from the true weights", rows)


def argp_at_mode(truth, stationary):
    """Smooth by dense algebra at the parameters' posterior mode."""
    periods, distances = len(truth.values), np.abs(truth.x - truth.x[:, None])

    def decouple(free):
        phi, share, (tau2, nu2) = np.tanh(free[0]), special.expit(free[1]), np.exp(free[2:])
        difference = np.eye(periods) - phi * np.eye(periods, k=-1)
        difference[0, 0] = np.sqrt(1 - phi**2) if stationary else 1
        precisions, in_time = np.linalg.eigh(difference.T @ difference)
        variances, across = np.linalg.eigh(tau2 * np.exp(-distances / (100 * share)))
        log_prior = np.log((1 - phi**2) * share * (1 - share))
        log_prior -= PRIOR * (np.log(tau2 * nu2) + 1 / tau2 + 1 / nu2)
        return variances / precisions[:, None], nu2, in_time, across, log_prior

    def minus_log_posterior(free):
        signal, noise, in_time, across, log_prior = decouple(free)
        rotated = in_time.T @ truth.values @ across
        return -stats.norm.logpdf(rotated, scale=np.sqrt(signal + noise)).sum() - log_prior

    mode = optimize.minimize(minus_log_posterior, [3, -3, -8, -9], method="Nelder-Mead").x
    signal, noise, in_time, across, _ = decouple(mode)
    gain = signal / (signal + noise)
    mean = in_time @ (gain * (in_time.T @ truth.values @ across)) @ across.T
    variance = np.sum(gain * noise + noise)
    return {
        "log PPV": np.log(variance),
        "log PPSE": np.log(variance + np.sum((mean - truth.values) ** 2)),
        "interval length": 2 * stats.norm.ppf(0.975) * np.sqrt(np.mean(gain * noise)),
        "100 RMSE": 100 * rmse(mean - truth.curve),
    }


def argp():
    rows = [
        {"K": points, "start": label} | argp_at_mode(hiraki(200, points, random_seed=1), stationary)
        for points in (4, 9)
        for label, stationary in {"stationary": True, "from zero": False}.items()
    ]
    show("The ARGP under two starts", rows, 3)


if __name__ == "__main__":
    PARTS = {"mixture": mixture, "argp": argp}
    for part in start(__doc__, PARTS):
        PARTS[part]()
