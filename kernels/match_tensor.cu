// `match` on tensor cores, with the same results. It pays where the window is wide.
//
// A warp *sweeps* the window of a set of eight references: see sweep.cuh. That is so much cheaper than sorting the
// distances, or even storing them, that they are measured again wherever they are needed:
//
//   bound    one sweep deals the candidates into bins, and keeps the least distance in each. If the group has 16
//            places, then the 16th least of those is a bound on all its distances
//   list     another lists the candidates within that bound, which are a few more than a group
//   select   the warp measures and sorts those, one to a lane
//
// The bound only saves work. Where ties would flood a list, as on a flat image, they are left off it, and the
// warp looks outwards from the reference until no further candidate could join the group.
#include "sweep.cuh"

#ifndef GROUP
#define GROUP 16  // 16 or 32: at least the most blocks in a group
#endif

// Eight lanes see the distances from one reference. Each has BINS, so that there are four for each place in a group.
constexpr int SHARERS = 8;
constexpr int BINS = 4 * GROUP / SHARERS;
constexpr int SLACK = 3;             // bins beyond a group's worth, that are cheaper to list than to rule out
constexpr int CROWDED = GROUP + 16;  // bins within a bound, beyond which their candidates might not fit a list
constexpr int LIST_CAPACITY = 2 * WARP;  // candidates

// Rows at each end of the window that the bins do without: few of the set reach them. The lists grow a little.
constexpr int TRIM = GROUP == 16 ? 2 * QUADRANT : QUADRANT;

// Appends the sign of `value` to `bits`, in one instruction.
__device__ __forceinline__ unsigned push_sign(unsigned bits, int value) { return __funnelshift_r(value, bits, 31); }

// Finds the least distance in each bin. Good matches lie along edges, so a line of any slope must fill many bins.
__device__ __forceinline__ void fill_bins(const Sweeper& sweeper, int lane, int (&bins)[SET_COLUMNS][BINS]) {
#pragma unroll
    for (int n = 0; n < SET_COLUMNS * BINS; n++) bins[n / BINS][n % BINS] = OUT_OF_REACH;
#pragma unroll 1
    for (int strip = 0; strip < STRIPS; strip++) {
        sweeper.sweep<TRIM, WINDOW_ROWS - TRIM>(strip, {0, 0}, [&](int y, int i, int j, int distance) {
            if (y == WINDOW_ROWS / 2 && i == 0) {  // half way down, the bins move on to another of the sharers
                const int sharer = lane + 3 * WARP / SHARERS;
#pragma unroll
                for (int n = 0; n < BINS; n++) bins[j][n] = __shfl_sync(ALL_LANES, bins[j][n], sharer);
            }
            int& bin = bins[j][(y + i * BINS / 2) % BINS];
            bin = min(bin, distance);
        });
    }
}

// Finds by bisection the `limits` below which candidates are listed. Any limits would give the right groups.
__device__ __forceinline__ void find_limits(
    const int (&bins)[SET_COLUMNS][BINS], int group, int farthest, int (&limits)[SET_COLUMNS]) {
    int low[SET_COLUMNS];     // fewer bins than a group are within this. At first that is a guess
    int high[SET_COLUMNS];    // and enough are within this, or it is too far
    int within[SET_COLUMNS];  // how many, once they have been counted
#pragma unroll
    for (int j = 0; j < SET_COLUMNS; j++) {
        int most = 0;  // of the least in each four bins. The sharers have GROUP such fours, so it bounds a group
#pragma unroll
        for (int n = 0; n < BINS; n += 4) {
            const int* four = bins[j] + n;
            most = max(most, min(min(four[0], four[1]), min(four[2], four[3])));
        }
        int least = most;
#pragma unroll
        for (int gap = WARP / SHARERS; gap < WARP; gap *= 2) {
            most = max(most, __shfl_xor_sync(ALL_LANES, most, gap));
            least = min(least, __shfl_xor_sync(ALL_LANES, least, gap));
        }
        low[j] = min(least, farthest) - 1;
        high[j] = min(most, farthest) + 1;
        within[j] = SHARERS * BINS;
    }

    bool undecided;
#pragma unroll 1
    do {
        unsigned beyond = 0;  // a byte for each reference
#pragma unroll
        for (int j = 0; j < SET_COLUMNS; j++) {
            unsigned signs = 0;
#pragma unroll
            for (int n = 0; n < BINS; n++) signs = push_sign(signs, ((low[j] + high[j]) >> 1) - bins[j][n]);
            beyond += __popc(signs) << 8 * j;
        }
#pragma unroll
        for (int gap = WARP / SHARERS; gap < WARP; gap *= 2) beyond += __shfl_xor_sync(ALL_LANES, beyond, gap);
        undecided = false;
#pragma unroll
        for (int j = 0; j < SET_COLUMNS; j++) {
            const int middle = (low[j] + high[j]) >> 1;
            const int count = SHARERS * BINS - (beyond >> 8 * j & 255);
            if (count >= group) {
                high[j] = middle;
                within[j] = count;
            } else {
                low[j] = middle;
            }
            undecided |= within[j] > group + SLACK && high[j] - low[j] > 1;
        }
    } while (__ballot_sync(ALL_LANES, undecided));

    // A bound that is still crowded has very many ties, which are left off the list.
#pragma unroll
    for (int j = 0; j < SET_COLUMNS; j++) limits[j] = within[j] > CROWDED ? high[j] : high[j] + 1;
}

// The candidates below a limit. If there are more than LIST_CAPACITY, the rest are lost.
// To fit shared memory, each place takes half a word.
struct List {
    int length;
    int places[LIST_CAPACITY / 2];

    __device__ __forceinline__ void clear(int lane) {
        if (lane == 0) length = 0;
        places[lane] = 0;
    }

    __device__ __forceinline__ void append(int y, int x) {
        const unsigned slot = atomicAdd(&length, 1);
        if (slot < LIST_CAPACITY) atomicAdd(places + slot % WARP, ((y << 8) + x) << slot / WARP * 16);
    }

    __device__ __forceinline__ unsigned y(int round, int lane) const { return places[lane] >> 16 * round >> 8 & 255; }
    __device__ __forceinline__ unsigned x(int round, int lane) const { return places[lane] >> 16 * round & 255; }
};

// Lists the candidates that are nearer than `limits`, for each reference of the set.
__device__ __forceinline__ void fill_lists(const Sweeper& sweeper, const int (&limits)[SET_COLUMNS], List* lists) {
    static_assert(WINDOW_ROWS <= 64, "two words have a bit for each row");
#pragma unroll 1
    for (int strip = 0; strip < STRIPS; strip++) {
        unsigned below[2][SET_COLUMNS][2] = {};  // a bit for each row, in two words
        int last_row[2] = {};                    // the row of each word's lowest bit
        sweeper.sweep<0, WINDOW_ROWS>(strip, limits, [&](int y, int i, int j, int excess) {
            below[i][j][y / 32] = push_sign(below[i][j][y / 32], excess);
            last_row[y / 32] = y;
        });
#pragma unroll
        for (int n = 0; n < 8; n++) {
            const int i = n / 4;
            const int j = n / 2 % 2;
            const int word = n % 2;
            List& list = lists[sweeper.reference(j)];
#pragma unroll 1
            for (unsigned bits = below[i][j][word]; bits;) {
                const int bit = 31 - __clz(bits);
                bits ^= 1u << bit;
                list.append(last_row[word] - bit, sweeper.column(strip, i));
            }
        }
        __syncwarp();  // for the next product, and for those who read the lists
    }
}

// Selects the group of the reference at (y, x), given the list of all that are nearer than `limit`.
__device__ __forceinline__ Nearest<1> select_group(
    Window window, int y, int x, const List& list, int limit,
    const Key* numbers, const Corner* displacements, int group, int farthest, int lane) {
    constexpr int WORDS = BLOCK * BLOCK / WORD_PIXELS;
    unsigned own[WORDS];
#pragma unroll
    for (int n = 0; n < WORDS; n++) own[n] = window.word_of_block(y, x, n);
    const int own_norm = *window.norm(y, x);
    const auto distance_to = [&](unsigned candidate_y, unsigned candidate_x) {
        unsigned product = 0;
#pragma unroll
        for (int n = 0; n < WORDS; n++) {
            product = add_products(window.word_of_block(candidate_y, candidate_x, n), own[n], product);
        }
        return int(own_norm + *window.norm(candidate_y, candidate_x) - 2 * product);
    };

    Nearest<1> nearest;
    nearest.reset((farthest + 1) << NUMBER_BITS);
    int length = __shfl_sync(ALL_LANES, list.length, 0);
    if (length > LIST_CAPACITY) {  // it is incomplete, so do without it
        length = 0;
        limit = 0;
    }
#pragma unroll 1
    for (int first = 0; first < length; first += WARP) {
        Key key = WORST;
        if (first + lane < length) {
            const unsigned candidate_y = list.y(first / WARP, lane);
            const unsigned candidate_x = list.x(first / WARP, lane);
            const Key number = numbers[int(candidate_y - y + RADIUS) * SIDE + int(candidate_x - x + RADIUS)];
            key = (distance_to(candidate_y, candidate_x) << NUMBER_BITS) + number;
        }
        nearest.merge(key, lane);
    }

    // What is not listed is at least as far as the limit. Usually the group is full of nearer ones already.
#pragma unroll 1
    for (int first = 0; first < SIDE * SIDE; first += WARP) {
        if (!nearest.better_lanes((limit << NUMBER_BITS) + first, group)) break;
        const int number = min(first + lane, SIDE * SIDE - 1);
        const Corner displacement = load(displacements + number);
        const int distance = distance_to(y + displacement.y, x + displacement.x);
        const bool is_new = first + lane == number && distance >= limit && distance <= farthest;
        const Key key = is_new ? (distance << NUMBER_BITS) + number : WORST;
        if (nearest.better_lanes(key, group)) nearest.merge(key, lane);
    }
    return nearest;
}

// Grid: one thread block for each patch of each image.
extern "C" __global__ void __launch_bounds__(THREADS, 2) match_tensor(
    const unsigned* __restrict__ guide,        // (images, height, width / 4)
    const Key* __restrict__ numbers,           // (SIDE, SIDE), with none avoided
    const Corner* __restrict__ displacements,  // by number
    int height, int width, int group, int farthest, int power_of_two,
    Corner* __restrict__ corners,              // (images, rows, columns, group)
    int* __restrict__ counts) {                // (images, rows, columns)
    __shared__ __align__(8) unsigned area[AREA_ROWS * STRIDE];
    __shared__ __align__(8) int norms[NORM_ROWS * NORM_COLUMNS];
    __shared__ List lists[WARPS][SET];

    const int lane = threadIdx.x % WARP;
    const int warp = uniform_warp();
    const int words = width / WORD_PIXELS;
    const int rows = height / QUADRANT - 1;  // of references
    const int columns = words - 1;
    const unsigned patches_down = (rows + REFERENCES - 1) / REFERENCES;
    const unsigned patches_across = (columns + REFERENCES - 1) / REFERENCES;
    const long long image = blockIdx.x / patches_across / patches_down;
    const int patch_row = blockIdx.x / patches_across % patches_down * REFERENCES;
    const int patch_column = blockIdx.x % patches_across * REFERENCES;
    const int top = QUADRANT * patch_row - RADIUS;
    const int left = QUADRANT * patch_column - MARGIN;

    load_area(guide + image * height * words, top, left, height, words, area);
#pragma unroll
    for (int reference = 0; reference < SET; reference++) lists[warp][reference].clear(lane);
    __syncthreads();
    find_norms(area, top, left, height, width, norms);
    __syncthreads();

    const int down = warp / (REFERENCES / SET_COLUMNS) * SET_ROWS;  // references from the patch's first to the set's
    const int across = warp % (REFERENCES / SET_COLUMNS) * SET_COLUMNS;
    if (patch_row + down >= rows || patch_column + across >= columns) return;
    const Window window = {
        area + QUADRANT * (down * STRIDE + across),
        norms + QUADRANT * (down * NORM_COLUMNS + across),
        height - BLOCK + 1 - (top + QUADRANT * down),
    };
    const Sweeper sweeper(window, lane);

    int bins[SET_COLUMNS][BINS];
    fill_bins(sweeper, lane, bins);
    int limits[SET_COLUMNS];
    find_limits(bins, group, farthest, limits);
    fill_lists(sweeper, limits, lists[warp]);

    const long long first = (image * rows + patch_row + down) * columns + patch_column + across;
    corners = settled(corners + first * group);
    counts = settled(counts + first);
#pragma unroll 1
    for (int reference = 0; reference < SET; reference++) {
        const int row = patch_row + down + reference / SET_COLUMNS;
        const int column = patch_column + across + reference % SET_COLUMNS;
        if (row >= rows || column >= columns) continue;
        const int own_limit = reference % SET_COLUMNS ? limits[1] : limits[0];
        const int limit = __shfl_sync(ALL_LANES, own_limit, reference / SET_COLUMNS);
        const Nearest<1> nearest = select_group(
            window, reference_y(reference), reference_x(reference), lists[warp][reference], limit,
            numbers, displacements, group, farthest, lane);
        const unsigned place = reference / SET_COLUMNS * columns + reference % SET_COLUMNS;
        nearest.write((farthest + 1) << NUMBER_BITS, NUMBER_MASK, group, power_of_two, displacements,
                      QUADRANT * row, QUADRANT * column, lane, corners + place * group, counts + place);
    }
}
