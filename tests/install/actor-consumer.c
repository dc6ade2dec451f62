/* The same for libcluster-actor, whose errors must reach libcluster's cluster_strerror(). */
#include <string.h>

#include <cluster/grain.h>

int main(void) {
    cluster_actor_ref nobody = {NULL, 0};

    int r = cluster_actor_tell(nobody, cluster_grain_named("anybody").low, NULL, 0);
    return strstr(cluster_strerror(r), "no actor") ? 0 : 1;
}
