/* Runs a shape's term, and then its derivatives, for POINTS places at a time. */

typedef double Lanes[POINTS];
typedef long long mask __attribute__((vector_size(32)));
typedef struct { const float *values; word height, width; } Table;
typedef struct { word op, a, b, c; } Instruction;

/* The first registers hold the operands. Each instruction's result goes to the next one. */
typedef struct { Lanes *registers; const double *constants; const Table *tables; } Machine;

#define EACH_LANE for (int l = 0; l < POINTS; l++)
#define EACH_QUAD for (int l = 0; l < POINTS; l += 4)
#define WHERE(test, yes, no) (quad)(((mask)(test) & (mask)(yes)) | (~(mask)(test) & (mask)(no)))
#define GIVES(result) \
    EACH_QUAD { \
        const quad x = QUAD(a + l), y = QUAD(b + l); \
        QUAD(out + l) = result; \
    } \
    break

/* As logic/tables.py. */
APART double look_up(word op, const Table *table, double row, double column) {
    const double rows = table->height - 1, columns = table->width - 1;
    const double r = row < 0 ? 0 : row > rows ? rows : row;
    const double c = column < 0 ? 0 : column > columns ? columns : column;
    const word top = r < rows - 1 ? r : rows - 1, left = c < columns - 1 ? c : columns - 1;
    const float *cell = table->values + top * table->width + left;
    const double p = cell[0], q = cell[1], s = cell[table->width], t = cell[table->width + 1];
    const double down = r - top, across = c - left, upper = p + across * (q - p);
    if (op == OP_lookup) return upper + down * (s + across * (t - s) - upper);
    if (op == OP_lookup_by_row) return (s - p + across * (t - q - (s - p))) * (r == row);
    return (q - p + down * (t - s - (q - p))) * (c == column);
}

APART double from_library(word op, double a, double b) {
    switch (op) {
    case OP_pow: return __builtin_pow(a, b);
    case OP_exp: return __builtin_exp(a);
    case OP_log: return __builtin_log(a);
    case OP_sin: return __builtin_sin(a);
    case OP_cos: return __builtin_cos(a);
    case OP_tan: return __builtin_tan(a);
    case OP_tanh: return __builtin_tanh(a);
    case OP_asin: return __builtin_asin(a);
    case OP_acos: return __builtin_acos(a);
    case OP_atan: return __builtin_atan(a);
    case OP_atan2: return __builtin_atan2(a, b);
    default: return __builtin_nan("");
    }
}

APART void fill(double *out, double value) {
    EACH_QUAD QUAD(out + l) = (quad){value, value, value, value};
}

APART void take_roots(double *out, const double *squares) {
#if defined __AVX__ && !defined __clang__
    EACH_QUAD QUAD(out + l) = __builtin_ia32_sqrtpd256(QUAD(squares + l));
#else
    EACH_LANE out[l] = __builtin_sqrt(squares[l]);
#endif
}

APART void run(const Machine *machine, const Instruction *code, word operands, word from, word to) {
    Lanes *registers = machine->registers;
    const quad zero = {0};
    for (word i = from; i < to; i++) {
        const Instruction in = code[i];
        double *out = registers[operands + i];
        const double *a = registers[in.a], *b = registers[in.b];
        switch (in.op) {
        case OP_add: GIVES(x + y);
        case OP_sub: GIVES(x - y);
        case OP_mul: GIVES(x * y);
        case OP_div: GIVES(x / y);
        case OP_neg: GIVES(-x);
        case OP_abs: GIVES(WHERE(x < zero, -x, x));
        case OP_min: GIVES(WHERE((x < y) | (x != x), x, y));
        case OP_max: GIVES(WHERE((x > y) | (x != x), x, y));
        case OP_reciprocal: GIVES(WHERE(x == zero, zero, 1 / x));
        case OP_select: GIVES(WHERE(x >= zero, y, QUAD(registers[in.c] + l)));
        case OP_sqrt: take_roots(out, a); break;
        case OP_constant: fill(out, machine->constants[in.c]); break;
        case OP_lookup: case OP_lookup_by_row: case OP_lookup_by_column:
            EACH_LANE out[l] = look_up(in.op, machine->tables + in.c, a[l], b[l]);
            break;
        default: EACH_LANE out[l] = from_library(in.op, a[l], b[l]);
        }
    }
}
