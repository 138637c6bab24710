/* The compiled twin of sums.py, which explains it. It is the same for every scenario: a shape is
 * a short program that runs for POINTS knots at a time.
 *
 * compiled_sums.py puts the constants, the names of the operations and blocks.h in front.
 */

#define STRETCHES(knots) (((knots) + STRETCH - 1) / STRETCH)
typedef double Lanes[POINTS];
typedef struct { const float *values; word height, width; } Table;
typedef struct { word op, a, b, c; } Instruction; /* its result goes to the next free register */
typedef struct { word first, second, result; } Bend;
typedef struct {
    word kind, operands, moving, changing, value_length, length, value, bend_count, row_count;
    const Instruction *code;
    const word *slopes;
    const Bend *bends;
    const word *rows, *addresses;
} Group;

typedef struct {
    word group_count, row_count, register_count, size, body_count;
    const Group *groups;
    const Table *tables;
    const double *constants, *factors, *steepness, *scales, *metric;
    const word *bodies;
    const double *numbers, *levels;
    const char *on, *shifted;
    const double *weights, *depths, *shifts;
    double *room, *reference;
} Stage;

typedef struct {
    word first, end, count, knots, curve_count, curves_differ, recorded;
    const double *states, *curves;
    const word *which;
    double *merit, *worst, *crossings, *excess; /* for a step, `merit` takes the promise */
    const double *damping, *reach;
    double *step;
} Batch;

typedef struct {
    const Stage *stage;
    Memory *memory;
    word knots, stride;
    double *table; /* the trajectory and the curves, with the last knot repeated */
    Lanes *registers;
    Node *nodes; /* only for a step */
    word *slots;
    /* The slopes of the case at hand, by node. */
    Node **touched;
    double *parts;
    word touched_count, widest;
    double reach; /* 0 except for a step */
} Work;

#define EACH for (int l = 0; l < POINTS; l++)
#define QUADS(result) \
    for (int l = 0; l < POINTS; l += 4) { \
        const quad x = QUAD(a + l), y = QUAD(b + l); \
        QUAD(out + l) = result; \
    } \
    break
typedef long long mask __attribute__((vector_size(32)));
#define WHERE(test, yes, no) (quad)(((mask)(test) & (mask)(yes)) | (~(mask)(test) & (mask)(no)))

static double look_up(word op, const Table *table, double row, double column) {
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

static __attribute__((noinline)) double scalar(word op, double a, double b) {
    switch (op) {
    case OP_pow: return __builtin_pow(a, b);
    case OP_exp: return __builtin_exp(a);
    case OP_log: return __builtin_log(a);
    case OP_sin: return __builtin_sin(a);
    case OP_cos: return __builtin_cos(a);
    case OP_tan: return __builtin_tan(a);
    case OP_tanh: return __builtin_tanh(a);
    case OP_atan: return __builtin_atan(a);
    default: return __builtin_atan2(a, b);
    }
}

static __attribute__((noinline)) void fill(double *out, double value) {
    for (int l = 0; l < POINTS; l += 4) QUAD(out + l) = (quad){value, value, value, value};
}

static __attribute__((noinline)) void run(const Work *work, const Group *group, word from, word to) {
    Lanes *registers = work->registers;
    const quad zero = {0};
    for (word i = from; i < to; i++) {
        const Instruction in = group->code[i];
        double *restrict out = registers[group->operands + i];
        const double *restrict a = registers[in.a], *restrict b = registers[in.b];
        switch (in.op) {
        case OP_add: QUADS(x + y);
        case OP_sub: QUADS(x - y);
        case OP_mul: QUADS(x * y);
        case OP_div: QUADS(x / y);
        case OP_neg: QUADS(-x);
        case OP_abs: QUADS(WHERE(x < zero, -x, x));
        case OP_min: QUADS(WHERE((x < y) | (x != x), x, y));
        case OP_max: QUADS(WHERE((x > y) | (x != x), x, y));
        case OP_reciprocal: QUADS(WHERE(x == zero, zero, 1 / x));
        case OP_select: QUADS(WHERE(x >= zero, y, QUAD(registers[in.c] + l)));
        case OP_sqrt: EACH out[l] = __builtin_sqrt(a[l]); break;
        case OP_constant: fill(out, work->stage->constants[in.c]); break;
        case OP_lookup: case OP_lookup_by_row: case OP_lookup_by_column:
            EACH out[l] = look_up(in.op, work->stage->tables + in.c, a[l], b[l]);
            break;
        default: EACH out[l] = scalar(in.op, a[l], b[l]);
        }
    }
}

static inline double tame(double value) { return __builtin_fabs(value) < 1e50 ? value : 0; }

static inline const double *operand(const Work *work, word address, word knot) {
    return work->table + (address >> 1) * work->stride + knot + (address & 1);
}

/* Return the node of an address as read from a knot, or 0 for the start, which stays. */
static inline Node *node_of(const Work *work, word address, word knot) {
    knot += (address & 1) && knot + 1 < work->knots;
    return knot ? work->nodes + work->stage->bodies[address >> 1] * (work->knots - 1) + knot - 1 : 0;
}

static __attribute__((noinline)) void note_slope(Work *work, word address, word knot, double slope) {
    Node *node = node_of(work, address, knot);
    if (!node || slope == 0) return;
    word n = 0;
    while (n < work->touched_count && work->touched[n] != node) n++;
    if (n == work->touched_count) work->touched[work->touched_count++] = node;
    work->parts[n * work->widest + work->slots[address >> 1]] += slope;
}

/* With the noted slopes g, add pull·g to the right side and stiffness·ggᵀ to the matrix. */
static __attribute__((noinline)) void add_slopes(Work *work, double pull, double stiffness) {
    const word count = work->touched_count, widest = work->widest;
    for (word n = 0; n < count; n++) {
        Node *later = work->touched[n];
        const double *own = work->parts + n * widest;
        add_scaled(later->right, pull, own, later->width);
        for (word m = 0; m < count && stiffness != 0; m++) {
            Node *earlier = work->touched[m];
            if (earlier > later) continue;
            double *block = block_of(work->memory, later, earlier);
            for (int i = 0; i < later->size; i++, block += earlier->width)
                if (own[i] != 0) add_scaled(block, stiffness * own[i], work->parts + m * widest, earlier->width);
        }
    }
    for (word i = 0; i < count * widest; i += 4) QUAD(work->parts + i) *= 0;
    work->touched_count = 0;
}

static __attribute__((noinline)) void add_bend(Work *work, word one, word other, word knot, double bend) {
    Node *later = node_of(work, one, knot), *earlier = node_of(work, other, knot);
    if (!earlier || later < earlier || bend == 0) return;
    block_of(work->memory, later, earlier)[work->slots[one >> 1] * earlier->width + work->slots[other >> 1]] += bend;
}

/* Run the first `length` instructions at the shares low + l·spacing of a step. */
static __attribute__((noinline)) void run_along(
    const Work *work, const Group *group, const word *addresses, word knot, double low, double spacing, word length
) {
    for (word j = 0; j < group->operands; j++) {
        if (addresses[j] < 0) continue;
        const double start = *operand(work, addresses[j], knot);
        const double change = *operand(work, addresses[j] | 1, knot) - start;
        for (int l = 0; l < POINTS; l += 4)
            QUAD(work->registers[j] + l) = start + change * (low + spacing * ((double)l + (quad){0, 1, 2, 3}));
    }
    run(work, group, 0, length);
}

typedef struct { double value, share; int opposed; } Worst;

/* Find a step's worst point. If it is below `wanted`, its slopes are left in the first lane of
 * the operands' registers; otherwise the value is only a lower bound. */
static __attribute__((noinline)) Worst worst_point(
    const Work *work, const Group *group, const word *addresses, word knot, double factor, double fall, double wanted
) {
    Lanes *registers = work->registers;
    Worst worst = {0};
    double low = 0, high = 1;
    for (int zoom = 0; zoom < ZOOMS; zoom++) {
        const double spacing = (high - low) / (POINTS - 1), *values = registers[group->value];
        run_along(work, group, addresses, knot, low, spacing, group->value_length);
        double least = values[0], sum = 0;
        int best = 0;
        EACH best = values[l] < least ? l : best, least = values[l] < least ? values[l] : least, sum += values[l];
        for (int l = POINTS - 1; l >= 0 && sum != sum; l--)
            if (values[l] != values[l]) best = l;
        worst.value = values[best] * factor, worst.share = low + spacing * best;
        if (worst.value - fall * spacing / 2 >= wanted) return (Worst){worst.value - fall * spacing / 2};
        low = worst.share > spacing ? worst.share - spacing : 0;
        high = worst.share + spacing < 1 ? worst.share + spacing : 1;
    }
    if (worst.value >= wanted) return worst;
    run_along(work, group, addresses, knot, low, high - low, group->length);
    double sides[group->changing + 1][2], rises[2] = {0}, sizes[2] = {0}, size = 0;
    for (word i = 0; i < 2 * group->changing; i++) {
        const word j = i >> 1, side = i & 1, address = addresses[j];
        const double slope = sides[j][side] = tame(registers[group->slopes[j]][side]);
        rises[side] += slope * (*operand(work, address | 1, knot) - *operand(work, address, knot));
        const double scaled = j < group->moving ? slope * work->stage->scales[address >> 1] : 0;
        sizes[side] += scaled * scaled;
    }
    const double mix = rises[0] >= 0 ? 1 : rises[1] <= 0 ? 0 : rises[1] / (rises[1] - rises[0]);
    for (word j = 0; j < group->moving; j++) {
        const double slope = registers[j][0] = mix * sides[j][0] + (1 - mix) * sides[j][1];
        const double scaled = slope * work->stage->scales[addresses[j] >> 1];
        size += scaled * scaled;
    }
    worst.opposed = size < OPPOSED * OPPOSED * (sizes[0] < sizes[1] ? sizes[0] : sizes[1]);
    return worst;
}

/* One row of one trajectory: what it reads, and what it adds up. */
typedef struct {
    const Group *group;
    const word *addresses;
    const char *on;
    const double *levels, *shifts;
    double factor, steepness, weight, depth;
    double merit, worst, crossings, *excess;
} Row;

static inline double wanted_at(const Row *row, word knot) {
    return row->shifts ? row->levels[knot] + row->shifts[knot] : row->levels[knot];
}

/* Return the share of its stiffness that a slack constraint lends to the step. */
static inline double nearness(const Work *work, const Row *row, double slack) {
    if (slack >= work->reach) return 0;
    const double ratio = slack / work->reach;
    return 1 / (1 + ratio * ratio * row->weight);
}

/* Add up the value h at a knot, and return its excess; 0 if it has none. */
static inline double count(Row *row, word knot, double value, int opposed) {
    double excess = wanted_at(row, knot) - value;
    if (row->group->kind <= THROUGHOUT) {
        if (excess != excess) excess = 1;
        if (excess <= 0) return 0;
        const double depth = row->shifts ? excess - row->shifts[knot] : excess;
        row->crossings += (opposed && depth > 0) || depth > row->depth / 2;
    }
    row->merit += row->group->kind == REWARD ? excess : excess * excess / 2;
    if (__builtin_fabs(excess) > row->worst) row->worst = __builtin_fabs(excess);
    if (row->excess) row->excess[knot] = excess;
    return excess;
}

static __attribute__((noinline)) void run_at_knots(const Work *work, const Row *row, word first) {
    for (word j = 0; j < row->group->operands; j++) {
        if (row->addresses[j] < 0) continue;
        const double *from = operand(work, row->addresses[j], first);
        for (int l = 0; l < POINTS; l += 4) QUAD(work->registers[j] + l) = QUAD(from + l);
    }
    run(work, row->group, 0, row->group->value_length);
}

static __attribute__((noinline)) void sum_knots(Work *work, Row *row, word first, word end) {
    const Group *group = row->group;
    Lanes *registers = work->registers;
    for (word knot = first, derived = 0; knot < end; knot++) {
        if (!row->on[knot]) continue;
        const word l = knot - first;
        const double value = registers[group->value][l] * row->factor, excess = count(row, knot, value, 0);
        if (!work->nodes) continue;
        const double share = group->kind == AT_LEAST && excess == 0 ? nearness(work, row, value - wanted_at(row, knot)) : 1;
        if (share == 0) continue;
        if (!derived++) run(work, group, group->value_length, group->length);
        const double firmness = row->weight * row->factor, rewards = group->kind == REWARD;
        const double pull = rewards ? firmness : firmness * excess;
        for (word j = 0; j < group->moving; j++)
            note_slope(work, row->addresses[j], knot, tame(registers[group->slopes[j]][l]));
        add_slopes(work, pull, rewards ? 0 : share * firmness * row->factor);
        for (const Bend *bend = group->bends; bend < group->bends + group->bend_count; bend++) {
            const word one = row->addresses[bend->first], other = row->addresses[bend->second];
            const double entry = -pull * tame(registers[bend->result][l]);
            add_bend(work, one, other, knot, entry);
            if (bend->first != bend->second) add_bend(work, other, one, knot, entry);
        }
    }
}

/* `bounds` are the least that h can be on each step, given that it changes by at most `falls`. */
static __attribute__((noinline)) void sum_steps(Work *work, Row *row, word first, word end, const double *bounds, const double *falls) {
    const Group *group = row->group;
    for (word knot = first; knot < end; knot++) {
        if (!row->on[knot]) continue;
        const double wanted = wanted_at(row, knot) + work->reach, fall = falls[knot - first];
        Worst worst = {bounds[knot - first]};
        if (!(worst.value >= wanted))
            worst = worst_point(work, group, row->addresses, knot, row->factor, fall, wanted);
        const double excess = count(row, knot, worst.value, worst.opposed);
        if (!work->nodes || worst.value >= wanted) continue;
        const double near = excess == 0 ? nearness(work, row, worst.value - wanted_at(row, knot)) : 1;
        for (word j = 0; j < group->moving; j++) {
            const word address = row->addresses[j];
            const double slope = work->registers[j][0], share = address & 1 ? 1 : worst.share;
            note_slope(work, address, knot, slope * (1 - share));
            note_slope(work, address | 1, knot, slope * share);
        }
        const double firmness = row->weight * row->factor;
        add_slopes(work, firmness * excess, near * firmness * row->factor);
    }
}

/* Add up a row over the knots from `first` to `end`, and return the least room above its level. */
static __attribute__((noinline)) double sum_stretch(Work *work, Row *row, word first, word end) {
    const Group *group = row->group;
    const double *values = work->registers[group->value];
    Lanes bounds, falls;
    run_at_knots(work, row, first);
    if (group->kind > THROUGHOUT) return sum_knots(work, row, first, end), 0;
    for (int l = 0; l < POINTS; l += 4) {
        quad squares = {0};
        for (word j = 0; j < group->moving && group->kind == THROUGHOUT; j++) {
            const double *start = operand(work, row->addresses[j], first + l);
            const quad move = (QUAD(start + 1) - QUAD(start)) * (1 / work->stage->scales[row->addresses[j] >> 1]);
            squares += move * move;
        }
        QUAD(falls + l) = squares, QUAD(bounds + l) = QUAD(values + l) * row->factor;
    }
    if (group->kind == THROUGHOUT) {
        EACH falls[l] = row->steepness * __builtin_sqrt(falls[l]);
        for (int l = 0; l < STRETCH; l++) bounds[l] = (bounds[l] + bounds[l + 1] - falls[l]) / 2;
    }
    double room = __builtin_inf(), sum = 0;
    for (word l = 0; l < end - first; l++) {
        const double own = bounds[l] - row->levels[first + l];
        room = own < room ? own : room, sum += own;
    }
    if (sum != sum) room = 0;
    if (room > work->reach && !row->shifts) return room;
    if (group->kind == THROUGHOUT) sum_steps(work, row, first, end, bounds, falls);
    else sum_knots(work, row, first, end);
    return room;
}

/* Return the merit. A stretch of a row is passed over if its variables have not moved far enough
 * from the reference to use up its room. So the work follows what is near. */
static __attribute__((noinline)) double sum_rows(Work *work, const Batch *batch, word index, const double *moved, int notes_room) {
    const Stage *stage = work->stage;
    const word knots = work->knots, stretches = STRETCHES(knots), own = batch->which[index] * stage->row_count;
    double merit = 0;
    for (const Group *group = stage->groups; group < stage->groups + stage->group_count; group++)
        for (word member = 0; member < group->row_count; member++) {
            const word r = group->rows[member], *addresses = group->addresses + member * group->operands;
            Row row = {
                group, addresses, stage->on + (own + r) * knots, stage->levels + r * knots,
                stage->shifted[own + r] ? stage->shifts + (own + r) * knots : 0,
                stage->factors[r], stage->steepness[r], stage->weights[own + r], stage->depths[own + r],
            };
            if (r >= batch->recorded)
                row.excess = batch->excess + (index * (stage->row_count - batch->recorded) + r - batch->recorded) * knots;
            for (word stretch = 0, filled = 0; stretch < stretches; stretch++) {
                double *noted = stage->room + (own + r) * stretches + stretch, room = *noted, squares = 0;
                if (room > 0) {
                    for (word j = 0; j < group->moving; j++) squares += moved[(addresses[j] >> 1) * stretches + stretch];
                    room -= row.steepness * __builtin_sqrt(squares);
                }
                if (!(room > work->reach) || row.shifts) {
                    const word first = stretch * STRETCH, end = first + STRETCH < knots ? first + STRETCH : knots;
                    word knot = first;
                    while (knot < end && !row.on[knot]) knot++;
                    for (; filled < group->operands && knot < end; filled++)
                        if (addresses[filled] < 0) fill(work->registers[filled], stage->numbers[-1 - addresses[filled]]);
                    room = knot < end ? sum_stretch(work, &row, first, end) : 0;
                }
                if (notes_room) *noted = room;
            }
            merit += row.weight * row.merit;
            if (work->nodes || row.worst == 0) continue;
            batch->worst[index * stage->row_count + r] = row.worst;
            batch->crossings[index * stage->row_count + r] = row.crossings;
        }
    return __builtin_fabs(merit) < __builtin_inf() ? merit : __builtin_inf();
}

static __attribute__((noinline)) void make_nodes(Work *work, double damping) {
    const Stage *stage = work->stage;
    Memory *memory = work->memory;
    const word steps = work->knots - 1;
    word *sizes = TAKE(word, stage->body_count);
    work->slots = TAKE(word, stage->size);
    for (word i = 0; i < stage->size; i++) work->slots[i] = sizes[stage->bodies[i]]++;
    Node *node = work->nodes = TAKE(Node, stage->body_count * steps);
    for (word body = 0; body < stage->body_count; body++) {
        const int size = sizes[body], width = PADDED(size);
        double *numbers = TAKE(double, steps * (size + 1) * width);
        if (width > work->widest) work->widest = width;
        for (word k = 0; k < steps; k++, node++, numbers += (size + 1) * width)
            node->size = size, node->width = width, node->right = numbers, node->diagonal = numbers + width;
    }
    for (word i = 0; i < stage->size; i++)
        for (word k = 1; k <= steps; k++) {
            node = node_of(work, 2 * i, k);
            node->diagonal[work->slots[i] * (node->width + 1)] = damping * stage->metric[i] / steps;
        }
    work->touched = TAKE(Node *, 2 * stage->body_count);
    work->parts = TAKE(double, 2 * stage->body_count * work->widest);
}

static __attribute__((noinline)) void sum_trajectory(const Stage *stage, const Batch *batch, word index, Memory *memory) {
    const word knots = batch->knots, size = stage->size, stride = knots + POINTS + 1;
    Work work = {stage, memory, knots, stride, TAKE(double, (size + batch->curve_count) * stride)};
    work.registers = TAKE(Lanes, stage->register_count);
    double *moved = TAKE(double, size * STRETCHES(knots));
    double *reference = stage->reference + batch->which[index] * size * knots;
    const int notes_room = batch->step || *reference != *reference; /* NaN until the first call */
    for (word i = 0; i < size + batch->curve_count; i++) {
        const word curve = batch->curves_differ ? (i - size) * batch->count + index : i - size;
        const double *from = i < size ? batch->states + (i * batch->count + index) * knots : batch->curves + curve * knots;
        __builtin_memcpy(work.table + i * stride, from, knots * sizeof(double));
        fill(work.table + i * stride + knots, from[knots - 1]);
        for (word first = 0; first < knots && i < size; first += STRETCH) {
            double most = 0;
            for (word k = first; k <= first + STRETCH && k < knots; k++) {
                const double move = __builtin_fabs(from[k] - reference[i * knots + k]);
                most = move < most ? most : move;
            }
            most /= stage->scales[i];
            moved[i * STRETCHES(knots) + first / STRETCH] = most * most;
        }
    }
    if (batch->step) work.reach = batch->reach[index];
    if (batch->step) make_nodes(&work, batch->damping[index]);
    batch->merit[index] = sum_rows(&work, batch, index, moved, notes_room);
    for (word i = 0; i < size && notes_room; i++)
        __builtin_memcpy(reference + i * knots, work.table + i * stride, knots * sizeof(double));
    if (!batch->step) return;
    batch->merit[index] = solve(memory, work.nodes, stage->body_count * (knots - 1));
    for (word i = 0; i < size; i++)
        for (word k = 1; k < knots; k++)
            batch->step[(i * batch->count + index) * knots + k] = node_of(&work, 2 * i, k)->right[work.slots[i]];
}

/* Return 1 if the memory ran out. `first` then names the trajectory to go on from. */
int sum_batch(const Stage *stage, Batch *batch, char *bytes, word count) {
    Memory memory = {bytes, bytes + count};
    if (setjmp(memory.full)) return 1;
    for (; batch->first < batch->end; batch->first++) {
        memory.next = bytes + (-(word)bytes & 63);
        sum_trajectory(stage, batch, batch->first, &memory);
    }
    return 0;
}
