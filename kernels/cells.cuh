// What `measure_cells` leaves for `cell_levels`: an array of cells for each measure. backends/cells.py defines both.
#ifndef GPU_BM3D_CELLS
#define GPU_BM3D_CELLS
#include "pixels.cuh"

constexpr int BANDS = 6;
// The logarithm of each band's energy comes first, and then these.
constexpr int LIVELY = BANDS;  // near 0 for a blank cell, and near 1 for any other
constexpr int MEAN = BANDS + 1;
constexpr int MEASURES = BANDS + 2;

#endif
