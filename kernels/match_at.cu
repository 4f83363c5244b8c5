// Block matching for any references, block size, mask or description, in groups of up to 128.
//
// A warp takes one reference, and lists in shared memory the *taps* that describe it: each value, and its
// offset from the block's corner. Lanes then take neighbouring candidates, so that each tap is one
// broadcast and a few coalesced loads. The warps of a thread block have neighbouring references, and
// find each other's candidates in the L1 cache.
#include "selection.cuh"

#ifndef SLOTS_PER_LANE
#define SLOTS_PER_LANE 1  // the group's size over 32, rounded up
#endif
#ifndef CANDIDATES
#define CANDIDATES OFFERED  // for each lane in each round; a small window needs fewer
#endif

constexpr int WARPS = 8;
constexpr int MAX_TAPS = 16 * 16 + 4;  // the largest block, and a little more

// Grid: one thread block for each WARPS references.
extern "C" __global__ void __launch_bounds__(WARPS * WARP, RESIDENT_THREADS / (WARPS * WARP)) match_at(
    const float* __restrict__ guide,           // (images, features, height, width); one image is under 2^31 values
    const int* __restrict__ references,        // (reference_count, 3): image, y, x
    const unsigned char* __restrict__ masks,   // (reference_count, features * footprint^2), if `has_masks`
    const int* __restrict__ numbers,           // (2 * radius + 1, 2 * radius + 1)
    const Corner* __restrict__ displacements,  // by number
    int reference_count, int has_masks, int features, int height, int width,
    int footprint,                             // side of the compared pixels: `block`, or 1 for descriptions
    int block, int radius, int group, int number_mask, float max_distance, int power_of_two,
    Corner* __restrict__ corners,              // (reference_count, group)
    int* __restrict__ counts) {                // (reference_count,)
    __shared__ float values[WARPS][MAX_TAPS];
    __shared__ int offsets[WARPS][MAX_TAPS];

    const int lane = threadIdx.x % WARP;
    const int warp = uniform_warp();
    const long long reference = (long long)blockIdx.x * WARPS + warp;
    if (reference >= reference_count) return;
    const int y = references[3 * reference + 1];
    const int x = references[3 * reference + 2];
    const float* own = guide + (long long)references[3 * reference] * features * height * width + y * width + x;

    // List the taps that the mask leaves.
    const int described = features * footprint * footprint;
    int taps = 0;
    for (int first = 0; first < described; first += WARP) {
        const int i = first + lane;
        const bool used = i < described && (!has_masks || masks[reference * described + i]);
        const unsigned users = __ballot_sync(ALL_LANES, used);
        if (used) {
            const int line = i / footprint;  // counted through the features
            const int tap = taps + lanes_before(users, lane);
            const int offset = (line / footprint * height + line % footprint) * width + i % footprint;
            offsets[warp][tap] = offset;
            values[warp][tap] = own[offset];
        }
        taps += __popc(users);
    }
    __syncwarp();

    // The search window, cut to the blocks that lie inside the image.
    const int top = -min(radius, y);
    const int left = -min(radius, x);
    const int across = min(radius, width - footprint - x) - left + 1;
    const int candidates = (min(radius, height - footprint - y) - top + 1) * across;
    const int rounds = (candidates + CANDIDATES * WARP - 1) / (CANDIDATES * WARP);

    // A key is the bits of the float distance, less those that the number takes.
    const float farthest = fminf(max_distance * (has_masks ? taps : block * block), FARTHEST);
    const Key bound = (__float_as_int(farthest) | number_mask) + 1;
    Nearest<SLOTS_PER_LANE> nearest;
    nearest.reset(bound);
    for (int turn = 0; turn < rounds; turn++) {
        int candidate_offsets[CANDIDATES];
        Key keys[OFFERED] = {WORST, WORST, WORST, WORST};
        float distances[CANDIDATES];
#pragma unroll
        for (int i = 0; i < CANDIDATES; i++) {
            const int wanted = (middle_first(turn, rounds) * CANDIDATES + i) * WARP + lane;
            const int candidate = min(wanted, candidates - 1);
            const int dy = top + candidate / across;
            const int dx = left + candidate % across;
            candidate_offsets[i] = dy * width + dx;
            keys[i] = wanted < candidates ? numbers[(dy + radius) * (2 * radius + 1) + dx + radius] : WORST;
            distances[i] = 0;
        }
#pragma unroll 4
        for (int tap = 0; tap < taps; tap++) {
            const float value = values[warp][tap];
            const int offset = offsets[warp][tap];
#pragma unroll
            for (int i = 0; i < CANDIDATES; i++) {
                const float difference = own[candidate_offsets[i] + offset] - value;
                distances[i] += difference * difference;
            }
        }
#pragma unroll
        for (int i = 0; i < CANDIDATES; i++) keys[i] |= __float_as_int(distances[i]) & ~number_mask;
        nearest.offer(keys, group, lane);
    }
    nearest.write(bound, number_mask, group, power_of_two, displacements, y, x, lane,
                  corners + reference * group, counts + reference);
}
