/* Arithmetic on a vector of episodes, in the vector extension that GCC and Clang share. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef double packed __attribute__((vector_size(8 * LANES), aligned(8))); /* within an array */
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

INLINE vec splat(double value) { return value - (vec){0}; }
INLINE vec choose(mask test, vec a, vec b) { return (vec)(((mask)a & test) | ((mask)b & ~test)); }
INLINE vec only_if(mask test, vec a) { return (vec)((mask)a & test); }

INLINE int any(mask test) {
    int64_t bits = 0;
    EACH_LANE bits |= test[lane];
    return bits != 0;
}

/* The operations of logic/terms.py. As in NumPy, min and max pass NaN on. */
#define LANEWISE(name) \
    INLINE vec op_##name(vec a) { vec out; EACH_LANE out[lane] = name(a[lane]); return out; }
LANEWISE(sqrt) LANEWISE(exp) LANEWISE(log) LANEWISE(tan) LANEWISE(tanh)
LANEWISE(asin) LANEWISE(acos) LANEWISE(atan)
INLINE vec op_atan2(vec a, vec b) { vec out; EACH_LANE out[lane] = atan2(a[lane], b[lane]); return out; }
INLINE vec op_pow(vec a, vec b) { vec out; EACH_LANE out[lane] = pow(a[lane], b[lane]); return out; }
INLINE vec op_abs(vec a) { return (vec)((mask)a & INT64_MAX); }
INLINE vec op_min(vec a, vec b) { return choose((mask)(a < b) | (mask)(a != a), a, b); }
INLINE vec op_max(vec a, vec b) { return choose((mask)(a > b) | (mask)(a != a), a, b); }
INLINE vec op_reciprocal(vec a) { return only_if((mask)(a != 0), 1.0 / a); }
INLINE vec op_select(vec test, vec a, vec b) { return choose((mask)(test >= 0), a, b); }

/* The twin of logic/tables.py. */
typedef struct { const float *values; int64_t height, width; } Table;
typedef struct { vec a, b, c, d, down, across; } Cell;

static Cell cell_at(const Table table, vec row, vec column) {
    Cell cell;
    row = op_min(op_max(row, splat(0)), splat(table.height - 1));
    column = op_min(op_max(column, splat(0)), splat(table.width - 1));
    EACH_LANE {
        const int64_t top = row[lane] < table.height - 2 ? row[lane] : table.height - 2;
        const int64_t left = column[lane] < table.width - 2 ? column[lane] : table.width - 2;
        const float *first = table.values + top * table.width + left;
        cell.a[lane] = first[0], cell.b[lane] = first[1];
        cell.c[lane] = first[table.width], cell.d[lane] = first[table.width + 1];
        cell.down[lane] = row[lane] - top, cell.across[lane] = column[lane] - left;
    }
    return cell;
}
INLINE vec within(vec place, int64_t size) {
    return only_if((mask)(place >= 0) & (mask)(place <= (double)(size - 1)), splat(1));
}
INLINE vec op_lookup(const Table table, vec row, vec column) {
    const Cell k = cell_at(table, row, column);
    const vec upper = k.a + k.across * (k.b - k.a);
    return upper + k.down * (k.c + k.across * (k.d - k.c) - upper);
}
INLINE vec op_lookup_by_row(const Table table, vec row, vec column) {
    const Cell k = cell_at(table, row, column);
    return (k.c - k.a + k.across * (k.d - k.b - (k.c - k.a))) * within(row, table.height);
}
INLINE vec op_lookup_by_column(const Table table, vec row, vec column) {
    const Cell k = cell_at(table, row, column);
    return (k.b - k.a + k.down * (k.d - k.c - (k.b - k.a))) * within(column, table.width);
}

/* What terms may read beside their arguments. */
typedef struct { vec now; const Table *tables; vec *slots; } Scene;

/* The inputs that the guide solves together, and the sparse rows of their directions. */
typedef struct { int64_t size; const int *first, *column, *input; } Stage;

/* exp for |a| <= 700, to rounding error: 2^k times a Taylor polynomial of the remainder. */
INLINE vec bounded_exp(vec a) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    vec shifted = a * 1.4426950408889634 + rounder, k = shifted - rounder;
    vec r = a - k * 0x1.62e42feep-1 - k * 0x1.a39ef35793c76p-33, r2 = r * r, r4 = r2 * r2;
    vec low = 1.0 + r + r2 * (1.0 / 2 + r * (1.0 / 6));
    vec middle = 1.0 / 24 + r * (1.0 / 120) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    vec high = 1.0 / 40320 + r * (1.0 / 362880) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    vec series = low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)));
    return series * (vec)((((mask)shifted & 0x7ff) + 1023 & 0x7ff) << 52);
}

/* sin(a + quarters·π/2), to rounding error. The C library's takes one lane at a time, and was
 * most of a unicycle's step; it is kept for angles too large to reduce with three parts of π/2. */
INLINE vec shifted_sin(vec a, const int quarters) {
    const double rounder = 0x1.8p52;
    vec shifted = a * 0.6366197723675814 + rounder, k = shifted - rounder;
    vec r = a - k * 0x1.921fb544p0 - k * 0x1.0b4611a6p-34 - k * 0x1.3198a2e037073p-69;
    vec r2 = r * r, r4 = r2 * r2, r8 = r4 * r4;
    vec odd = -1.0 / 6 + r2 * (1.0 / 120) + r4 * (-1.0 / 5040 + r2 * (1.0 / 362880))
        + r8 * (-1.0 / 39916800 + r2 * (1.0 / 6227020800) + r4 * (-1.0 / 1307674368000));
    vec even = -1.0 / 2 + r2 * (1.0 / 24) + r4 * (-1.0 / 720 + r2 * (1.0 / 40320))
        + r8 * (-1.0 / 3628800 + r2 * (1.0 / 479001600)
                + r4 * (-1.0 / 87178291200 + r2 * (1.0 / 20922789888000)));
    const mask quadrant = (mask)shifted + quarters, large = (mask)(op_abs(a) > 1e5);
    vec value = choose(-(quadrant & 1), 1.0 + r2 * even, r + r * r2 * odd);
    value = choose(-(quadrant >> 1 & 1), -value, value);
    if (__builtin_expect(any(large), 0))
        EACH_LANE if (large[lane]) value[lane] = quarters ? cos(a[lane]) : sin(a[lane]);
    return value;
}
INLINE vec op_sin(vec a) { return shifted_sin(a, 0); }
INLINE vec op_cos(vec a) { return shifted_sin(a, 1); }
