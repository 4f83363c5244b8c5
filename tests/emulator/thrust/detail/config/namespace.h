// CuPy's complex numbers include this. cupy.h defines what they need of it.
