// The fused route, for a patch of references at once. It takes the steps of filter.cu, with the work split otherwise:
//
//   thread block   takes one channel of a patch, and loads the *region* that its searches reach into shared memory
//   warp           takes 32 blocks at a time, as one, two or four groups. It never waits for another warp
//   eight lanes    take a part of a group. Each holds one column of all eight blocks, and between transposes one row
//
// So Haar runs in registers, but for a shuffle or two, and a value passes through shared memory once each way.
// Estimates are added to device memory as in filter.cu, so their range and their precision are the same.
#include "filter.cuh"

#ifndef RADIUS
#define RADIUS 19
#endif
#ifndef STEP
#define STEP 4
#endif
#ifndef WARPS
#define WARPS 12  // 6 or 12
#endif
#ifndef AT_ONCE
#define AT_ONCE 4  // blocks that are transposed together: 1, 2 or 4. More take fewer accesses, and more memory
#endif

// sources/filtering.py has the next four too, to size the shared memory.
constexpr int ROWS = 6;  // of references in a patch
constexpr int COLUMNS = 8;
constexpr int PITCH = BLOCK + 1;    // of a block that is transposed, so that rows and columns spread over the banks
constexpr int RESIDENT_WARPS = 12;  // on a multiprocessor. A thread then has 168 registers, for up to 128 values

constexpr int REGION_HEIGHT = (ROWS - 1) * STEP + BLOCK + 2 * RADIUS;
constexpr int REGION_WIDTH = (COLUMNS - 1) * STEP + BLOCK + 2 * RADIUS;
constexpr int THREADS = WARPS * WARP;
constexpr int GROUPS_PER_WARP = WARP / GROUP;

constexpr int INPUTS = RULE == Wiener ? 2 : 1;  // images that are read
constexpr int NOISY = 0;
constexpr int GUESS = INPUTS - 1;  // the pilot, or else the noisy image again

// Values that move in one access.
template <int COUNT>
struct __align__(4 * COUNT) Floats {
    float of[COUNT];
};

using Pixel = Floats<INPUTS>;
using Bundle = Floats<AT_ONCE>;
using Lines = float[BLOCK][BLOCK];  // a lane's values: by block, and then along its column or row

// A warp takes a row at a time. Beyond the image, where no block lies, the region repeats its edge.
__device__ __forceinline__ void load_region(
    const float* noisy, const float* pilot, int height, int width, int top, int left, int warp, Pixel* region) {
#pragma unroll
    for (int first_i = 0; first_i < REGION_HEIGHT; first_i += WARPS) {
        const int i = first_i + warp;
        const int row = clamp(top + i, 0, height - 1) * width;
#pragma unroll
        for (int first_j = 0; first_j < REGION_WIDTH; first_j += WARP) {
            const int j = first_j + threadIdx.x % WARP;
            const int at = row + clamp(left + j, 0, width - 1);
            Pixel pixel;
            pixel.of[NOISY] = __ldg(noisy + at);
            if (RULE == Wiener) pixel.of[GUESS] = __ldg(pilot + at);
            if (i < REGION_HEIGHT && j < REGION_WIDTH) region[i * REGION_WIDTH + j] = pixel;
        }
    }
}

// Each lane knows where one block of its part starts in the region, and tells the other seven.
__device__ __forceinline__ void gather(const Pixel* column, int own_start, Lines (&v)[INPUTS]) {
#pragma unroll
    for (int k = 0; k < BLOCK; k++) {
        const Pixel* const start = column + __shfl_sync(ALL_LANES, own_start, k, BLOCK);
#pragma unroll
        for (int i = 0; i < BLOCK; i++) {
            const Pixel pixel = start[i * REGION_WIDTH];
            v[NOISY][k][i] = pixel.of[NOISY];
            v[GUESS][k][i] = pixel.of[GUESS];
        }
    }
}

// Calls visit(i, values) for each pixel i of the lane's column, with its values across the eight blocks.
template <typename Visit>
__device__ __forceinline__ void across_blocks(Lines& v, Visit visit) {
#pragma unroll
    for (int i = 0; i < BLOCK; i++) {
        float values[BLOCK];
#pragma unroll
        for (int k = 0; k < BLOCK; k++) values[k] = v[k][i];
        visit(i, values);
#pragma unroll
        for (int k = 0; k < BLOCK; k++) v[k][i] = values[k];
    }
}

// Swaps the rows and the columns of each block, among the eight lanes that hold it.
__device__ __forceinline__ void transpose(Lines& v, Bundle* space, int line) {
#pragma unroll
    for (int first = 0; first < BLOCK; first += AT_ONCE) {
        __syncwarp();  // the last bundle has been read
#pragma unroll
        for (int n = 0; n < BLOCK; n++) {
            Bundle bundle;
#pragma unroll
            for (int k = 0; k < AT_ONCE; k++) bundle.of[k] = v[first + k][n];
            space[line * PITCH + n] = bundle;
        }
        __syncwarp();  // this one has been written
#pragma unroll
        for (int n = 0; n < BLOCK; n++) {
            const Bundle bundle = space[n * PITCH + line];
#pragma unroll
            for (int k = 0; k < AT_ONCE; k++) v[first + k][n] = bundle.of[k];
        }
    }
}

// From columns of pixels to rows of the group's 3-D spectrum.
__device__ __forceinline__ void forward(Lines& v, Bundle* space, int line, int part) {
    across_blocks(v, [&](int, float (&values)[BLOCK]) { haar(values, part); });
#pragma unroll
    for (int k = 0; k < BLOCK; k++) TRANSFORM::analyse(v[k]);
    transpose(v, space, line);
#pragma unroll
    for (int k = 0; k < BLOCK; k++) TRANSFORM::analyse(v[k]);
}

// Multiplies the spectrum by its gains, and returns the variance of the noise that remains in the whole group.
__device__ __forceinline__ float shrink(Lines (&v)[INPUTS], const float* variance, float power, int line, int part) {
    float noise[BLOCK];
    load_eight<float4>(variance + line * BLOCK, HALF, noise);
    float remaining = 0;
#pragma unroll
    for (int n = 0; n < BLOCK; n++) {
        const float scaled_noise = power * TRANSFORM::square(line) * TRANSFORM::square(n) * noise[n];
        float kept = 0;
#pragma unroll
        for (int k = 0; k < BLOCK; k++) {
            const bool is_mean = k == 0 && n == 0 && threadIdx.x % GROUP == 0;  // never shrunk, as in filter.cu
            const float square = haar_square(k ? k : part * BLOCK);  // only the first differs between the parts
            const float factor = is_mean ? 1 : gain(v[GUESS][k][n], square * scaled_noise);
            v[NOISY][k][n] *= factor;
            kept += passed(factor);
        }
        remaining += kept * noise[n];
    }
#pragma unroll
    for (int gap = GROUP / 2; gap; gap /= 2) remaining += __shfl_xor_sync(ALL_LANES, remaining, gap);
    return remaining;
}

// Undoes `forward`, but for Haar.
__device__ __forceinline__ void inverse(Lines& v, Bundle* space, int line) {
#pragma unroll
    for (int k = 0; k < BLOCK; k++) TRANSFORM::synthesise(v[k]);
    transpose(v, space, line);
#pragma unroll
    for (int k = 0; k < BLOCK; k++) TRANSFORM::synthesise(v[k]);
}

// Undoes Haar, whose factors take in the window and the group's `share` at no cost.
__device__ __forceinline__ void weigh(Lines& v, const float* window, float share, int line, int part) {
    float tapers[BLOCK];
    load_eight<float4>(window + line * BLOCK, HALF, tapers);  // the window's rows are its columns too
    across_blocks(v, [&](int i, float (&values)[BLOCK]) { inverse_haar(values, part, share * tapers[i]); });
}

// Adds the blocks to a channel. Their starts in it are told as in `gather`.
__device__ __forceinline__ void aggregate(Sum* column, int own_start, int width, const Lines& v) {
#pragma unroll
    for (int k = 0; k < BLOCK; k++) {
        Sum* pixel = column + __shfl_sync(ALL_LANES, own_start, k, BLOCK);
#pragma unroll
        for (int i = 0; i < BLOCK; i++, pixel += width) add(pixel, v[k][i], ESTIMATE_SCALE);
    }
}

// Grid: one thread block for each patch of each channel.
// As in filter.cu, all channels together have fewer than 2^31 groups.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_WARPS / WARPS) filter_patch(
    const float* __restrict__ noisy,     // (images, channels, height, width), like the pilot and the sums
    const float* __restrict__ pilot,     // read by the Wiener rule only
    const Corner* __restrict__ corners,  // (images, rows, columns, group): within RADIUS of their reference
    const int* __restrict__ counts,      // (images, rows, columns): 0 or a power of two
    const float* __restrict__ variance,  // (images, channels, AREA): the noise's in each 2-D coefficient, by rows
    const float* __restrict__ typical,   // (images, channels): the mean of that
    const float* __restrict__ window,    // (BLOCK, BLOCK)
    const float* __restrict__ levels,    // if `has_levels`: (images, channels, rows, columns)
    unsigned rows, unsigned columns, unsigned by_channels, int channels_shift,
    unsigned by_patches_down, int patches_down_shift, unsigned by_patches_across, int patches_across_shift,
    int height, int width, unsigned group, float power, int weighted, int has_levels,
    Sum* estimate, Sum* weight) {
    extern __shared__ __align__(16) float memory[];
    Bundle* const spaces = reinterpret_cast<Bundle*>(memory);  // for the transposes of each eight lanes
    Pixel* const region = reinterpret_cast<Pixel*>(spaces + THREADS * PITCH);

    const unsigned strip = divide(blockIdx.x, by_patches_across, patches_across_shift);  // of patches, across a channel
    const unsigned batch_channel = divide(strip, by_patches_down, patches_down_shift);
    const unsigned image = divide(batch_channel, by_channels, channels_shift);
    const unsigned first_row = (strip - batch_channel * ((rows + ROWS - 1) / ROWS)) * ROWS;
    const unsigned first_column = (blockIdx.x - strip * ((columns + COLUMNS - 1) / COLUMNS)) * COLUMNS;
    const int top = int(first_row * STEP) - RADIUS;
    const int left = int(first_column * STEP) - RADIUS;
    const unsigned long long channel_start = (unsigned long long)batch_channel * unsigned(height * width);
    const int warp = uniform_warp();
    load_region(settled(noisy + channel_start), settled(pilot + channel_start), height, width, top, left, warp, region);
    __syncthreads();

    const int line = threadIdx.x % BLOCK;
    const int part = threadIdx.x / BLOCK % PARTS;
    Bundle* const space = spaces + (threadIdx.x - line) * PITCH;
#pragma unroll 1
    for (unsigned first = warp * GROUPS_PER_WARP; first < ROWS * COLUMNS; first += WARPS * GROUPS_PER_WARP) {
        // Lanes that have no group keep step with their warp, on one that gets no weight.
        const unsigned in_patch = first + threadIdx.x % WARP / GROUP;
        const unsigned row = first_row + in_patch / COLUMNS;
        const unsigned column = first_column + in_patch % COLUMNS;
        const unsigned in_grid = min(row, rows - 1) * columns + min(column, columns - 1);
        const unsigned reference = image * (rows * columns) + in_grid;
        const int count = row < rows && column < columns ? counts[reference] : 0;
        if (!__ballot_sync(ALL_LANES, count)) continue;

        const int doublings = doublings_to_fill(count);
        const float repeats = 1 << doublings;
        const float level = has_levels ? levels[batch_channel * (rows * columns) + in_grid] : 1;
        const unsigned rank = threadIdx.x % GROUP >> doublings;
        const Corner corner = load(corners + (unsigned long long)reference * group + rank);

        Lines v[INPUTS];
        gather(region + line, (corner.y - top) * REGION_WIDTH + corner.x - left, v);
        forward(v[NOISY], space, line, part);
        if (RULE == Wiener) forward(v[GUESS], space, line, part);
        const float* own_variance = variance + (unsigned long long)batch_channel * AREA;
        const float remaining = shrink(v, own_variance, power * level * repeats, line, part);
        inverse(v[NOISY], space, line);

        float share = count ? weight_of_place(remaining, typical[batch_channel], repeats, weighted) : 0;
        if (has_levels && weighted) share *= level_weight(level);
        weigh(v[NOISY], window, share, line, part);
        const int start = corner.y * width + corner.x;
        aggregate(settled(estimate + channel_start + line), start, width, v[NOISY]);
        add(weight + channel_start + start, share, WEIGHT_SCALE);
    }
}
