// Samples a block of source posts at map cells. covermap/terrain/rasters/sampling.py holds the NumPy twin.
//
// Positions are in source pixels with 32 fraction bits, and whole numbers are posts. They are interpolated between
// knots in integers, without rounding, so a cell gets the same position in whatever window it is read.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "host/export.h"

// Mirrored by `_Places` in sampling.py. Every position lies before the last row and column of the posts.
struct Places {
  const int64_t* x;  // at the knots, counted from the first post
  const int64_t* y;
  int64_t knot_cols;
  int64_t step;      // cells between knots; 1 where every cell is a knot
  int64_t row, col;  // of the first cell, counted from the first knot
  int64_t height, width;
  int64_t post_cols;
  int64_t out_cols;
};

namespace {

constexpr int64_t HALF = int64_t(1) << 31;
constexpr uint8_t RIM = 4, ABSENT = 8;

// Cells of one row whose positions are evenly spaced: those between two knots.
struct Run {
  int64_t out, cells;  // `out` is the first one's index in the output
  int64_t x, y, dx, dy;
};

constexpr int LONGEST_RUN = 64;  // `MAX_STEP` in sampling.py

template <class Visit>
inline void each_run(const Places p, Visit visit) {
  int shift = 0;  // the step is a power of two that leaves no remainder, and a division would take longer than a cell
  while (p.step >> shift > 1) ++shift;
  for (int64_t r = 0; r < p.height; ++r) {
    const int64_t first = ((p.row + r) >> shift) * p.knot_cols, down = (p.row + r) & (p.step - 1), out = r * p.out_cols;
    const int64_t *xs = p.x + first, *ys = p.y + first;
    if (p.step == 1) {
      for (int64_t c = 0; c < p.width; ++c) visit(Run{out + c, 1, xs[p.col + c], ys[p.col + c], 0, 0});
      continue;
    }
    const auto on_row = [&](const int64_t* k) { return k[0] + ((k[p.knot_cols] - k[0]) >> shift) * down; };
    for (int64_t c = 0, cells; c < p.width; c += cells) {
      const int64_t knot = (p.col + c) >> shift, across = (p.col + c) & (p.step - 1);
      const int64_t x = on_row(xs + knot), y = on_row(ys + knot);
      const int64_t dx = (on_row(xs + knot + 1) - x) >> shift, dy = (on_row(ys + knot + 1) - y) >> shift;
      cells = std::min(p.width - c, p.step - across);
      visit(Run{out + c, cells, x + dx * across, y + dy * across, dx, dy});
    }
  }
}

// Calls visit(index in the output, x, y) for every cell.
template <class Visit>
inline void each_cell(const Places p, Visit visit) {
  each_run(p, [=](Run run) {
    for (int64_t i = 0; i < run.cells; ++i) visit(run.out + i, run.x + i * run.dx, run.y + i * run.dy);
  });
}

inline float fraction(uint32_t position) { return float(int32_t(position >> 8)) * 0x1p-24f; }

inline float blend(float a, float b, float t) { return a + t * (b - a); }

inline float blend_known(float a, float b, float t) { return std::isnan(a) ? b : std::isnan(b) ? a : blend(a, b, t); }

template <class T>
void nearest(const Places& p, const T* posts, T* out) {
  const int64_t cols = p.post_cols;
  each_cell(p, [=](int64_t i, int64_t x, int64_t y) {
    out[i] = posts[((y + HALF) >> 32) * cols + ((x + HALF) >> 32)];
  });
}

template <class T>
void look_up(const T* __restrict table, const uint8_t* __restrict codes, int64_t count, T* __restrict out) {
  for (int64_t i = 0; i < count; ++i) out[i] = table[codes[i]];
}

}  // namespace

// For posts that are all known.
COVERMAP_EXPORT void covermap_sample_bilinear(const Places* p, const float* posts, float* out) {
  const int64_t cols = p->post_cols;
  each_run(*p, [=](Run run) {
    // Fetching the posts first leaves a loop that compilers make vectors of.
    float north[LONGEST_RUN][2], south[LONGEST_RUN][2];
    for (int64_t i = 0; i < run.cells; ++i) {
      const float* z = posts + ((run.y + i * run.dy) >> 32) * cols + ((run.x + i * run.dx) >> 32);
      std::memcpy(north[i], z, sizeof north[i]);
      std::memcpy(south[i], z + cols, sizeof south[i]);
    }
    uint32_t x = uint32_t(run.x), y = uint32_t(run.y);
    for (int64_t i = 0; i < run.cells; ++i, x += uint32_t(run.dx), y += uint32_t(run.dy)) {
      const float tx = fraction(x);
      out[run.out + i] = blend(blend(north[i][0], north[i][1], tx), blend(south[i][0], south[i][1], tx), fraction(y));
    }
  });
}

// A cell is known where its nearest post is. It takes the marks of the posts that have weight in it.
COVERMAP_EXPORT void covermap_sample_marked(const Places* p, const float* posts, const uint8_t* marks, float* out,
                                            uint8_t* out_marks) {
  const int64_t cols = p->post_cols;
  each_cell(*p, [=](int64_t i, int64_t x, int64_t y) {
    const int64_t at = (y >> 32) * cols + (x >> 32);
    const float *z = posts + at, tx = fraction(x), ty = fraction(y);
    const int64_t east = tx > 0, south = ty > 0 ? cols : 0;
    uint8_t mark = marks[at] | marks[at + east] | marks[at + south] | marks[at + south + east];
    float height = blend(blend(z[0], z[1], tx), blend(z[cols], z[cols + 1], tx), ty);
    if (std::isnan(height)) {
      if (std::isnan(z[(ty >= 0.5f ? cols : 0) + (tx >= 0.5f)])) {
        mark = ABSENT;
      } else {
        height = blend_known(blend_known(z[0], z[1], tx), blend_known(z[cols], z[cols + 1], tx), ty);
        if (std::isnan(z[0] + z[east] + z[south] + z[south + east])) mark |= RIM;
      }
    }
    out[i] = height;
    out_marks[i] = mark;
  });
}

COVERMAP_EXPORT void covermap_sample_bytes(const Places* p, const uint8_t* posts, uint8_t* out) {
  nearest(*p, posts, out);
}

COVERMAP_EXPORT void covermap_sample_floats(const Places* p, const float* posts, float* out) {
  nearest(*p, posts, out);
}

// Each code's entry in a table of 256, whose entries have 1, 4 or 8 bytes.
COVERMAP_EXPORT void covermap_look_up(const void* table, int entry_bytes, const uint8_t* codes, int64_t count, void* out) {
  if (entry_bytes == 1) look_up((const uint8_t*)table, codes, count, (uint8_t*)out);
  if (entry_bytes == 4) look_up((const uint32_t*)table, codes, count, (uint32_t*)out);
  if (entry_bytes == 8) look_up((const uint64_t*)table, codes, count, (uint64_t*)out);
}
