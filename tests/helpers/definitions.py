"""Each method's iterate k from its definition, in dense NumPy, with no short recurrence.

For a complex matrix, only those of S3MR, S3CG and S3LQ are defined here.
"""

import numpy as np


def krylov(A, b, k):
    """An orthonormal basis of K_k(A, b), by Arnoldi's method with reorthogonalisation."""
    W = np.zeros((len(b), 0))
    w = b
    for _ in range(k):
        w = _orthonormalise(w, W)
        W, w = np.column_stack([W, w]), A @ w
    return W


def _orthonormalise(w, W):
    for _ in range(2):
        w = w - W @ (W.conj().T @ w)
    return w / np.linalg.norm(w)


def two_bases(A, b, c, k):
    """The Saunders-Simon-Yip spaces: u_{i+1} comes from A v_i, and v_{i+1} from Aᵀu_i."""
    U, V, u, v = np.zeros((len(b), 0)), np.zeros((len(c), 0)), b, c
    for _ in range(k):
        u, v = _orthonormalise(u, U), _orthonormalise(v, V)
        U, V, u, v = np.column_stack([U, u]), np.column_stack([V, v]), A @ v, A.T @ u
    return U, V


def nearest(Z, target):
    """The coefficients of the point in range(Z) that is nearest to the target."""
    return np.linalg.lstsq(Z, target, rcond=None)[0] if Z.shape[1] else np.zeros(0)


def iterate(method, A, b, k, c=None):
    exact = np.linalg.pinv(A) @ b
    if method in ("S3MR", "S2MR"):
        W = krylov(A, b, k)
        return W @ nearest(A @ W, b)
    if method in ("S3CG", "S2CG"):
        W = krylov(A, b, k - k % 2 if method == "S2CG" else k)
        return W @ np.linalg.solve(W.conj().T @ A @ W, W.conj().T @ b)
    if method == "S3LQ":  # the shortest x in K_k whose residual is orthogonal to K_{k-1}
        W = krylov(A, b, k)
        return W @ np.linalg.pinv(W[:, :-1].conj().T @ A @ W) @ (W[:, :-1].conj().T @ b) if k > 1 else 0 * b
    if method == "CRAIG":
        Z = A.T @ krylov(A @ A.T, b, k)
        return Z @ nearest(Z, exact)
    if method == "LNLQ":
        Z = A @ A.T @ krylov(A @ A.T, b, k - 1)
        return A.T @ Z @ nearest(Z, np.linalg.pinv(A.T) @ exact)
    if method in ("USYMQR", "USYMLQ"):
        U, V = two_bases(A, b, b if c is None else c, k)
        Z = A.T @ U[:, :-1]
        return V @ nearest(A @ V, b) if method == "USYMQR" else Z @ nearest(Z, exact)
    V = krylov(A.T @ A, A.T @ b, k)
    if method == "LSQR":
        return V @ nearest(A @ V, b)
    if method == "LSMR":
        return V @ nearest(A.T @ A @ V, A.T @ b)
    assert method == "LSLQ"
    Z = A.T @ A @ V[:, :-1]
    return Z @ nearest(Z, exact)
