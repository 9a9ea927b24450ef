// The CPU's loop over a block of cells. It is compiled once per instruction set.
#pragma once

#ifdef CM_WIDE
#include "host/wide.h"
#else
#include "host/pair.h"
#endif
// The vector types come first, so that the templates see their overloads.
#include "cell.h"
#include "host/block.h"
#include "host/piece.h"
#include "losses.h"

namespace CM_NAMESPACE {

#ifdef CM_WIDE
using Lane = Wide;
#else
using Lane = Pair;
#endif

// To keep the build short, AVX-512 leaves the named models and P.1546 to AVX2 (covermap/backends/native.py knows), and the
// few x86 processors without AVX2 go without the narrower rule.
constexpr bool compiled([[maybe_unused]] int family) {
#if defined(CM_WIDE)
    return family != RULE && family != P1546;
#elif defined(COVERMAP_HAS_AVX2) && !defined(__AVX2__)
    return family != DEFAULT_RULE;
#else
    return true;
#endif
}

// Longley-Rice's gradual terms at the nodes of a piece.
template <class V>
void survey_nodes(const Job& job, const Mast& mast, const Piece& piece, const Radials& radials, const Nodes& nodes) {
    for (int row = 0, near = piece.node_before(piece.near); near < piece.far; ++row, near += piece.node_lines()) {
        int first, end;
        piece.node_cells(near, first, end);
        first = max(first, nodes.first_cell), end = min(end, nodes.first_cell + nodes.cells);
        for (int cell = first; cell < end; cell += Lanes<V>::count) {
            const int count = min(end - cell, Lanes<V>::count);
            const CellLine<V> cells(job, mast, piece.axis, piece.line(near), piece.mast_cell + cell, count);
            if (!any(cells.length_m <= 1.02f * mast.radius_m)) continue;
            const GridPath<V> path = cells.path(&radials);
            const Link<GridPath<V>> link(typename Itm<GridPath<V>>::Detail(), path, job.settings, mast, nullptr,
                                         job.settings.class_zone[0], 0.0f, cells.north_m);
            if (!any(link.survey.known())) continue;
            const Itm<GridPath<V>> model(link);
            for (Gradual kind = REFRACTIVITY; kind < GRADUALS; kind = Gradual(kind + 1)) {
                const V value = kind == REFRACTIVITY ? model.geometry.refractivity : model.geometry.irregularity_m;
                memcpy(nodes.row(row, kind) + cell, Each<V>(select(link.survey.known(), value, V(UNKNOWN_M))).one, count * sizeof(float));
            }
        }
    }
}

template <template <class> class Model, int family>
CM_STAGE void cover_piece(const Job& job, const Mast& mast, const Piece& piece, Arena arena, const volatile int* stop) {
    using V = Lane;
    Radials radials;
    if (arena.room && piece.is_swept()) {
        const Wedge wedge = piece.wedge(family == ITM);
        if constexpr (family == ITM) {
            const Nodes nodes = piece.blank_nodes(arena);
            radials.ground = sum_radials(job, mast, wedge, piece.radials_per_bearing(), arena);
            radials.fans = FanSweep(job, mast, wedge, piece.fan_width(true), arena).fans;
            if (nodes.values) survey_nodes<V>(job, mast, piece, radials, nodes);
            radials.nodes = nodes;
        } else {
            radials.fans = FanSweep(job, mast, wedge, piece.fan_width(false), arena).fans;
        }
    }
    // Down a strip of cells, each path reads nearly the posts of the one before, which are still in the nearest cache.
    for (int strip = 0; strip < piece.end_cell - piece.first_cell && !*stop; strip += Lanes<V>::count) {
        bool was_useful = false;
        for (int near = piece.near; near < piece.far; ++near) {
            const int cell = max(piece.first_cell, -near - 2) + strip, end = min(piece.end_cell, near + 3);
            if (cell < end)
                was_useful = cover_cells<Model, V>(job, mast, &radials, piece.axis, piece.line(near), piece.mast_cell + cell,
                                                   min(end - cell, Lanes<V>::count), was_useful);
        }
    }
}

inline void cover_axis(const Job& job, const Mast& mast, int axis, const Block& block, const volatile int* stop) {
    const int family = compiled(mast.family) ? mast.family : RULE;
    const int first_line = axis == 0 ? block.row : block.col, lines = axis == 0 ? block.rows : block.cols;
    const int first_cell = axis == 0 ? block.col : block.row, cells = axis == 0 ? block.cols : block.rows;
    for_pieces(job, mast, axis, first_line, lines, first_cell, cells, [&](const Piece& piece) {
#define CM_COVER(value, Model, kernel) \
    if constexpr (compiled(value))     \
        if (family == value) cover_piece<Model, value>(job, mast, piece, {block.memory, (long long)block.floats}, stop);
        CM_FAMILIES(CM_COVER)
#undef CM_COVER
    });
}

inline bool reaches(const Mast& mast, const Block& block) {
    return mast.row + mast.reach >= block.row && mast.row - mast.reach < block.row + block.rows &&
           mast.col + mast.reach >= block.col && mast.col - mast.reach < block.col + block.cols;
}

// The nearest masts go first, as they leave the others the least to do (bound.h). Rings spare a sort its memory.
inline void cover_nearest_first(const Job& job, int masts, const Block& block, const volatile int* stop) {
    constexpr float FIRST_RING_CELLS = 32.0f;
    const auto ring_of = [&](const Mast& mast) {
        const float down = float(mast.row - block.row - block.rows / 2), across = float(mast.col - block.col - block.cols / 2);
        return int(4.0f * log2(1.0f + (down * down + across * across) / square(FIRST_RING_CELLS)));
    };
    constexpr int NONE = 1 << 30;
    for (int ring = -1, next = NONE; ring != NONE; ring = next, next = NONE) {
        for (int m = 0; m < masts; ++m) {
            const Mast& mast = job.masts[m];
            if (!reaches(mast, block)) continue;
            const int own = ring_of(mast);
            if (own > ring) next = min(own, next);
            for (int axis = 0; axis < 2 && own == ring; ++axis) cover_axis(job, mast, axis, block, stop);
        }
    }
}

inline void cover_block(const Job& job, int masts, const Block& block, const volatile int* stop) {
    if (only_strongest(job.cells)) return cover_nearest_first(job, masts, block, stop);
    // Masts come in the order of their family, then axis by axis as on the GPU, so that sums round alike.
    for (int axis = 0; axis < 2; ++axis)
        for (int m = 0; m < masts; ++m)
            if (reaches(job.masts[m], block)) cover_axis(job, job.masts[m], axis, block, stop);
}

inline void fold_rows(const Job& job, const PathLosses* losses, int masts) {
    const Cells& cells = job.cells;
    for (int row = cells.row; row < cells.row + cells.rows; ++row)
        fold_row<Lane>(job, losses, masts, row, cells.col, cells.col + cells.cols);
}

}  // namespace CM_NAMESPACE
