// Makes a plane ready for walking: its transposed copy and its pyramid.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-trapping-math")  // as in layers.cpp
#endif

#include <cstring>

#include "host/export.h"
#include "pyramid.h"

using namespace covermap;

COVERMAP_EXPORT void covermap_transpose(const float* from, int rows, int cols, float* to) {
    // Through a small square, so that both planes are gone through in runs, whatever their lines do to the cache.
    // Four rows are woven together at a time, which compilers do in vectors.
    constexpr int PIECE = 64, WOVEN = 4;
    float piece[PIECE / WOVEN][PIECE + 1][WOVEN];
    for (int row0 = 0; row0 < rows; row0 += PIECE)
        for (int col0 = 0; col0 < cols; col0 += PIECE) {
            const int height = min(PIECE, rows - row0), width = min(PIECE, cols - col0), bands = height / WOVEN;
            const auto row_of = [&](int row) { return from + (long long)(row0 + row) * cols + col0; };
            for (int band = 0; band < bands; ++band)
                for (int col = 0; col < width; ++col)
                    for (int k = 0; k < WOVEN; ++k) piece[band][col][k] = row_of(band * WOVEN + k)[col];
            for (int col = 0; col < width; ++col) {
                float* line = to + (long long)(col0 + col) * rows + row0;
                for (int band = 0; band < bands; ++band)
                    std::memcpy(line + band * WOVEN, piece[band][col], sizeof piece[band][col]);
                for (int row = bands * WOVEN; row < height; ++row) line[row] = row_of(row)[col];
            }
        }
}

// Level 0, which reads all of the plane. The lines of each row of blocks are first folded into one, in vectors: its
// highest posts, over a ground that lies below them only where there are trees. `scratch` holds those two lines.
static void first_maxima(const float* __restrict heights, const float* __restrict ground, int plane, int lines,
                         int posts, float* __restrict maxima, float* __restrict scratch) {
    float *highest = scratch, *under = scratch + posts;
    for (int first = 0; first <= lines; first += 1 << along_shift(0)) {
        for (int post = 0; post < posts; ++post) highest[post] = -UNKNOWN_M, under[post] = UNKNOWN_M;
        for (int line = first; line < min(first + (1 << along_shift(0)) + 1, lines); ++line) {
            const float *top = heights + (long long)line * posts, *bare = ground + (long long)line * posts;
            for (int post = 0; post < posts; ++post) highest[post] = max(top[post], highest[post]);
            if (plane == CANOPY)
                for (int post = 0; post < posts; ++post)
                    under[post] = top[post] > bare[post] ? -UNKNOWN_M : under[post];
        }
        for (int block = 0; block < blocks(posts, across_shift(0)); ++block)
            *maxima++ = block_maximum(highest, under, plane, 1, posts, 0, 0, block);
    }
}

COVERMAP_EXPORT void covermap_block_maxima(const float* below, const float* ground, int plane, int lines, int posts,
                                           int level, float* maxima, float* scratch) {
    if (level == 0) return first_maxima(below, ground, plane, lines, posts, maxima, scratch);
    const int block_lines = blocks(lines, along_shift(level)), block_posts = blocks(posts, across_shift(level));
    for (int line = 0; line < block_lines; ++line)
        for (int post = 0; post < block_posts; ++post)
            *maxima++ = block_maximum(below, ground, plane, lines, posts, level, line, post);
}
