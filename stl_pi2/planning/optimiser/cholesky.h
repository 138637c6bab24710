/* A sparse positive matrix of dense blocks, and Cholesky's solution of it.
 *
 * A node is one body at one knot. Nodes are eliminated roughly by least degree, so a lone robot
 * is solved as a chain, and only robots that touch fill in blocks between them.
 */

#include <setjmp.h>

typedef __PTRDIFF_TYPE__ word;
typedef double quad __attribute__((vector_size(32), aligned(8)));
#define APART static __attribute__((noinline)) /* inlining would double the time to compile */
#define QUAD(place) (*(quad *)(place))
#define PADDED(size) (((size) + 3) & ~3)

/* All memory comes from the caller. When it runs out, the caller tries again with more. */
typedef struct { char *next, *end; jmp_buf full; } Memory;

APART void *take(Memory *memory, word bytes) {
    char *taken = memory->next;
    bytes = (bytes + 31) & ~31;
    if (bytes > memory->end - taken) longjmp(memory->full, 1);
    memory->next += bytes;
    return __builtin_memset(taken, 0, bytes);
}
#define TAKE(type, count) ((type *)take(memory, (count) * sizeof(type)))

/* The block of two nodes has the rows of the later one in memory. Rows are padded to quads. */
typedef struct { struct Node *node; double *block; } Link;
typedef struct Node {
    int size, width, links, capacity, degree, gone, panel_width;
    Link *link;
    double *diagonal, *right, *panel, *marked;
    struct Node *earlier; /* in the order of elimination */
} Node;

APART void attach(Memory *memory, Node *node, Node *to, double *block) {
    if (node->links == node->capacity) {
        Link *old = node->link;
        node->link = TAKE(Link, node->capacity = 2 * node->capacity + 4);
        for (int i = 0; i < node->links; i++) node->link[i] = old[i];
    }
    node->link[node->links++] = (Link){to, block};
    node->degree++;
}

APART double *join(Memory *memory, Node *later, Node *earlier) {
    double *block = TAKE(double, later->size * earlier->width);
    attach(memory, later, earlier, block);
    attach(memory, earlier, later, block);
    return block;
}

static double *block_of(Memory *memory, Node *later, Node *earlier) {
    if (later == earlier) return later->diagonal;
    for (int i = 0; i < later->links; i++)
        if (later->link[i].node == earlier) return later->link[i].block;
    return join(memory, later, earlier);
}

static inline void add_scaled(double *to, double factor, const double *from, int width) {
    for (int j = 0; j < width; j += 4) QUAD(to + j) += factor * QUAD(from + j);
}

static void drop_gone_links(Node *node) {
    int kept = 0;
    for (int i = 0; i < node->links; i++)
        if (!node->link[i].node->gone) node->link[kept++] = node->link[i];
    node->links = kept;
}

/* Factor a node's rows: its diagonal block, its block with each neighbour, and the right side. */
APART void factor_panel(Memory *memory, Node *node) {
    int size = node->size, width = node->width + 4;
    drop_gone_links(node);
    for (int n = 0; n < node->links; n++) width += node->link[n].node->width;
    double *panel = node->panel = TAKE(double, size * width);
    node->panel_width = width;
    for (int p = 0; p < size; p++) {
        double *row = panel + p * width;
        add_scaled(row, 1, node->diagonal + p * node->width, node->width);
        row += node->width;
        for (int n = 0; n < node->links; n++) {
            const Node *other = node->link[n].node;
            const double *block = node->link[n].block;
            if (node > other) add_scaled(row, 1, block + p * other->width, other->width);
            else for (int i = 0; i < other->size; i++) row[i] = block[i * node->width + p];
            row += other->width;
        }
        *row = node->right[p];
    }
    for (int p = 0; p < size; p++) {
        double *row = panel + p * width;
        /* A pivot that is not positive leaves its unknown where it is. */
        const double scale = row[p] > 0 ? 1 / __builtin_sqrt(row[p]) : 0;
        const int from = p & ~3;
        for (int j = from; j < width; j += 4) QUAD(row + j) *= scale;
        for (int q = p + 1; q < size; q++)
            if (row[q] != 0)
                add_scaled(panel + q * width + from, -row[q], row + from, width - from);
        row[p] = scale;
    }
}

/* Take the node's share out of the blocks between its neighbours. */
APART void pass_on(Memory *memory, Node *node) {
    const int size = node->size, width = node->panel_width;
    const double *own = node->panel + node->width, *right = node->panel + width - 4;
    for (int n = 0; n < node->links; own += node->link[n++].node->width) {
        Node *later = node->link[n].node;
        later->degree--;
        drop_gone_links(later);
        const int marked = later->links;
        for (int i = 0; i < marked; i++) later->link[i].node->marked = later->link[i].block;
        const double *other = node->panel + node->width;
        for (int m = 0; m < node->links; other += node->link[m++].node->width) {
            Node *earlier = node->link[m].node;
            if (earlier > later) continue;
            double *block = earlier == later ? later->diagonal : earlier->marked;
            if (!block) block = join(memory, later, earlier);
            for (int i = 0; i < later->size; i++, block += earlier->width)
                for (int j = 0; j < earlier->width; j += 4) {
                    quad sum = QUAD(block + j);
                    for (int p = 0; p < size; p++)
                        sum -= own[p * width + i] * QUAD(other + p * width + j);
                    QUAD(block + j) = sum;
                }
        }
        for (int i = 0; i < marked; i++) later->link[i].node->marked = 0;
        for (int p = 0; p < size; p++)
            add_scaled(later->right, -right[p * width], own + p * width, later->width);
    }
}

/* Replace each node's right side by the solution x, and return xᵀ·right. */
APART double solve(Memory *memory, Node *nodes, word count) {
    Node **waiting = TAKE(Node *, count), *last = 0;
    for (word i = 0; i < count; i++) waiting[i] = nodes + i;
    for (int most = 2; count; most += 1 + most / 8) {
        word kept = 0;
        for (word i = 0; i < count; i++) {
            Node *node = waiting[i];
            if (node->degree > most) {
                waiting[kept++] = node;
                continue;
            }
            factor_panel(memory, node);
            node->gone = 1, node->earlier = last, last = node;
            pass_on(memory, node);
        }
        count = kept;
    }
    double product = 0;
    for (Node *node = last; node; node = node->earlier)
        for (int p = node->size - 1; p >= 0; p--) {
            const double *row = node->panel + p * node->panel_width, *part = row + node->width;
            quad known = {0};
            for (int n = 0; n < node->links; n++) {
                const Node *other = node->link[n].node;
                for (int j = 0; j < other->width; j += 4, part += 4)
                    known += QUAD(part) * QUAD(other->right + j);
            }
            double rest = *part - (known[0] + known[1] + known[2] + known[3]);
            for (int q = p + 1; q < node->size; q++) rest -= row[q] * node->right[q];
            node->right[p] = rest * row[p];
            product += *part * *part;
        }
    return product;
}
