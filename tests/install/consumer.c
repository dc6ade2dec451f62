/* A program from outside the tree, which is valid both as C and as C++. */
#include <string.h>

#include <cluster/cluster.h>

int main(void) {
    cluster_reader reader = cluster_reader_make("\xac\x02", 2);

    if (strncmp(cluster_version(), "1.", 2) != 0)
        return 1;
    return cluster_reader_u32(&reader) == 300 && cluster_reader_finish(&reader) == 0 ? 0 : 1;
}
