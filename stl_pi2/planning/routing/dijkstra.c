/* Dijkstra's shortest paths from one point: the compiled twin of SciPy's, for dijkstra.py. */

typedef struct { double distance; word point; } Entry;

/* The edges of point p are firsts[p] to firsts[p + 1]. `distance` starts as inf, and `heap` has
 * room for one more entry than there are edges. */
void shortest_paths(
    const word *firsts, const word *ends, const double *weights, word source, double *distance,
    word *previous, Entry *heap
) {
    word count = 1;
    heap[0] = (Entry){distance[source] = 0, source};
    while (count) {
        const Entry nearest = heap[0], last = heap[--count];
        word hole = 0;
        for (word child; (child = 2 * hole + 1) < count; hole = child) {
            child += heap[child + 1].distance < heap[child].distance;
            if (heap[child].distance >= last.distance) break;
            heap[hole] = heap[child];
        }
        heap[hole] = last;
        if (nearest.distance > distance[nearest.point]) continue; /* it was reached sooner since */
        for (word edge = firsts[nearest.point]; edge < firsts[nearest.point + 1]; edge++) {
            const Entry reached = {nearest.distance + weights[edge], ends[edge]};
            if (!(reached.distance < distance[reached.point])) continue;
            distance[reached.point] = reached.distance, previous[reached.point] = nearest.point;
            hole = count++;
            for (; hole && heap[(hole - 1) / 2].distance > reached.distance; hole = (hole - 1) / 2)
                heap[hole] = heap[(hole - 1) / 2];
            heap[hole] = reached;
        }
    }
}
