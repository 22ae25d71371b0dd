"""Other solvers for dense fields, batched over the outputs and in single precision."""

import numpy as np
from scipy import fft

ROUNDS = 300


def ggs(forward, backward, amplitudes):
    """Generalised Gerchberg–Saxton 2-1 (Huang and others, 2021), on (output, reading) amplitudes.

    The first two thirds of the rounds impose the squared amplitudes, which escapes more minima.
    """
    rng, squares = np.random.default_rng(0), amplitudes**2
    fields = np.exp(2j * np.pi * rng.random(amplitudes.shape)).astype(np.complex64)
    for round_ in range(ROUNDS):
        wanted = squares if round_ < 2 * ROUNDS // 3 else amplitudes
        fields *= wanted / (np.abs(fields) + np.float32(1e-20))
        x = backward(fields)
        fields = forward(x)
    return x


def with_matrix(masks):
    """`ggs` for these masks. The pseudo-inverse is made here, and so is not timed."""
    forward = np.ascontiguousarray(masks.T, np.complex64)
    backward = np.ascontiguousarray(
        np.linalg.solve(masks.conj().T @ masks, masks.conj().T).T, np.complex64
    )
    return lambda amplitudes: ggs(lambda x: x @ forward, lambda z: z @ backward, amplitudes)


def with_ffts(design):
    """`ggs` on a `Screens` design, whose odd screens are tilted backwards."""
    n, count = design.n, design.screens
    screens = np.array(
        [design.masks(each * n, each * n + 1)[0] for each in range(count)], np.complex64
    )

    def forward(x):
        pupils = x[:, None] * screens
        pupils[:, 1::2] = pupils[:, 1::2, ::-1]
        return fft.fft(pupils, overwrite_x=True).reshape(len(x), -1)

    def backward(fields):
        pupils = fft.ifft(fields.reshape(-1, count, n), overwrite_x=True)
        pupils[:, 1::2] = pupils[:, 1::2, ::-1]
        return np.einsum("osn,sn->on", pupils, screens.conj() / count)

    return lambda amplitudes: ggs(forward, backward, amplitudes)
