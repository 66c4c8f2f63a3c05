"""The paper's detectors and MRC, formula by formula, in dense double precision."""

import numpy as np
from numpy.linalg import inv

import dense


def lu(matrix):
    """Without pivoting."""
    lower, upper = np.eye(len(matrix)), matrix.copy()
    for j in range(len(matrix)):
        lower[j + 1 :, j] = upper[j + 1 :, j] / upper[j, j]
        upper[j + 1 :] -= np.outer(lower[j + 1 :, j], upper[j])
    return lower, np.triu(upper)


def cut_inverse(matrix, width, phi):
    theta = len(matrix) - width
    lower, upper = lu(matrix)
    v, w = lower[theta:, :theta], lower[theta:, theta:]
    e, g = upper[:theta, theta:], upper[theta:, theta:]
    l_inverse = np.triu(inv(lower[:theta, :theta]), 1 - phi)
    u_inverse = np.tril(inv(upper[:theta, :theta]), phi - 1)
    ue, vl = u_inverse @ e, v @ l_inverse
    ue[phi : max(theta - phi, 0)] = vl[:, phi : max(theta - phi, 0)] = 0
    b4 = inv(g) @ inv(w)
    return np.block([[u_inverse @ l_inverse + ue @ b4 @ vl, -ue @ b4], [-b4 @ vl, b4]])


def block_inverse(psi, l_max, phi):
    n = len(psi) // 2
    b, c = psi[:n, :n], psi[n:, :n]
    b_inverse = cut_inverse(b, l_max, phi)
    p = psi[n:, n:] + c @ b_inverse @ c
    distance = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    p[np.minimum(distance, n - distance) > phi] = 0
    p_inverse = cut_inverse(p, min(phi, n // 2), phi)
    return np.block(
        [
            [b_inverse - b_inverse @ c @ p_inverse @ c @ b_inverse, b_inverse @ c @ p_inverse],
            [-p_inverse @ c @ b_inverse, p_inverse],
        ]
    )


def transform(a, mean, variance):
    halves = np.split(mean, 2)
    moved = a @ halves[0] + 1j * a @ halves[1]
    spread = [np.diag(a @ np.diag(half) @ a.conj().T).real for half in np.split(variance, 2)]
    return np.concatenate([moved.real, moved.imag]), np.concatenate(spread)


def ep(wf, matrix, y, noise_var, invert, iterations=10, daft=None):
    """EP-AF, or EP-T if given the DAFT matrix. Returns the last AF-domain cavity as LLR inputs."""
    h = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    y, noise = np.concatenate([y.real, y.imag]), noise_var / 2
    floor = 1e-3 * noise / (np.sum(np.abs(matrix) ** 2) / wf.n)
    lam, gamma = np.full(2 * wf.n, 2.0), np.zeros(2 * wf.n)
    for _ in range(iterations):
        sigma = invert(h.T @ h / noise + np.diag(lam))
        mu, variance = sigma @ (h.T @ y / noise + gamma), sigma.diagonal()
        zeta = variance / (1 - variance * lam)
        eta = zeta * (mu / variance - gamma)
        af_cavity = (eta, zeta) if daft is None else transform(daft, eta, zeta)
        kappa, chi = dense.pam_moments(wf, *af_cavity)
        if daft is not None:
            kappa, chi = transform(daft.conj().T, kappa, chi)
        chi = np.maximum(chi, floor)
        damping = 0.2 * (1 / chi > 1 / zeta)
        lam = damping * (1 / chi - 1 / zeta) + (1 - damping) * lam
        gamma = damping * (kappa / chi - eta / zeta) + (1 - damping) * gamma
    return [values.reshape(2, wf.n).T.ravel() for values in af_cavity]


def mrc(matrix, y, noise_var, iterations):
    x, residual = np.zeros(len(y), complex), y.copy()
    for _ in range(iterations):
        for k, column in enumerate(matrix.T):
            d = np.vdot(column, column).real
            new = (np.vdot(column, residual) + d * x[k]) / (d + noise_var)
            residual -= column * (new - x[k])
            x[k] = new
    return x
