/* The compiled twin of assembly.py and worst_points.py, which explain it.
 *
 * kernel.py puts the constants and the headers in front. compiled_assembly.py fills in the structs.
 */

/* The register `result` holds the second derivative by two operands. */
typedef struct { word first, second, result; } HessianEntry;

/* Penalties of one shape and kind, with the program for their value and derivatives. */
typedef struct {
    word kind, operands, moving, changing, value_length, length, value, hessian_count, row_count;
    const Instruction *code;
    const word *gradient; /* registers, as `value` is */
    const HessianEntry *hessian;
    const word *rows, *addresses;
} Group;

/* As in penalties.py: what stays the same during one descent. */
typedef struct {
    word group_count, row_count, register_count, size, body_count;
    const Group *groups;
    const Table *tables;
    const double *constants, *factors, *lipschitz, *scales, *metric;
    const word *bodies;
    const double *numbers, *levels;
    const char *on, *shifted;
    const double *weights, *depths, *shifts;
    double *room, *reference;
} Subproblem;

/* The trajectories of one call, and where its results go. */
typedef struct {
    word first, end, count, knots, curve_count, curves_differ, recorded;
    const double *states, *curves;
    const word *which;
    double *merit, *worst, *crossings, *excess; /* for a step, `merit` takes the decrement */
    const double *damping, *reach;
    double *step;
} Batch;

/* One trajectory. */
typedef struct {
    const Subproblem *problem;
    word knots, stretches, stride;
    double *table; /* its rows and the curves, with the last knot repeated */
    double *moved; /* the square of each row's greatest move on each stretch, from the reference */
    Machine machine;
    System *system; /* only for a step, as is the reach */
    double reach;
} Work;

/* One penalty along it: what that reads, and what it adds up. */
typedef struct {
    const Group *group;
    const word *addresses;
    const char *on;
    const double *levels, *shifts;
    double factor, lipschitz, weight, depth;
    double merit, worst, crossings, *excess;
} Row;

typedef struct { double value, share; int crossing; } WorstPoint;

static inline double finite_or_zero(double value) {
    return __builtin_fabs(value) < 1e50 ? value : 0;
}

static inline const double *operand(const Work *work, word address, word knot) {
    return work->table + (address >> 1) * work->stride + knot + (address & 1);
}

static inline double wanted_at(const Row *row, word knot) {
    return row->shifts ? row->levels[knot] + row->shifts[knot] : row->levels[knot];
}

/* Run the program up to `end`, at the shares low + lane·spacing of a step. */
APART void run_along(Work *work, const Row *row, word knot, double low, double spacing, word end) {
    const Group *group = row->group;
    for (word j = 0; j < group->operands; j++) {
        if (row->addresses[j] < 0) continue;
        const double start = *operand(work, row->addresses[j], knot);
        const double change = *operand(work, row->addresses[j] | 1, knot) - start;
        quad lanes = {0, 1, 2, 3};
        EACH_QUAD {
            QUAD(work->machine.registers[j] + l) = start + change * (low + spacing * lanes);
            lanes += 4;
        }
    }
    run(&work->machine, group->code, group->operands, 0, end);
}

/* Leave the least value's gradient in the first lane of the operands. Return if it is in a wall. */
APART int gradient_between(Work *work, const Row *row, word knot, double low, double high) {
    const Group *group = row->group;
    Lanes *registers = work->machine.registers;
    const double *scales = work->problem->scales;
    double sides[group->changing + 1][2], rises[2] = {0}, sizes[2] = {0}, size = 0;
    run_along(work, row, knot, low, high - low, group->length);
    for (word i = 0; i < 2 * group->changing; i++) {
        const word j = i >> 1, side = i & 1, address = row->addresses[j];
        const double partial = sides[j][side] = finite_or_zero(registers[group->gradient[j]][side]);
        const double change = *operand(work, address | 1, knot) - *operand(work, address, knot);
        rises[side] += partial * change;
        const double scaled = j < group->moving ? partial * scales[address >> 1] : 0;
        sizes[side] += scaled * scaled;
    }
    const double mix = rises[0] >= 0 ? 1 : rises[1] <= 0 ? 0 : rises[1] / (rises[1] - rises[0]);
    for (word j = 0; j < group->moving; j++) {
        registers[j][0] = mix * sides[j][0] + (1 - mix) * sides[j][1];
        const double scaled = registers[j][0] * scales[row->addresses[j] >> 1];
        size += scaled * scaled;
    }
    return size < OPPOSED * OPPOSED * (sizes[0] < sizes[1] ? sizes[0] : sizes[1]);
}

/* Return how far below the least of some evenly spaced values a convex function can dip. */
static inline double doubt_around(const double *values, int best) {
    const double *at = values + best + (best == 0) - (best == POINTS - 1);
    if (at != values + best) return __builtin_fabs(at[-1] - 2 * at[0] + at[1]);
    return (at[-1] > at[1] ? at[-1] : at[1]) - at[0];
}

/* The term changes by at most `fall` along the step. Above `wanted`, the value is only a bound. */
APART WorstPoint worst_point(Work *work, const Row *row, word knot, double fall, double wanted) {
    const double *values = work->machine.registers[row->group->value];
    WorstPoint worst = {0};
    double low = 0, high = 1;
    for (int zoom = 0; zoom < ZOOMS; zoom++) {
        const double spacing = (high - low) / (POINTS - 1);
        run_along(work, row, knot, low, spacing, row->group->value_length);
        double least = values[0], sum = 0;
        int best = 0;
        EACH_LANE {
            best = values[l] < least ? l : best;
            least = values[l] < least ? values[l] : least;
            sum += values[l];
        }
        for (int l = POINTS - 1; l >= 0 && sum != sum; l--)
            if (values[l] != values[l]) best = l;
        worst.value = values[best] * row->factor, worst.share = low + spacing * best;
        const double bound = worst.value - fall * spacing / 2;
        if (bound >= wanted) return (WorstPoint){bound};
        low = worst.share > spacing ? worst.share - spacing : 0;
        high = worst.share + spacing < 1 ? worst.share + spacing : 1;
        const double doubt = doubt_around(values, best) * row->factor;
        if (doubt * row->weight < DOUBT || worst.value - doubt > wanted_at(row, knot)) break;
    }
    if (!(worst.value >= wanted)) worst.crossing = gradient_between(work, row, knot, low, high);
    return worst;
}

/* Add up the value at a knot, and return its excess, which is negative for slack. */
static inline double count(Row *row, word knot, double value, int crossing) {
    double excess = wanted_at(row, knot) - value;
    if (row->group->kind <= THROUGHOUT) {
        if (excess != excess) excess = 1;
        if (excess <= 0) return excess;
        const double depth = row->shifts ? excess - row->shifts[knot] : excess;
        row->crossings += (crossing && depth > 0) || depth > row->depth / 2;
    }
    row->merit += row->group->kind == REWARD ? excess : excess * excess / 2;
    if (__builtin_fabs(excess) > row->worst) row->worst = __builtin_fabs(excess);
    if (row->excess) row->excess[knot] = excess;
    return excess;
}

/* Add the noted gradient to the system, and return its pull: ∂penalty/∂excess. */
APART double accumulate(Work *work, const Row *row, double excess) {
    const double firmness = row->weight * row->factor;
    double pull = firmness * excess, stiffness = firmness * row->factor;
    if (row->group->kind == REWARD) pull = firmness, stiffness = 0;
    else if (row->group->kind != EQUAL && excess <= 0)
        pull = 0, stiffness /= 1 + row->weight * (excess / work->reach) * (excess / work->reach);
    add_gradient(work->system, pull, stiffness);
    return pull;
}

/* The registers hold the term's values from the knot `first` on. */
APART void sum_knots(Work *work, Row *row, word first, word end) {
    const Group *group = row->group;
    Lanes *registers = work->machine.registers;
    for (word knot = first, derived = 0; knot < end; knot++) {
        if (!row->on[knot]) continue;
        const word l = knot - first;
        const double excess = count(row, knot, registers[group->value][l] * row->factor, 0);
        if (!work->system || (group->kind == AT_LEAST && excess <= -work->reach)) continue;
        if (!derived++)
            run(&work->machine, group->code, group->operands, group->value_length, group->length);
        for (word j = 0; j < group->moving; j++) {
            const double partial = finite_or_zero(registers[group->gradient[j]][l]);
            note_partial(work->system, row->addresses[j], knot, partial);
        }
        const double pull = accumulate(work, row, excess);
        for (word i = 0; i < group->hessian_count; i++) {
            const HessianEntry *pair = group->hessian + i;
            const word one = row->addresses[pair->first], other = row->addresses[pair->second];
            const double entry = -pull * finite_or_zero(registers[pair->result][l]);
            add_entry(work->system, one, other, knot, entry);
            if (pair->first != pair->second) add_entry(work->system, other, one, knot, entry);
        }
    }
}

APART void sum_step(Work *work, Row *row, word knot, double bound, double fall) {
    const double wanted = wanted_at(row, knot) + work->reach;
    if (bound >= wanted) return;
    const WorstPoint worst = worst_point(work, row, knot, fall, wanted);
    const double excess = count(row, knot, worst.value, worst.crossing);
    if (!work->system || worst.value >= wanted) return;
    for (word j = 0; j < row->group->moving; j++) {
        const word address = row->addresses[j];
        const double partial = work->machine.registers[j][0], later = address & 1 ? 1 : worst.share;
        note_partial(work->system, address, knot, partial * (1 - later));
        note_partial(work->system, address | 1, knot, partial * later);
    }
    accumulate(work, row, excess);
}

/* Turn the values at knots into lower bounds on steps, from the most that each step can fall. */
APART void bound_steps(const Work *work, const Row *row, word first, double *bounds, Lanes falls) {
    Lanes squares = {0};
    for (word j = 0; j < row->group->moving; j++) {
        const double *start = operand(work, row->addresses[j], first);
        const double unit = 1 / work->problem->scales[row->addresses[j] >> 1];
        EACH_QUAD {
            const quad move = (QUAD(start + l + 1) - QUAD(start + l)) * unit;
            QUAD(squares + l) += move * move;
        }
    }
    take_roots(falls, squares);
    EACH_QUAD {
        QUAD(falls + l) *= row->lipschitz;
        QUAD(bounds + l) = (QUAD(bounds + l) + QUAD(bounds + l + 1) - QUAD(falls + l)) / 2;
    }
}

/* Add up a row over the knots from `first` to `end`, and return the least room above its level. */
APART double sum_stretch(Work *work, Row *row, word first, word end) {
    const Group *group = row->group;
    Lanes *registers = work->machine.registers, falls;
    for (word j = 0; j < group->operands; j++) {
        if (row->addresses[j] < 0) continue;
        const double *from = operand(work, row->addresses[j], first);
        EACH_QUAD QUAD(registers[j] + l) = QUAD(from + l);
    }
    run(&work->machine, group->code, group->operands, 0, group->value_length);
    double bounds[POINTS + 1], room = 0;
    if (group->kind <= THROUGHOUT) {
        bounds[POINTS] = 0, room = __builtin_inf();
        EACH_QUAD QUAD(bounds + l) = QUAD(registers[group->value] + l) * row->factor;
        if (group->kind == THROUGHOUT) bound_steps(work, row, first, bounds, falls);
        double sum = 0;
        for (word l = 0; l < end - first; l++) {
            const double own = bounds[l] - row->levels[first + l];
            room = own < room ? own : room, sum += own;
        }
        if (sum != sum) room = 0;
        if (room > work->reach && !row->shifts) return room;
    }
    if (group->kind != THROUGHOUT) sum_knots(work, row, first, end);
    else
        for (word knot = first; knot < end; knot++)
            if (row->on[knot]) sum_step(work, row, knot, bounds[knot - first], falls[knot - first]);
    return room;
}

/* A stretch is passed over if its variables have not moved far enough from the reference to use
 * up its room. So the work follows what is near. */
static inline void sum_row(Work *work, Row *row, double *rooms, int notes_room) {
    const Group *group = row->group;
    for (word stretch = 0, filled = 0; stretch < work->stretches; stretch++) {
        double room = rooms[stretch], squares = 0;
        if (room > 0) {
            for (word j = 0; j < group->moving; j++)
                squares += work->moved[(row->addresses[j] >> 1) * work->stretches + stretch];
            room -= row->lipschitz * __builtin_sqrt(squares);
        }
        if (!(room > work->reach) || row->shifts) {
            const word first = stretch * STRETCH;
            const word end = first + STRETCH < work->knots ? first + STRETCH : work->knots;
            word knot = first;
            while (knot < end && !row->on[knot]) knot++;
            for (; filled < group->operands && knot < end; filled++) {
                const word number = -1 - row->addresses[filled];
                if (number < 0) continue;
                fill(work->machine.registers[filled], work->problem->numbers[number]);
            }
            room = knot < end ? sum_stretch(work, row, first, end) : 0;
        }
        if (notes_room) rooms[stretch] = room;
    }
}

APART double sum_rows(Work *work, const Batch *batch, word index, int notes_room) {
    const Subproblem *problem = work->problem;
    const word knots = work->knots, rows = problem->row_count, kept = rows - batch->recorded;
    double merit = 0;
    const Group *last = problem->groups + problem->group_count;
    for (const Group *group = problem->groups; group < last; group++)
        for (word member = 0; member < group->row_count; member++) {
            const word r = group->rows[member], own = batch->which[index] * rows + r;
            Row row = {
                group, group->addresses + member * group->operands, problem->on + own * knots,
                problem->levels + r * knots,
                problem->shifted[own] ? problem->shifts + own * knots : 0,
                problem->factors[r], problem->lipschitz[r],
                problem->weights[own], problem->depths[own],
            };
            if (r >= batch->recorded)
                row.excess = batch->excess + (index * kept + r - batch->recorded) * knots;
            sum_row(work, &row, problem->room + own * work->stretches, notes_room);
            merit += row.weight * row.merit;
            if (work->system || row.worst == 0) continue;
            batch->worst[index * rows + r] = row.worst;
            batch->crossings[index * rows + r] = row.crossings;
        }
    return __builtin_fabs(merit) < __builtin_inf() ? merit : __builtin_inf();
}

APART void read_trajectory(Work *work, const Batch *batch, word index, const double *reference) {
    const word knots = work->knots, size = work->problem->size;
    for (word i = 0; i < size + batch->curve_count; i++) {
        const word curve = batch->curves_differ ? (i - size) * batch->count + index : i - size;
        const double *from = i < size ? batch->states + (i * batch->count + index) * knots
                                      : batch->curves + curve * knots;
        __builtin_memcpy(work->table + i * work->stride, from, knots * sizeof(double));
        fill(work->table + i * work->stride + knots, from[knots - 1]);
        for (word stretch = 0; stretch < work->stretches && i < size; stretch++) {
            double most = 0;
            for (word k = stretch * STRETCH; k <= (stretch + 1) * STRETCH && k < knots; k++) {
                const double move = __builtin_fabs(from[k] - reference[i * knots + k]);
                most = move < most ? most : move;
            }
            most /= work->problem->scales[i];
            work->moved[i * work->stretches + stretch] = most * most;
        }
    }
}

/* The first call, and each step, make their trajectory the reference. */
APART void sum_trajectory(
    const Subproblem *problem, const Batch *batch, word index, Memory *memory
) {
    const word knots = batch->knots, size = problem->size;
    Work work = {problem, knots, (knots + STRETCH - 1) / STRETCH, knots + POINTS + 1};
    work.table = TAKE(double, (size + batch->curve_count) * work.stride);
    work.moved = TAKE(double, size * work.stretches);
    Lanes *registers = TAKE(Lanes, problem->register_count);
    work.machine = (Machine){registers, problem->constants, problem->tables};
    System system = {memory, knots, .bodies = problem->bodies};
    if (batch->step) {
        work.system = &system, work.reach = batch->reach[index];
        begin(&system, size, problem->body_count, problem->metric, batch->damping[index]);
    }
    double *reference = problem->reference + batch->which[index] * size * knots;
    const int notes_room = batch->step || *reference != *reference;
    read_trajectory(&work, batch, index, reference);
    batch->merit[index] = sum_rows(&work, batch, index, notes_room);
    for (word i = 0; i < size && notes_room; i++)
        __builtin_memcpy(reference + i * knots, operand(&work, 2 * i, 0), knots * sizeof(double));
    if (!batch->step) return;
    batch->merit[index] = solve(memory, system.nodes, problem->body_count * (knots - 1));
    for (word i = 0; i < size; i++) {
        double *step = batch->step + (i * batch->count + index) * knots;
        for (word k = 1; k < knots; k++)
            step[k] = node_of(&system, 2 * i, k)->right[system.slots[i]];
    }
}

/* Return 1 if the memory ran out. `first` then names the trajectory to go on from. */
int sum_batch(const Subproblem *problem, Batch *batch, char *bytes, word count) {
    Memory memory = {bytes, bytes + count};
    if (setjmp(memory.full)) return 1;
    for (; batch->first < batch->end; batch->first++) {
        memory.next = bytes + (-(word)bytes & 63); /* at the start of a cache line */
        sum_trajectory(problem, batch, batch->first, &memory);
    }
    return 0;
}
