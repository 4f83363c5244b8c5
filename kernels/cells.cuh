// What `measure_cells` leaves for `cell_levels`: a plane of cells for each measure. `cells.py` defines both.
#ifndef GPU_BM3D_CELLS
#define GPU_BM3D_CELLS
#include "pixels.cuh"

constexpr int BANDS = 6;
// The logarithm of each band's energy comes first, and then these.
constexpr int LIVELY = BANDS, MEAN = BANDS + 1, MEASURES = BANDS + 2;

#endif
