/* The Gauss-Newton normal equations H d = -g of one trajectory, summed case by case. */

typedef struct {
    Memory *memory;
    word knots, widest;
    const word *bodies; /* of each row of the trajectory */
    word *slots;        /* its place within that body */
    Node *nodes;        /* by body, then by knot but the first */
    /* The gradient of the case at hand, `widest` for each node that it touches. */
    Node **touched;
    word touched_count;
    double *gradient;
} System;

/* Return the node of an address as read from a knot, or 0 for the start, which stays. */
static inline Node *node_of(const System *system, word address, word knot) {
    knot += (address & 1) && knot + 1 < system->knots;
    return knot ? system->nodes + system->bodies[address >> 1] * (system->knots - 1) + knot - 1 : 0;
}

/* Start with the damping alone. */
APART void begin(System *system, word rows, word body_count, const double *metric, double damping) {
    Memory *memory = system->memory;
    const word steps = system->knots - 1;
    word *sizes = TAKE(word, body_count);
    system->slots = TAKE(word, rows);
    for (word i = 0; i < rows; i++) system->slots[i] = sizes[system->bodies[i]]++;
    Node *node = system->nodes = TAKE(Node, body_count * steps);
    for (word body = 0; body < body_count; body++) {
        const int size = sizes[body], width = PADDED(size);
        double *numbers = TAKE(double, steps * (size + 1) * width);
        if (width > system->widest) system->widest = width;
        for (word k = 0; k < steps; k++, node++, numbers += (size + 1) * width) {
            node->size = size, node->width = width;
            node->right = numbers, node->diagonal = numbers + width;
        }
    }
    for (word i = 0; i < rows; i++)
        for (node = node_of(system, 2 * i, 1); node <= node_of(system, 2 * i, steps); node++)
            node->diagonal[system->slots[i] * (node->width + 1)] = damping * metric[i] / steps;
    system->touched = TAKE(Node *, 2 * body_count);
    system->gradient = TAKE(double, 2 * body_count * system->widest);
}

APART void note_partial(System *system, word address, word knot, double partial) {
    Node *node = node_of(system, address, knot);
    if (!node || partial == 0) return;
    word n = 0;
    while (n < system->touched_count && system->touched[n] != node) n++;
    if (n == system->touched_count) system->touched[system->touched_count++] = node;
    system->gradient[n * system->widest + system->slots[address >> 1]] += partial;
}

/* With the noted gradient g, add pull·g to the right side and stiffness·ggᵀ to the matrix. */
APART void add_gradient(System *system, double pull, double stiffness) {
    const word count = system->touched_count, widest = system->widest;
    for (word n = 0; n < count; n++) {
        Node *later = system->touched[n];
        const double *own = system->gradient + n * widest;
        add_scaled(later->right, pull, own, later->width);
        for (word m = 0; m < count && stiffness != 0; m++) {
            Node *earlier = system->touched[m];
            if (earlier > later) continue;
            const double *other = system->gradient + m * widest;
            double *block = block_of(system->memory, later, earlier);
            for (int i = 0; i < later->size; i++, block += earlier->width)
                if (own[i] != 0) add_scaled(block, stiffness * own[i], other, earlier->width);
        }
    }
    for (word i = 0; i < count * widest; i += 4) QUAD(system->gradient + i) *= 0;
    system->touched_count = 0;
}

/* Add to one entry of the matrix, if it is in a block that is kept. */
APART void add_entry(System *system, word row, word column, word knot, double entry) {
    Node *later = node_of(system, row, knot), *earlier = node_of(system, column, knot);
    if (!earlier || !later || later < earlier || entry == 0) return;
    const word place = system->slots[row >> 1] * earlier->width + system->slots[column >> 1];
    block_of(system->memory, later, earlier)[place] += entry;
}
