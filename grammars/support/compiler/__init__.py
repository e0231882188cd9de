"""The steps of Numba's compiler that we do in a quicker way. They apply to our kernels, and to no one else's code."""
