// Lists the references of a stack's lattice, in the order that `Lattice` defines.
//
// A thread block takes one patch, and a warp one of its planes. The warps count their references, so that
// each knows where its own start in the list, and then write them.
#include "common.cuh"

// As in backends/lattice.py.
constexpr int PATCH = 64;  // pixels along a side
constexpr int PATCH_PLANES = 16;

enum Pattern { Full, Chequered, Cubes };

// The lattice's lines along one axis of a plane, and those of them that are in one patch.
struct Lines {
    int step;
    int lead;         // pixels by which the first line lies before the plane, until it is moved inside
    int last_corner;  // of a block that is inside the plane
    int count;        // in the whole plane
    int first, end;   // in the patch

    __device__ __forceinline__ Lines(int last_corner, int step, int lead, int patch)
        : step(step), lead(lead), last_corner(last_corner) {
        count = first_from(last_corner) + 1;
        first = patch == 0 ? 0 : first_from(patch * PATCH);
        end = patch == last_corner / PATCH ? count : first_from((patch + 1) * PATCH);
    }

    __device__ __forceinline__ int first_from(int pixel) const { return (pixel + lead + step - 1) / step; }
    __device__ __forceinline__ int corner(int line) const { return clamp(line * step - lead, 0, last_corner); }
    __device__ __forceinline__ bool is_outermost(int line) const { return line == 0 || line == count - 1; }
};

// Grid: one thread block for each patch.
extern "C" __global__ void __launch_bounds__(PATCH_PLANES * WARP) list_references(
    const int* __restrict__ patch_starts,  // each patch's first place in the list
    int length, int height, int width, int block, int step, int pattern,
    int* __restrict__ references) {        // (references, 3): plane, y, x
    __shared__ int count_by_warp[PATCH_PLANES];

    const int lane = threadIdx.x % WARP;
    const int warp = uniform_warp();
    const int patches_down = (height - block) / PATCH + 1;
    const int patches_across = (width - block) / PATCH + 1;
    const int plane = blockIdx.x / patches_across / patches_down * PATCH_PLANES + warp;
    const int lead = pattern == Cubes ? block / 2 * (plane / 2 % 2) : 0;
    const Lines rows(height - block, step, lead, blockIdx.x / patches_across % patches_down);
    const Lines columns(width - block, step, lead, blockIdx.x % patches_across);
    const bool is_empty = plane >= length || (pattern == Cubes && plane % 2 && plane < length - 1);
    const int across = columns.end - columns.first;
    const int crossings = is_empty ? 0 : (rows.end - rows.first) * across;

    // Calls visit(rank, i, j) for each of the warp's references, and returns their count.
    const auto each_reference = [&](auto visit) {
        int count = 0;
        for (int first = 0; first < crossings; first += WARP) {
            const int i = rows.first + (first + lane) / across;
            const int j = columns.first + (first + lane) % across;
            const bool on_board = (plane + i + j) % 2 == 0 || (rows.is_outermost(i) && columns.is_outermost(j));
            const bool chosen = i < rows.end && (pattern != Chequered || on_board);
            const unsigned choosers = __ballot_sync(ALL_LANES, chosen);
            if (chosen) visit(count + lanes_before(choosers, lane), i, j);
            count += __popc(choosers);
        }
        return count;
    };

    const int count = each_reference([](int, int, int) {});
    if (lane == 0) count_by_warp[warp] = count;
    __syncthreads();

    long long place = patch_starts[blockIdx.x];
    for (int earlier = 0; earlier < warp; earlier++) place += count_by_warp[earlier];
    each_reference([&](int rank, int i, int j) {
        int* reference = references + 3 * (place + rank);
        reference[0] = plane;
        reference[1] = rows.corner(i);
        reference[2] = columns.corner(j);
    });
}
